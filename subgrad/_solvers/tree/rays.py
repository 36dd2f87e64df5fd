"""Finds a direction in which a structured objective falls without end."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from subgrad._base import tolerances
from subgrad._lp.rays import allowed, falling_ray, signs
from subgrad._lp.rows import Rows
from subgrad.model.objectives import MaxAffine, Norm, Quadratic
from subgrad.model.problem import Problem

#: The most planes, or coordinate directions, that are tried one by one.
_TRIED = 50


def has_ray(problem: Problem, check: Callable[[], None]) -> bool:
    """Whether there is such a direction that the constraints allow.

    The data are rational, so a multiple of the direction is whole where it needs to be.
    """
    objective, sign, n = problem.objective, problem.sign, problem.n
    if problem.nonlinear or problem.logical or problem.bounded:
        return False
    rows = Rows.of(sparse.csr_array((0, n)), np.zeros(0), np.zeros(0))
    if problem.rows is not None:
        rows = Rows.of(problem.rows.A, problem.rows.lower, problem.rows.upper)

    def falls(planes: np.ndarray, within: Rows = rows) -> bool:
        return falling_ray(planes, within, problem.lower, problem.upper, check) is not None

    if isinstance(objective, MaxAffine) and sign > 0:
        return falls(objective.A)
    if isinstance(objective, MaxAffine | Norm) and sign < 0:
        ways = (-1, 1) if isinstance(objective, Norm) else (-1,)
        return any(falls(way * plane[None]) for plane in objective.A[:_TRIED] for way in ways)
    if not isinstance(objective, Quadratic):
        return False
    Q = sign * objective.Q
    flat = Rows.of(sparse.csr_array(Q), np.zeros(n), np.zeros(n))
    if falls(sign * objective.c[None], rows.joined(flat)):
        return True
    low, high = -1.0 * np.isinf(problem.lower), 1.0 * np.isinf(problem.upper)
    free, lowest = low < high, np.zeros(n)
    lowest[free] = np.linalg.eigh(Q[np.ix_(free, free)])[1][:, 0]
    axes = (np.eye(1, n, j)[0] for j in np.flatnonzero(free & (Q.diagonal() < 0))[:_TRIED])
    for direction in (way * vector for vector in (lowest, *axes) for way in (1, -1)):
        d = np.clip(np.where(np.abs(direction) < 1e-13, 0.0, direction), low, high)
        concave = d @ Q @ d < -4 * tolerances.FLAT * (np.abs(d) @ np.abs(Q) @ np.abs(d))
        tilted = signs(sign * objective.c[None], d)[0] < 0 and not signs(Q, d).any()
        if (concave or tilted) and allowed(rows, d):
            return True
    return False
