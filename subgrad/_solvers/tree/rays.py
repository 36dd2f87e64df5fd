"""Proves a structured objective unbounded, by a ray and a feasible point."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._solvers.tree.smooth import hessian_of
from subgrad.model.objectives import MaxAffine, Norm, Quadratic
from subgrad.model.problem import Problem

_ZERO = 4 * tolerances.FLAT


def has_ray(problem: Problem) -> bool:
    """Whether the objective falls without end along a direction that the constraints allow.

    The data are rational, so a multiple of the direction is whole where it needs to be.
    """
    if problem.nonlinear or problem.bounded:
        return False
    low, high = -1.0 * np.isinf(problem.lower), 1.0 * np.isinf(problem.upper)
    for direction in _candidates(problem, low, high):
        direction = np.clip(direction, low, high)
        direction[np.abs(direction) < 1e-13] = 0
        if _allowed(problem, direction) and _falls(problem, direction):
            return True
    return False


def _candidates(problem: Problem, low: Floats, high: Floats) -> Iterator[Floats]:
    objective, sign, n = problem.objective, problem.sign, problem.n
    rows = []
    if problem.rows is not None:
        sides = problem.rows.lower, problem.rows.upper
        A = np.column_stack([_unit_rows(problem.rows.A.toarray()), np.zeros((len(sides[0]), 1))])
        rows.append(LinearConstraint(A, *(np.where(np.isinf(side), side, 0) for side in sides)))

    def steepest(planes: Floats, *more: LinearConstraint) -> Iterator[Floats]:
        below = LinearConstraint(np.column_stack([_unit_rows(planes), -np.ones(len(planes))]), ub=0)
        found = milp(
            np.append(np.zeros(n), 1),
            constraints=[below, *rows, *more],
            bounds=Bounds(np.append(low, -1), np.append(high, 0)),
        )
        if found.x is not None:
            yield found.x[:n]

    if isinstance(objective, MaxAffine) and sign > 0:
        yield from steepest(objective.A)
    elif isinstance(objective, MaxAffine | Norm) and sign < 0:
        for plane in objective.A[:50]:
            yield from steepest(-plane[None])
            yield from steepest(plane[None])
    elif isinstance(objective, Quadratic):
        Q = sign * objective.Q
        flat = LinearConstraint(np.column_stack([_unit_rows(Q), np.zeros(n)]), 0, 0)
        yield from steepest(sign * objective.c[None], flat)
        free = low < high
        vector = np.zeros(n)
        vector[free] = np.linalg.eigh(Q[np.ix_(free, free)])[1][:, 0]
        yield from (vector, -vector)
        for j in np.flatnonzero(free & (Q.diagonal() < 0))[:50]:
            yield from (np.eye(1, n, j)[0], -np.eye(1, n, j)[0])


def _unit_rows(A: Floats) -> Floats:
    return A / np.maximum(np.abs(A).max(axis=1, keepdims=True), 1e-300)


def _signs(A: Floats | sparse.csr_array, direction: Floats) -> Floats:
    """The signs of A times the direction, with 0 for what is rounding."""
    change = A @ direction
    return np.sign(change) * (np.abs(change) > _ZERO * (abs(A) @ np.abs(direction)))


def _allowed(problem: Problem, direction: Floats) -> bool:
    if problem.rows is None:
        return True
    signs = _signs(problem.rows.A, direction)
    return bool(
        np.isinf(np.where(signs > 0, problem.rows.upper, problem.rows.lower))[signs != 0].all()
    )


def _falls(problem: Problem, direction: Floats) -> bool:
    objective = problem.objective
    if isinstance(objective, MaxAffine):
        signs = _signs(objective.A, direction)
        return bool((signs < 0).all() if problem.sign > 0 else (signs > 0).any())
    if isinstance(objective, Norm):
        return bool(_signs(objective.A, direction).any())
    Q = hessian_of(problem)
    assert isinstance(objective, Quadratic) and Q is not None
    if direction @ Q @ direction < -_ZERO * (np.abs(direction) @ np.abs(Q) @ np.abs(direction)):
        return True
    slope = _signs(problem.sign * objective.c[None], direction)[0]
    return bool(slope < 0 and not _signs(Q, direction).any())
