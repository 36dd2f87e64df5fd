"""Any convex problem as a linear objective over linear rows and convex rows g(z) <= 0."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from subgrad._base import tolerances
from subgrad._base.arrays import Flags, Floats
from subgrad._oracle.oracle import Oracle
from subgrad.model.constraints import NonlinearRows
from subgrad.model.objectives import MaxAffine, Norm, Quadratic
from subgrad.model.problem import Problem

#: More than a term near zero can lose by the rounding of numbers near one.
_LOST = 1e-13


class Block(NamedTuple):
    """Convex rows. No row's pattern is empty."""

    lengths: np.ndarray
    column: np.ndarray
    #: For each entry of the pattern, whether its variable may enter the row nonlinearly.
    curved: Flags
    #: The values, and the Jacobian's entries in the order of the pattern.
    evaluate: Callable[[Floats], tuple[Floats, Floats]]


class EpigraphForm:
    """``problem`` with new variables after its own. ``objective`` is the oracle to minimise."""

    def __init__(self, problem: Problem, objective: Oracle, terms: int) -> None:
        """The last ``terms`` variables of the problem lie above terms, within computed bounds."""
        self.n = problem.n
        self.lower, self.upper = problem.lower, problem.upper.copy()
        # A term such as log(1 + 1e-20) is computed as 0, while its planes follow its true value.
        self.upper[self.n - terms :] += _LOST
        self.cost, self.constant = np.zeros(self.n), 0.0
        self.blocks: list[Block] = []
        #: Whether some row is a function of all variables about which nothing else is known.
        self.opaque = False
        self._linear: list[tuple[Any, Floats, Floats]] = []
        self._definitions: list[tuple[Floats, Floats, np.ndarray]] = []
        if problem.rows is not None:
            self._linear.append((problem.rows.A, problem.rows.lower, problem.rows.upper))
        self._add_objective(problem, objective)
        for rows in problem.nonlinear:
            self._add_rows(rows, rows.oracle(problem.lower, problem.upper))

        width = len(self.cost)
        self.integer = np.append(problem.integer, np.zeros(width - self.n, bool))
        parts = [sparse.csr_array((0, width))]
        for A, _, _ in self._linear:
            parts.append(sparse.csr_array((A.data, A.indices, A.indptr), (A.shape[0], width)))
        self.A = sparse.csr_array(sparse.vstack(parts, format="csr"))
        self.row_lower = np.concatenate([[], *(rows[1] for rows in self._linear)])
        self.row_upper = np.concatenate([[], *(rows[2] for rows in self._linear)])

    def completed(self, x: Floats) -> Floats:
        """A point of the problem, with values for the new variables that the curved rows take."""
        z = np.append(x, np.zeros(len(self.cost) - self.n))
        for A, b, new in self._definitions:
            z[new] = A @ x + b
        return z

    def _variables(self, count: int, lower: float, cost: float) -> np.ndarray:
        first = len(self.cost)
        self.lower = np.append(self.lower, np.full(count, lower))
        self.upper = np.append(self.upper, np.full(count, np.inf))
        self.cost = np.append(self.cost, np.full(count, cost))
        return first + np.arange(count)

    def _define(self, A: Any, b: Floats, new: np.ndarray, *, equal: bool) -> None:
        """Adds A x + b <= z[new], or the equality."""
        if equal:
            self._definitions.append((A, b, new))
        A = sparse.coo_array(A)
        at = np.append(A.row, np.arange(len(b))), np.append(A.col, new)
        entries = np.append(A.data, -np.ones(len(b)))
        matrix = sparse.csr_array((entries, at), (len(b), len(self.cost)))
        self._linear.append((matrix, -b if equal else np.full(len(b), -np.inf), -b))

    def _add_objective(self, problem: Problem, oracle: Oracle) -> None:
        f, sign = problem.objective, problem.sign
        if isinstance(f, MaxAffine) and len(f.b) == 1:
            self.cost, self.constant = sign * f.A[0], sign * float(f.b[0])
        elif isinstance(f, MaxAffine):
            self._define(f.A, f.b, self._variables(1, -np.inf, 1).repeat(len(f.b)), equal=False)
        elif isinstance(f, Quadratic):
            self.cost, self.constant = sign * f.c, sign * f.constant
            self._add_quadratic(sign * f.Q)
        elif isinstance(f, Norm) and f.ord == 2:
            self._add_squares_of(f.A, -f.b, np.ones(len(f.b)))
        elif isinstance(f, Norm) and f.ord in (1, np.inf):
            above = self._variables(len(f.b) if f.ord == 1 else 1, 0, 1)
            for side in (1, -1):
                self._define(side * f.A, -side * f.b, np.resize(above, len(f.b)), equal=False)
        else:
            self._add_epigraph(oracle)

    def _add_quadratic(self, Q: Floats) -> None:
        """x'Qx/2 as a sum of squares, by a pivoted Cholesky factor of each connected block."""
        _, label = connected_components(sparse.csr_array(Q != 0), directed=False)
        sizes = np.bincount(label)
        alone = np.flatnonzero((sizes[label] == 1) & (Q.diagonal() > 0))
        self._add_squares(alone, Q.diagonal()[alone] / 2)
        for block in np.flatnonzero(sizes > 1):
            members = np.flatnonzero(label == block)
            root = np.sqrt(Q.diagonal()[members])
            unit = Q[np.ix_(members, members)] / root / root[:, None]
            factor, order, rank, _ = linalg.lapack.dpstrf(unit, tol=len(root) * tolerances.EPS)
            sides = np.zeros((rank, self.n))
            sides[:, members[order - 1]] = np.triu(factor)[:rank] * root[order - 1]
            self._add_squares_of(sides, np.zeros(rank), np.full(rank, 0.5))

    def _add_squares_of(self, A: Floats, b: Floats, weight: Floats) -> None:
        size = np.abs(A).max(axis=1, initial=0)
        size = np.ldexp(1.0, np.frexp(np.where(size > 0, size, np.abs(b)))[1])
        sides = self._variables(len(b), -np.inf, 0)
        self._define(A / size[:, None], b / size, sides, equal=True)
        self._add_squares(sides, weight * size**2)

    def _add_squares(self, columns: np.ndarray, weight: Floats) -> None:
        count = len(columns)
        if count == 0:
            return
        above = self._variables(count, 0, 0)
        self.cost[above] = weight

        def evaluate(z: Floats) -> tuple[Floats, Floats]:
            entries = np.full(2 * count, -1.0)
            entries[::2] = 2 * z[columns]
            return z[columns] ** 2 - z[above], entries

        pattern = np.column_stack((columns, above)).ravel()
        self.blocks.append(Block(np.full(count, 2), pattern, pattern < above[0], evaluate))

    def _add_epigraph(self, oracle: Oracle) -> None:
        n, above = self.n, self._variables(1, -np.inf, 1)

        def evaluate(z: Floats) -> tuple[Floats, Floats]:
            value, gradient = oracle.tangent(z[:n])
            return value - z[above], np.append(gradient, -1.0)

        pattern = np.append(np.arange(n), above)
        self.blocks.append(Block(np.array([n + 1]), pattern, pattern < n, evaluate))
        self.opaque = True

    def _add_rows(self, rows: NonlinearRows, oracle: Any) -> None:
        """One row for each finite side."""
        n, m = self.n, len(rows.lower)
        compiled = rows.pattern is not None and hasattr(oracle, "sparse")
        pattern = rows.pattern if compiled else sparse.csr_array(np.ones((m, n)))
        assert pattern is not None
        self.opaque |= not compiled
        above, below = np.flatnonzero(rows.upper < np.inf), np.flatnonzero(rows.lower > -np.inf)
        source = np.append(above, below)
        if len(source) == 0:
            return
        sign = np.append(np.ones(len(above)), -np.ones(len(below)))
        side = np.append(rows.upper[above], rows.lower[below])
        lengths = np.diff(pattern.indptr)[source]
        first = pattern.indptr[source] - lengths.cumsum() + lengths
        places = first.repeat(lengths) + np.arange(lengths.sum())
        signs, column = sign.repeat(lengths), pattern.indices[places]
        curved = np.ones(len(places), bool)
        if compiled and (inside := getattr(rows, "curved", None)) is not None:
            i, j = inside.nonzero()
            curved = np.isin(source.repeat(lengths) * n + column, i.astype(np.int64) * n + j)

        def evaluate(z: Floats) -> tuple[Floats, Floats]:
            values, entries = oracle.sparse(z[:n]) if compiled else oracle.linearize(z[:n])
            return sign * (values[source] - side), signs * entries.ravel()[places]

        self.blocks.append(Block(lengths, column, curved, evaluate))
