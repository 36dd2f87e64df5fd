"""Recession directions of linear rows, for proofs of unboundedness."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._lp.program import LinearProgram
from subgrad._lp.rows import Rows
from subgrad._lp.sparse_simplex import Outcome

#: The most entries of the rows onto which a direction is projected.
_DENSE = 10**6


def signs(A: Floats | sparse.csr_array, direction: Floats) -> Floats:
    """The signs of A times the direction, with 0 for what the rounding of the data explains."""
    change = A @ direction
    return np.sign(change) * (
        np.abs(change) > tolerances.NULL_VECTOR * (abs(A) @ np.abs(direction))
    )


def allowed(rows: Rows, direction: Floats) -> bool:
    """Whether no row moves toward a finite side."""
    change = signs(rows.matrix(len(direction)), direction)
    return bool(np.isinf(np.where(change > 0, rows.upper, rows.lower))[change != 0].all())


def falling_ray(
    planes: Floats, rows: Rows, lower: Floats, upper: Floats, check: Callable[[], None]
) -> Floats | None:
    """A direction that the rows and the box allow, and along which every plane falls."""
    n, falls = len(lower), np.full(len(planes), -np.inf)
    low, high = -1.0 * np.isinf(lower), 1.0 * np.isinf(upper)
    unit = planes / np.maximum(np.abs(planes).max(axis=1, keepdims=True), 1e-300)
    # One more variable lies above every plane, and is minimised.
    above = sparse.csr_array(np.column_stack([unit, -np.ones(len(planes))]))
    sides = (np.where(np.isinf(side), side, 0.0) for side in (rows.lower, rows.upper))
    cone = Rows(rows.start, rows.column, rows.entry, *sides).scaled(1 / rows.extremes()[1])
    everything = cone.joined(Rows.of(above, falls, np.zeros(len(planes))))
    program = LinearProgram(np.append(np.zeros(n), 1.0), everything, check)
    program.minimize(np.append(low, -1.0), np.append(high, 0.0))
    if program.outcome != Outcome.SOLVED:
        return None
    ray = program.point[:n]
    ray[np.abs(ray) < 1e-13] = 0
    if not allowed(rows, ray):
        # The simplex leaves an error of its tolerance in the rows that bind.
        A, moving = cone.matrix(n), np.flatnonzero(ray)
        binding = np.flatnonzero(np.abs(A @ ray) <= 1e-8 * (abs(A) @ np.abs(ray)))
        if len(binding) * len(moving) <= _DENSE:
            block = A[binding][:, moving].toarray()
            ray[moving] -= np.linalg.lstsq(block, block @ ray[moving])[0]
    ray = np.clip(ray, low, high)
    steep = planes @ ray < -tolerances.FLAT * (np.abs(planes) @ np.abs(ray))
    return ray if steep.all() and allowed(rows, ray) else None
