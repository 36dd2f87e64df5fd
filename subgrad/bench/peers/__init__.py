"""Private: ``python -m subgrad.bench peers``, which times subgrad beside other solvers."""

from subgrad.bench.peers.command import main

__all__ = ["main"]
