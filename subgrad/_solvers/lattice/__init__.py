"""Closest vectors: reduced bases, and enumeration in them."""
