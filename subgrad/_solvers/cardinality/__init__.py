"""Regression and portfolios with at most k nonzero weights."""
