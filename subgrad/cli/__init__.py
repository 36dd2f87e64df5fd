"""Private: the ``subgrad`` command."""

from subgrad.cli.command import main

__all__ = ["main"]
