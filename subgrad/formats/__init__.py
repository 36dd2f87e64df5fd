"""Private: one reader for each file format, and `read`, which picks among them."""

from subgrad.formats.choose import read

__all__ = ["read"]
