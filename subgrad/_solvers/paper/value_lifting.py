"""Lifts the planes of the value function (6). Under MPI it is collective.

The least excess of the value function over a plane, on one face, is one convex problem in all
variables, with the integers relaxed. Its bound is the face test, and its solution gives a Newton
step on the lift.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._linalg.definite import is_semidefinite
from subgrad._linalg.diagonal import positive_diagonal
from subgrad._run.run import Run
from subgrad._solvers.paper.extreme_points import ShiftedOracle
from subgrad._solvers.paper.lifters import BARRIER
from subgrad._solvers.paper.lifting import next_lift
from subgrad._solvers.paper.shift import Convexified, Shifted, schur_complement
from subgrad._solvers.tree import solver as tree
from subgrad._solvers.tree.linear import is_polyhedral
from subgrad.model.objectives import MaxAffine, Objective
from subgrad.model.plane import Plane

#: Variables and rows together. With more, the dense solves cost more than the iterations saved.
LARGEST_SIZE = 400
#: The most Newton steps on a lift, and the share of it at which its certified part is enough.
ROUNDS, ENOUGH = 4, 0.8
#: Newton's method converges from the side where the plane is invalid, so lifts are scaled by this.
SHORT = 0.95
#: The gap of a face's problem, relative to the usual rise of a slope.
GAP = 1e-2
#: Lifting ends when it has failed to raise this many planes in a row.
FAILURES = 3
#: It ends at once if a face takes more calls than this for each variable, as it does at kinks.
#: An infinite bound, which the solve must replace, counts as ten variables.
CALLS = 6


class ValueLifting:
    def __init__(self, run: Run, function: Convexified) -> None:
        self.run, self._function, problem = run, function, run.problem
        self._integers = np.flatnonzero(problem.integer)
        self._box = problem.lower[self._integers], problem.upper[self._integers]
        #: The last lift of each integer variable, from which the next one starts.
        self._last = np.zeros(len(self._integers))
        size = problem.n + run.model.rows + run.model.curves
        open_sides = int(np.isinf([problem.lower, problem.upper]).sum())
        self._most_calls = CALLS * (problem.n + 10 + 10 * open_sides)
        # The planes of a linear program are facets already.
        curved = bool(problem.nonlinear) or not is_polyhedral(problem)
        self._chances = FAILURES if curved and size <= LARGEST_SIZE else 0
        self._shift = function.shift + (run.once(self._diagonal) if self._chances else 0.0)

    def lifted(self, plane: Plane, point: Floats) -> Plane:
        """The plane, raised as far as it could be certified. Its solve ended at ``point``."""
        (lower, upper), x = self._box, plane.point
        faces = np.flatnonzero(((x == lower) != (x == upper)) & np.isfinite(upper - lower))
        if not (self._chances and len(faces)):
            return plane
        direction = np.where(x == upper, -1.0, 1.0)
        lift, best = np.zeros(len(x)), np.zeros(len(x))
        lift[faces] = self._last[faces]
        for _ in range(ROUNDS):
            scale = float(lift.mean() or 0.01 * np.abs(plane.slope).mean() or 1.0)
            raised = replace(plane, slope=plane.slope + direction * lift)
            task = partial(self._face, raised, point, scale)
            table = np.array(self.run.executor.map(task, faces.tolist()))
            # Lowering a lift by its face's deficit makes that face valid, and keeps the others so.
            certified = np.zeros(len(x))
            certified[faces] = np.maximum(lift[faces] + np.minimum(table[:, 0], 0), 0)
            best = max(best, certified, key=np.sum)
            faces, lift = self.run.once(partial(_newton_step, faces, lift, table))
            slow = table[:, 2].mean() > self._most_calls
            if slow or best.sum() >= ENOUGH * lift.sum():
                break
        self._last = lift if best.any() else 0 * lift
        self._chances = 0 if slow else FAILURES if best.any() else self._chances - 1
        return replace(plane, slope=plane.slope + direction * best)

    def _face(self, plane: Plane, start: Floats, scale: float, i: int, _: int) -> Floats:
        """On face i: a bound on the excess, the least found, the calls, and the distances u."""
        problem, x = self.run.problem, plane.point
        lower, upper, j = problem.lower.copy(), problem.upper.copy(), self._integers[i]
        if x[i] == lower[j]:
            lower[j] += 1
        else:
            upper[j] -= 1
        relaxed = replace(
            problem,
            objective=self._excess(plane, start, scale),
            sense="min",
            lower=lower,
            upper=upper,
            integer=np.zeros(problem.n, bool),
            x0=np.clip(start, lower, upper),
        )
        before = self.run.model.objective.nfev
        with self.run.subproblem(relaxed, gap=GAP) as child:
            tree.solve(child, give_up=lambda own, _: own.proof.withdraw())
        pool = child.pool
        z = pool.table()[0, 1:][self._integers] if pool.count else x
        reach = np.abs(x) + np.abs(z) + 1
        size = abs(plane.value) + np.abs(plane.slope) @ reach + np.abs(self._shift).sum() + scale
        bound = min(child.proof.unlisted_bound, pool.best) - 4 * tolerances.ROUNDING * size
        calls = self.run.model.objective.nfev - before
        return np.concatenate([[bound - scale, pool.best - scale, calls], np.abs(z - x)])

    def _excess(self, plane: Plane, start: Floats, scale: float) -> Objective:
        """g less the plane, plus ``scale``, which gives the relative gap its meaning."""
        problem, objective = self.run.problem, self.run.problem.objective
        tilt = np.zeros(problem.n)
        tilt[self._integers] = plane.slope
        offset = plane.value - float(plane.slope @ plane.point) - scale
        if isinstance(objective, MaxAffine):
            sign = problem.sign
            return MaxAffine(sign * objective.A - tilt, sign * objective.b - offset)
        box = problem.lower, problem.upper
        oracle = ShiftedOracle(self.run.model.objective, self._shift, *box, tilt, offset)
        return Shifted(oracle, (start, tilt))

    def _diagonal(self) -> Floats:
        """How much of a quadratic's curvature its binaries can give up, which raises it inside."""
        problem, H = self.run.problem, self._function.hessian
        d, moving = np.zeros(problem.n), problem.lower < problem.upper
        binary = problem.integer & (problem.upper - problem.lower == 1)
        if H is not None and binary.any():
            H = H[np.ix_(moving, moving)]
            rest = schur_complement(H, binary[moving])
            d[binary] = SHORT * positive_diagonal(rest, np.ones(len(rest)), self.run.check, BARRIER)
            d *= is_semidefinite(H - np.diag(d[moving]))
        return d


def _newton_step(faces: np.ndarray, lift: Floats, table: Floats) -> tuple[np.ndarray, Floats]:
    """The faces that can be lifted, and the lift at which the plane would meet the points found."""
    u = table[:, 3:]
    target = table[:, 1] + u @ lift
    able = np.isfinite(table[:, 0] + target) & (target > 0)
    faces, target, following = faces[able], target[able], np.zeros(len(lift))
    if len(faces):
        step = next_lift(u[able][:, faces], target, target, lift[faces], 0.0, target)
        following[faces] = SHORT * step
    return faces, following
