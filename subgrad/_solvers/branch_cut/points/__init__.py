"""Heuristics that look for points."""
