"""Objectives over indicators: the best value that the chosen variables can reach."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from subgrad._base import arrays, tolerances
from subgrad._base.arrays import Floats
from subgrad._linalg.definite import is_semidefinite
from subgrad._presolve.regression import Regression
from subgrad._solvers.cardinality.bounder import VarianceOracle
from subgrad._solvers.cardinality.loss import Loss, LossOracle
from subgrad._solvers.cardinality.perspective import PerspectiveRelaxation
from subgrad._solvers.cardinality.regression import FitOracle
from subgrad.model import logic
from subgrad.model.constraints import LinearRows
from subgrad.model.objectives import Objective
from subgrad.model.problem import Problem

#: So many columns are transposed at a time, which keeps them in the cache.
_BLOCK = 128


class SubsetObjective(Objective):
    """A function of the indicators of at most ``k`` variables. The user is shown the weights."""

    k: int

    def _convex(self, sign: float) -> bool:
        return False

    def _overflow_bound(self, sign: float, x: Floats) -> float:
        return np.inf

    def _problem(self, fewest: int) -> Problem:
        n = self._size
        count = sparse.csr_array((np.ones(n), np.arange(n), [0, n]), shape=(1, n))
        rows = LinearRows(count, np.array([float(fewest)]), np.array([float(self.k)]))
        return Problem(self, np.zeros(n), np.ones(n), np.ones(n, bool), rows=rows)


class SubsetFit(SubsetObjective):
    """``min |y - Xw|^2 + ridge |w|^2`` over the chosen columns, compressed to the rank of X.

    With v = scale * w, that is ``floor + |response - columns' v|^2 + |damping * v|^2``.
    """

    _tag = "subset"

    def __init__(self, X: Any, y: Any, k: Any, ridge: Any) -> None:
        X = X if _can_be_borrowed(X) else arrays.matrix(X, "X")
        y = arrays.vector(y, "y", len(X))
        self.ridge = arrays.scalar(ridge, "ridge")
        if self.ridge < 0:
            raise ValueError(f"ridge must not be negative, but is {ridge}")
        self._size = X.shape[1]
        self.k = min(logic.count(k), self._size)
        self._given = X, y
        with np.errstate(over="ignore"):
            lengths = np.sqrt(np.einsum("ij,ij->j", X, X, dtype=float) + self.ridge)
            if not (np.isfinite(lengths).all() and np.isfinite(y @ y)):
                raise ValueError("X and y are too large: their squares overflow")
        # Powers of two, so that scaling rounds nothing.
        self.scale: Floats = np.ldexp(1.0, np.frexp(lengths)[1])
        self.damping: Floats = self.ridge**0.5 / self.scale
        self.columns, self.response, self.floor = _compress(X, self.scale, y)

    def loss(self) -> Loss:
        """The same function of v, on the same memory."""
        rank, places = len(self.response), np.arange(self._size, dtype=np.int32)
        maps = self.columns.T, places, np.ones(rank), np.empty((0, rank)), -self.response
        return Loss(*maps, None, self.damping**2, np.zeros(self._size), self.floor)

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> FitOracle:
        return FitOracle(self)

    def _arrays(self) -> tuple[Any, ...]:
        return *self._given, self.k, self.ridge

    def problem(self) -> Problem:
        # A further column never hurts, so subsets of exactly k suffice.
        return self._problem(self.k)

    def _shown(self, x: np.ndarray) -> Floats:
        return FitOracle(self).coefficients(x.astype(float)) / self.scale


class SubsetLoss(SubsetObjective):
    """The least value of a `Regression` over the chosen variables and those outside its count."""

    _tag = "subset of a loss"

    def __init__(self, regression: Regression, k: int) -> None:
        self.regression, self.k, self._size = regression, k, len(regression.places)
        self.loss = Loss(*regression)

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> LossOracle:
        return LossOracle(self.loss, self.k)

    def _arrays(self) -> tuple[Any, ...]:
        return *self.regression, self.k

    def _overflow_bound(self, sign: float, x: Floats) -> float:
        return -np.inf

    def problem(self) -> Problem:
        return self._problem(self.k)


class PortfolioVariance(SubsetObjective):
    """The least variance of a long-only portfolio that holds the chosen assets."""

    _tag = "portfolio"

    def __init__(self, mean: Any, covariance: Any, k: Any, target: Any, least: Any) -> None:
        mean = arrays.vector(mean, "mean")
        n = self._size = len(mean)
        if n == 0:
            raise ValueError("mean must have at least one entry")
        square = arrays.matrix(covariance, "covariance")
        if square.shape != (n, n):
            raise ValueError(f"covariance must have shape {(n, n)}, but has {square.shape}")
        deviation = np.sqrt(np.abs(square.diagonal()))
        if (np.abs(square - square.T) > 1e-6 * np.outer(deviation, deviation)).any():
            raise ValueError("covariance must be symmetric")
        self._given: Floats = 0.5 * (square + square.T)
        self.covariance = self._given
        if not is_semidefinite(self.covariance):
            self.covariance = _unrounded(self.covariance, covariance)
        if not is_semidefinite(self.covariance):
            raise ValueError(
                "covariance must be positive semidefinite, but has the eigenvalue "
                f"{linalg.eigvalsh(self.covariance)[0]:.3g}"
            )
        self.k = min(logic.count(k), n)
        self.least = arrays.broadcast(least, "min_holding", n)
        if not ((self.least >= 0) & (self.least <= 1)).all():
            raise ValueError("min_holding must be a share of the budget, between 0 and 1")
        self.excess = np.zeros(n)
        if target is not None:
            self.excess = mean - arrays.scalar(target, "target_return")

    def relaxation(self, rest: Floats, diagonal: Floats) -> PerspectiveRelaxation:
        """The relaxation for a covariance split into ``rest + diag(diagonal)``."""
        return PerspectiveRelaxation(rest, diagonal, self.k, excess=self.excess, least=self.least)

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> VarianceOracle:
        return VarianceOracle(self.relaxation(self.covariance, np.zeros(self._size)))

    def _arrays(self) -> tuple[Any, ...]:
        return self._given, self.excess, self.least, self.k

    def problem(self) -> Problem:
        return self._problem(1)

    def _shown(self, x: np.ndarray) -> Floats:
        return self._oracle(1.0, x, x).weights(x.astype(float))


def _unrounded(covariance: Floats, given: Any) -> Floats:
    """Without the negative eigenvalues, if the rounding of single precision explains them."""
    kind = given.dtype if hasattr(given, "dtype") else np.asarray(given).dtype
    if kind != np.float32 or covariance.diagonal().min() < 0:
        return covariance
    used = covariance.diagonal() > 0
    deviation, block = np.sqrt(covariance.diagonal()[used]), np.ix_(used, used)
    sizes = np.outer(deviation, deviation)
    values, vectors = np.linalg.eigh(covariance[block] / sizes)
    if values.min(initial=0) < -float(np.finfo(np.float32).eps) * (len(values) + 4):
        return covariance
    # The raised eigenvalues end a little above zero, so that rounding here leaves none below.
    lift = np.maximum(tolerances.ROUNDING * len(values) - values, 0)
    part, repaired = vectors * np.sqrt(lift), covariance.copy()
    repaired[block] += part @ part.T * sizes
    return repaired


def _is_wide(X: Floats) -> bool:
    """So wide a matrix has nearly full row rank, and pivoted QR would outlast the search."""
    rows, n = X.shape
    return n > 2 * rows and n * rows**2 > 1e8


def _can_be_borrowed(X: Any) -> bool:
    """Whether X is valid as it is, and so large that a further copy of it would matter."""
    plain = type(X) is np.ndarray and X.ndim == 2 and X.dtype in (np.float32, np.float64)
    return plain and _is_wide(X) and bool(np.isfinite(X.sum()))


def _compress(X: Floats, scale: Floats, y: Floats) -> tuple[Floats, Floats, float]:
    """The scaled columns (as rows) and y in a basis of their range, and the square of y's rest."""
    n = X.shape[1]
    if X.size == 0:
        return np.zeros((n, 0)), np.zeros(0), float(y @ y)
    if _is_wide(X):
        columns = np.empty((n, len(X)))
        for first in range(0, n, _BLOCK):
            block = slice(first, first + _BLOCK)
            columns[block] = (X[:, block] / scale[block]).T
        return columns, y, 0.0
    X, floor = X / scale, 0.0
    if len(X) > n:
        triangle = linalg.qr(np.column_stack([X, y]), mode="raw", check_finite=False)[1]
        floor = float(triangle[n, n]) ** 2
        X, y = np.asarray(triangle[:n, :n], float), np.asarray(triangle[:n, n], float)
    response, triangle, order = linalg.qr_multiply(X, y, pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > tolerances.DEPENDENT)
    columns = np.empty((n, rank))
    columns[order] = triangle[:rank].T
    floor += float(response[rank:] @ response[rank:])
    return columns, np.array(response[:rank], float), floor
