"""Nonconvex formulas of bounded integers: intervals and Lagrangian bounds."""
