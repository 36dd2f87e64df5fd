"""The convex function whose planes Algorithm 1 takes: f, shifted along the diagonal.

``f - sum(shift_j (x_j - l_j)(x_j - u_j)) / 2`` equals f at every lattice point as long as only
variables with two values are shifted, and its Hessian is that of f less ``diag(shift)``.
"""

from typing import Any

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._base.errors import Nonconvex
from subgrad._linalg.definite import is_semidefinite
from subgrad._linalg.diagonal import uniform_diagonal
from subgrad._oracle.oracle import Oracle
from subgrad._solvers.paper.extreme_points import ShiftedOracle
from subgrad.model.compiled import Model
from subgrad.model.objectives import Norm, Objective, Quadratic
from subgrad.model.problem import Problem


class Unsuitable(Exception):
    """Algorithm 1 cannot finish this problem; the argument says why."""


class Convexified:
    """The shift of a problem's objective. Raises where no shift makes it convex."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        objective = problem.objective
        moving = problem.lower < problem.upper
        binary = problem.integer & (problem.upper - problem.lower == 1)
        #: The Hessian after the shift, where it is constant.
        self.hessian: Floats | None = None
        if isinstance(objective, Quadratic):
            self.hessian = problem.sign * objective.Q
        elif isinstance(objective, Norm) and objective.ord == 2:
            self.hessian = 2 * problem.sign * (objective.A.T @ objective.A)

        amount: float | None = 0.0
        if objective._trusted:
            if objective._curvature == -np.inf:
                raise Nonconvex("curvature=-inf gives no supporting planes")
            amount = objective._curvature
            if amount < 0 and (moving & ~binary).any():
                amount = None
        elif not objective._convex(problem.sign):
            amount = None
            if self.hessian is not None:
                amount = _least_shift(self.hessian[np.ix_(moving, moving)], binary[moving])
        if amount is None:
            raise Unsuitable("no diagonal shift of binary variables makes the objective convex")
        self.shift = np.where(binary, amount, 0.0)
        #: What is known of the curvature along the variables that are not shifted.
        self.spare_curvature = np.where(binary, 0.0, max(amount, 0.0))
        #: The size of the terms that the shift adds, which round even where they cancel.
        self.terms = float(np.abs(self.shift).sum())
        if self.hessian is not None:
            # The same for the Hessian's own rounding, which grows with the rows of a norm.
            rows = len(objective.A) / problem.n if isinstance(objective, Norm) else 0
            sizes = np.sqrt(np.abs(self.hessian.diagonal()) + np.abs(self.shift))
            self.hessian_terms = (1 + rows) * float(sizes @ (problem.upper - problem.lower)) ** 2
            self.hessian = self.hessian - np.diag(self.shift)

    def oracle(self, model: Model) -> Oracle:
        if not self.terms:
            return model.objective
        box = self.problem.lower, self.problem.upper
        return ShiftedOracle(model.objective, self.shift, *box, np.zeros(model.n), 0.0)


class Shifted(Objective):
    """A convex oracle as an objective, already in the sense that is minimised."""

    _tag = "shifted"

    def __init__(self, oracle: Oracle, data: tuple[Any, ...]) -> None:
        """``data`` tell it from other objectives."""
        self.oracle, self._size, self._data = oracle, oracle.n, data

    def _arrays(self) -> tuple[Any, ...]:
        return self._data

    def _convex(self, sign: float) -> bool:
        return True

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> Oracle:
        return self.oracle


def schur_complement(Q: Floats, kept: np.ndarray) -> Floats:
    """The Hessian in the ``kept`` variables when the others are at their best."""
    cross = Q[np.ix_(~kept, kept)]
    schur: Floats = Q[np.ix_(kept, kept)]
    if len(cross):
        schur = schur - cross.T @ np.linalg.lstsq(Q[np.ix_(~kept, ~kept)], cross)[0]
    return schur


def _least_shift(Q: Floats, binary: np.ndarray) -> float | None:
    """An m for which Q less m on the diagonal of the binaries is semidefinite, or None."""
    if is_semidefinite(Q):
        return 0.0
    if not binary.any():
        return None
    schur = schur_complement(Q, binary)
    # A margin far above the error of the eigenvalue, and too small to weaken the planes.
    amount = float(uniform_diagonal(schur, np.ones(len(schur)), tolerances.EPS**0.5)[0])
    return amount if is_semidefinite(Q - np.diag(amount * binary)) else None
