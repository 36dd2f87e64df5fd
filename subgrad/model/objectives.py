"""Objectives whose structure the solver can use."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base import arrays
from subgrad._base.arrays import Floats
from subgrad._base.versioned import Versioned
from subgrad._linalg.definite import is_semidefinite
from subgrad._oracle.oracle import Oracle
from subgrad._oracle.structured import (
    AssignmentOracle,
    MaxAffineOracle,
    NormOracle,
    QuadraticOracle,
)

#: A sparse Q of up to this order is made dense at once.
SMALL_QUADRATIC = 120
#: Above this order a checkpoint knows Q by its nonzeros, if they are few.
_HASHED_DENSE = 1000


class Objective(Versioned):
    """A function of ``_size`` variables. Solvers minimise ``sign`` times it, through its oracle."""

    _size: int
    #: Names the kind of objective in checkpoints, so it must never change.
    _tag: str
    #: Whether the oracle returns the square of the objective, as it does for the 2-norm.
    _squared = False
    #: Whether evaluating needs the GIL, so that threads do not help by default.
    _python = False
    #: Whether `_convex` is assumed, and so has to be probed, rather than established.
    _trusted = False
    #: What is then assumed: a lower bound on the eigenvalues of the minimised function's Hessian.
    _curvature = 0.0
    #: Whether its oracle may fall on the other side of a jump than the function that was traced.
    _blurred = False

    def _convex(self, sign: float) -> bool:
        """Whether ``sign`` times the objective is convex."""
        return sign > 0

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> Oracle:
        """A new oracle, for one thread, that is only asked about points within the bounds."""
        raise NotImplementedError

    def _arrays(self) -> tuple[Any, ...]:
        """The numbers that define the objective."""
        raise NotImplementedError

    def _identity(self) -> tuple[Any, ...]:
        """The numbers that identify it in a checkpoint and among ranks."""
        return self._arrays()

    def _overflow_bound(self, sign: float, x: Floats) -> float:
        """A bound at a point where the oracle's value is not finite; inf outside the domain."""
        return -np.inf

    def _shown(self, x: np.ndarray) -> np.ndarray:
        """What the user is given for a point."""
        return x

    def __call__(self, x: ArrayLike) -> float:
        point = arrays.vector(x, "x", self._size)
        value = self._oracle(1.0, point, point).value(point)
        return value**0.5 if self._squared else value


class Quadratic(Objective):
    """The objective ``x'Qx/2 + c'x + constant``.

    Parameters
    ----------
    Q : (n, n) array_like or sparse matrix
        Any square matrix. It is taken as written, so only its symmetric part matters: a
        triangular ``Q`` is not mirrored. A sparse one stays sparse while the variables have two
        values each and there are no constraints. The attribute ``Q`` is always a dense array.
    c : (n,) array_like, optional
    constant : float, optional
    """

    _tag = "quadratic"

    def __init__(self, Q: Any, c: ArrayLike | None = None, constant: float = 0) -> None:
        large = arrays.is_sparse(Q, SMALL_QUADRATIC)
        square: Any = arrays.sparse_matrix(Q, "Q") if large else arrays.matrix(Q, "Q")
        if square.shape[0] != square.shape[1]:
            raise ValueError(f"Q must be square, but has shape {square.shape}")
        self._size = square.shape[0]
        square *= 0.5
        if large:
            self._nonzeros = arrays.compact(square + square.T)
        else:
            self.Q = square + square.T
        self.c: Floats = np.zeros(self._size) if c is None else arrays.vector(c, "c", self._size)
        self.constant = arrays.scalar(constant, "constant")

    @cached_property
    def Q(self) -> Floats:
        """The symmetric part, dense. Once it has been asked for, it replaces the sparse form."""
        try:
            return self._nonzeros.toarray()
        except MemoryError:
            raise MemoryError(
                f"Q is too large to hold dense, at {self._size:,} variables; it stays sparse only "
                "where each variable has two values and there are no constraints"
            ) from None

    @property
    def _matrix(self) -> Any:
        """Q as it is held: an array or a `csr_array`."""
        return self.Q if "Q" in vars(self) else self._nonzeros

    def _convex(self, sign: float) -> bool:
        return is_semidefinite(sign * self.Q)

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> Oracle:
        return QuadraticOracle(self._matrix, self.c, self.constant, sign)

    def _arrays(self) -> tuple[Any, ...]:
        return self.Q, self.c, self.constant

    def _identity(self) -> tuple[Any, ...]:
        Q, n = self._matrix, self._size
        held_sparse = arrays.is_sparse(Q)
        if n <= _HASHED_DENSE or 8 * (Q.nnz if held_sparse else np.count_nonzero(Q)) > n * n:
            return Q.toarray() if held_sparse else Q, self.c, self.constant
        rows = arrays.compact(Q)
        return rows.indptr, rows.indices, rows.data, self.c, self.constant


class Norm(Objective):
    """The objective ``norm(b - Ax, ord)``.

    Parameters
    ----------
    A : (m, n) array_like or sparse matrix
    b : (m,) array_like
    ord : float, optional
        Any p >= 1, or ``numpy.inf``.
    """

    _tag = "norm"

    def __init__(self, A: Any, b: ArrayLike, ord: float = 2) -> None:
        self.A = arrays.matrix(A, "A")
        self.b = arrays.vector(b, "b", len(self.A))
        self.ord = arrays.scalar(ord, "ord", infinite=True)
        if self.ord < 1:
            raise ValueError(f"ord must be at least 1, or inf, but is {ord}")
        self._size = self.A.shape[1]
        self._squared = self.ord == 2

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> Oracle:
        return NormOracle(self.A, self.b, self.ord, sign)

    def _arrays(self) -> tuple[Any, ...]:
        return self.A, self.b, self.ord


class MaxAffine(Objective):
    """The objective ``max(Ax + b)``: the minimax problem.

    Parameters
    ----------
    A : (m, n) array_like or sparse matrix
        The slopes of m >= 1 planes.
    b : (m,) array_like
    """

    _tag = "max-affine"

    def __init__(self, A: Any, b: ArrayLike) -> None:
        self.A = arrays.matrix(A, "A")
        if len(self.A) == 0:
            raise ValueError("A must have at least one row")
        self.b = arrays.vector(b, "b", len(self.A))
        self._size = self.A.shape[1]

    def _convex(self, sign: float) -> bool:
        return sign > 0 or len(self.A) == 1

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> Oracle:
        return MaxAffineOracle(self.A, self.b, sign)

    def _arrays(self) -> tuple[Any, ...]:
        return self.A, self.b


class AssignmentCost(Objective):
    """The sum of ``flows[i, j] * distances[x[i], x[j]]``, for x that holds indices from 0."""

    _tag = "assignment"
    _trusted, _curvature = True, -np.inf

    def __init__(self, flows: Floats, distances: Floats) -> None:
        self.flows, self.distances, self._size = flows, distances, len(flows)

    def _convex(self, sign: float) -> bool:
        return False

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> Oracle:
        return AssignmentOracle(self.flows, self.distances, sign)

    def _arrays(self) -> tuple[Any, ...]:
        return self.flows, self.distances
