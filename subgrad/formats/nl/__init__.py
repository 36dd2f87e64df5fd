"""AMPL .nl files, as D. M. Gay's "Writing .nl Files" defines them."""

from subgrad.formats.nl.header import Header, open_nl
from subgrad.formats.nl.model import parse, read_nl

__all__ = ["Header", "open_nl", "parse", "read_nl"]
