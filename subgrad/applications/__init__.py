"""Models of real jobs. Each takes the options of `subgrad.minimize`."""

from subgrad.applications._pipeline import pipeline
from subgrad.applications._sparse import best_subset, sparse_portfolio

__all__ = ["best_subset", "pipeline", "sparse_portfolio"]
