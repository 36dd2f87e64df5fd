"""An objective and rows of degree two in binary variables, laid out for flips of one variable."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from subgrad._base.arrays import Floats
from subgrad._expr import quadratic
from subgrad._expr.formulas import Formulas
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem


class RowTerms(NamedTuple):
    """``weight * x[first] * x[second]`` in ``row``. The variable n stands for 1."""

    row: np.ndarray
    first: np.ndarray
    second: np.ndarray
    weight: Floats


class Polynomials:
    """The terms in u = x - corner. Each row is scaled to a usual coefficient of 1.

    An entry is a variable in a row. `chains.pyx` says what the arrays hold.
    """

    def __init__(self, problem: Problem, terms: RowTerms, lower: Floats, upper: Floats) -> None:
        n, m = problem.n, len(lower)
        self.corner = problem.lower
        corner, free = (
            np.append(problem.lower, 1.0),
            np.append(problem.lower < problem.upper, False),
        )
        row, a, b, w = terms
        constant = np.bincount(row, w * corner[a] * corner[b], m)
        # Each factor has a slope from the other's corner, and u times u is u.
        slopes = np.concatenate([w * (corner[b] + (a == b)), w * corner[a]])
        paired = np.tile(free[a] & free[b] & (a != b), 2)
        row, a, b, w = np.tile(row, 2), np.append(a, b), np.append(b, a), np.tile(w, 2)
        keys, entry = np.unique(a[free[a]] * np.int64(m) + row[free[a]], return_inverse=True)
        self.variable, self.row = (part.astype(np.int32) for part in np.divmod(keys, m))
        linear = np.bincount(entry, slopes[free[a]], len(keys))
        entry, a, b, w = entry[paired[free[a]]], a[paired], b[paired], w[paired]

        sizes = np.sqrt(linear**2 + np.bincount(entry, w**2, len(keys)))
        counts = np.bincount(self.row, minlength=m)
        scale = np.bincount(self.row, sizes, m) / np.maximum(counts, 1)
        scale[~(scale > 0)] = 1
        self.linear = linear / scale[self.row]
        self.lower, self.upper = (
            (lower - constant) / scale - 1e-9,
            (upper - constant) / scale + 1e-9,
        )
        self.start, self.row_start = _starts(self.variable, n), _starts(self.row, m)
        self.by_row = np.argsort(self.row, kind="stable").astype(np.int32)
        # Equal products are added up, so two variables share at most one in each row.
        pairs = sparse.csr_array((w / scale[self.row[entry]], (b, entry)), shape=(n, len(keys)))
        pairs.sum_duplicates()
        self.pair_start, self.weight = pairs.indptr.astype(np.int32), pairs.data
        self.other_entry = pairs.indices.astype(np.int32)
        self.other = self.variable[self.other_entry]


def _starts(owners: np.ndarray, count: int) -> np.ndarray:
    return np.append(0, np.bincount(owners, minlength=count).cumsum()).astype(np.int32)


def of_quadratic(problem: Problem, objective: Quadratic) -> Polynomials:
    """The problem may have linear rows."""
    n, Q = problem.n, sparse.triu(objective._matrix, format="coo")
    weights = problem.sign * np.append(Q.data / (1 + (Q.row == Q.col)), objective.c)
    first, second = np.append(Q.row, np.arange(n)), np.append(Q.col, np.full(n, n))
    parts = [RowTerms(np.zeros(len(weights), int), first, second, weights)]
    return _with_linear_rows(problem, parts, [-np.inf], [np.inf])


def of_formulas(problem: Problem, model: Formulas) -> Polynomials | None:
    """None unless all formulas are quadratics of the variables."""
    rows, parts = model.curved(), []
    for number, form in enumerate([model.objective.scaled(model.sign), *(r.form for r in rows)]):
        leaves, matrix, rest, _ = quadratic.expand(model.graph, form)
        if rest or max(leaves, default=-1) >= 0:
            return None
        column = np.append(np.searchsorted(model.columns, ~np.array(leaves, int)), problem.n)
        M = matrix.tocoo()
        parts.append(RowTerms(np.full(M.nnz, number), column[M.row], column[M.col], M.data))
    lower, upper = [-np.inf, *(r.lower for r in rows)], [np.inf, *(r.upper for r in rows)]
    return _with_linear_rows(problem, parts, lower, upper)


def _with_linear_rows(
    problem: Problem, parts: list[RowTerms], lower: list[float], upper: list[float]
) -> Polynomials:
    if (rows := problem.rows) is not None:
        A = rows.A.tocoo()
        parts = [*parts, RowTerms(len(lower) + A.row, A.col, np.full(A.nnz, problem.n), A.data)]
        lower, upper = lower + rows.lower.tolist(), upper + rows.upper.tolist()
    terms = RowTerms(*map(np.concatenate, zip(*parts, strict=True)))
    return Polynomials(problem, terms, np.array(lower), np.array(upper))
