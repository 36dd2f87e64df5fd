"""Finds good points for several solvers: rounding and local search."""
