"""Regression and portfolio selection with at most k nonzero weights."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from subgrad._dispatch.driver import drive
from subgrad._solvers.cardinality.objectives import PortfolioVariance, SubsetFit
from subgrad.model.problem import Problem
from subgrad.model.result import Result


def best_subset(X: Any, y: ArrayLike, k: int, *, ridge: float = 0.0, **options: Any) -> Result:
    """Minimises ``|y - Xw|^2 + ridge |w|^2`` over w with at most ``k`` nonzero entries.

    Parameters
    ----------
    X : (m, n) array_like or sparse matrix
        No intercept is added: centre ``X`` and ``y`` to fit one.
    y : (m,) array_like
    k : int
    ridge : float, optional
    **options
        As for `subgrad.minimize`. ``solutions`` gives the best subsets of ``k`` columns.

    Returns
    -------
    Result
        ``x`` is w.

    Examples
    --------
    >>> from subgrad.applications import best_subset
    >>> best_subset([[1, 0, 1], [0, 1, 1], [0, 0, 1]], [2, 2, 2], 1).x.round(9)
    array([0., 0., 2.])
    """
    return _solve(lambda: SubsetFit(X, y, k, ridge).problem(), options)


def sparse_portfolio(
    mean: ArrayLike,
    covariance: Any,
    k: int,
    *,
    target_return: float | None = None,
    min_holding: ArrayLike = 0.0,
    **options: Any,
) -> Result:
    """Finds the long-only portfolio of at most ``k`` assets with the least variance.

    Parameters
    ----------
    mean : (n,) array_like
        The expected returns.
    covariance : (n, n) array_like
        Symmetric and positive semidefinite.
    k : int
    target_return : float, optional
        The least acceptable ``mean @ w``.
    min_holding : float or (n,) array_like, optional
        The least weight of an asset that is held at all.
    **options
        As for `subgrad.minimize`. ``solutions`` gives portfolios of different sets of assets.

    Returns
    -------
    Result
        ``x`` holds the weights w, which sum to 1, and ``fun`` is ``w @ covariance @ w``.

    Examples
    --------
    >>> import numpy as np
    >>> from subgrad.applications import sparse_portfolio
    >>> sparse_portfolio([0.1, 0.1, 0.1], np.diag([1, 3, 4]), 2).x.round(9)
    array([0.75, 0.25, 0.  ])
    """
    return _solve(
        lambda: PortfolioVariance(mean, covariance, k, target_return, min_holding).problem(),
        options,
    )


def _solve(build: Callable[[], Problem], options: dict[str, Any]) -> Result:
    if options.get("method") != "subgradient":
        return drive(build, options)
    result = drive(build, options | {"method": "tree"})
    result.message += "; method='subgradient' does not apply to this model, so the tree was used"
    return result
