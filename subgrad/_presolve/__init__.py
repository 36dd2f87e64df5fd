"""Rewrites a model given by formulas into forms that are easier to solve."""
