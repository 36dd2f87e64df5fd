"""Outer approximation: a convex model as a sparse linear program that gains planes."""
