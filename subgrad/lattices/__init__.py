"""Closest vectors: reduced bases, and the coordinates in which they are enumerated."""
