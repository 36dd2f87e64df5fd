"""The lattice that is left by fixed variables and by equations among integer variables."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._linalg.diophantine import Vector, eliminate
from subgrad._solvers.lattice.basis import Degenerate, euclidean, moved, reduced_basis
from subgrad.model.problem import Problem

Sides = tuple[Floats, Floats, Floats]

#: The key under which a combination of vectors carries its activity in the row.
_ACTIVITY = -1
#: Vectors with larger entries are reduced before the next row multiplies them.
_SHORT = 2.0**8


def restricted(
    point: Floats,
    vectors: Floats,
    rows: list[tuple[Vector, Fraction]],
    check: Callable[[], None],
) -> tuple[Floats, Floats] | None:
    """A point and a basis of those ``point + y @ vectors`` that satisfy the rows; None if empty."""
    for row, side in rows:
        check()
        columns, entries = list(row), np.array(list(row.values()), dtype=object)
        activities = vectors[:, columns].astype(np.int64).astype(object) @ entries
        combinations = [{i: 1, _ACTIVITY: a} for i, a in enumerate(activities) if a]
        pivot = eliminate(combinations, _ACTIVITY)
        missing = round(side) - point[columns].astype(np.int64).astype(object) @ entries
        quotient, remainder = divmod(missing, pivot.pop(_ACTIVITY)) if pivot else (0, missing)
        if remainder:
            return None
        step = _dense([{i: quotient * entry for i, entry in pivot.items()}], len(vectors))[0]
        point = moved(point, step, vectors)
        rest = _dense([c for c in combinations if c is not pivot], len(vectors))
        vectors = np.vstack([vectors[activities == 0], moved(0 * point, rest, vectors)])
        if len(vectors) and np.abs(vectors).max() > _SHORT:
            point, vectors = shortened(point, vectors, check)
    return point, vectors


def shortened(point: Floats, vectors: Floats, check: Callable[[], None]) -> tuple[Floats, Floats]:
    """A point near the origin, and a short basis, of the same set."""
    form = euclidean(len(point))
    basis = reduced_basis(form, vectors, 0, check)
    return basis.centre(form, point)[0], basis.vectors


def _dense(combinations: list[Vector], size: int) -> Floats:
    table = np.zeros((len(combinations), size))
    for row, combination in zip(table, combinations, strict=True):
        if max(map(abs, combination.values()), default=0) > tolerances.LARGEST_INTEGER:
            raise Degenerate("the equations need integers too large for a double")
        row[list(combination)] = list(combination.values())
    return table


def inequalities(problem: Problem) -> Sides:
    """The bounds and rows that are no equations, as a matrix and its two sides."""
    A, lower, upper = np.eye(problem.n), problem.lower, problem.upper
    if (rows := problem.rows) is not None:
        A = np.vstack([A, rows.A.toarray()])
        lower, upper = np.append(lower, rows.lower), np.append(upper, rows.upper)
    kept = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))
    return A[kept], lower[kept], upper[kept]
