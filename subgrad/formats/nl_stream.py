"""The header of an .nl file, for the AMPL interface."""

from subgrad.formats.nl import Header, open_nl

__all__ = ["Header", "open_nl"]
