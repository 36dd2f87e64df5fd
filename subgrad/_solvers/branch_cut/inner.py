"""The continuous problem that is left when the integers are fixed: problem (5) of the paper."""

import dataclasses
import math

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._lp.sparse_simplex import Outcome
from subgrad._run.run import Run
from subgrad._solvers.branch_cut.points.oracles import local_optimum
from subgrad._solvers.branch_cut.relaxation import LinearRelaxation
from subgrad._solvers.branch_cut.scales import Found, Rescale, Scales
from subgrad._solvers.branch_cut.solver import extended, has_ray

#: The most unbounded variables that each get a plane beside a local optimum.
_SURROUNDED = 300
#: The work between two looks at the incumbent's scale.
_STRETCH = 1e6


@dataclasses.dataclass(frozen=True)
class Fixed:
    """What one value of the integers gives, in the units of the objective's oracle.

    ``constant + slope @ integers`` is at most the value function at every integer point. When
    ``infeasible``, it is positive here and at most zero at every feasible integer point.
    """

    #: The best point in all variables, and its value; None and inf without one.
    x: Floats | None
    value: float
    #: Inf if infeasible. Where nothing could be certified it is -inf, and so is ``constant``.
    bound: float
    constant: float
    slope: Floats
    unbounded: bool = False

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf


def solve_fixed(run: Run, x: Floats) -> Fixed:
    """Minimises a convex problem over its continuous variables from ``x``; offers the point."""
    problem = dataclasses.replace(run.problem, x0=np.asarray(x, dtype=float))
    if not run.problem.trusted and run.problem.obstacle is None:
        problem.formulas = run.problem.formulas
    problem.x0 = np.where(problem.integer, problem.start().round() + 0.0, problem.start())
    gap = max(run.pool.gap / 10, tolerances.MIXED_FLOOR)
    with run.subproblem(problem, same_function=True, gap=gap) as child:
        try:
            extension, near = extended(child), None
            while True:
                try:
                    child.proof.set_ties()
                    return _solve(child, Scales(child, extension, near))
                except Rescale as rescale:
                    [near] = rescale.args
        finally:
            if child.pool.count:
                run.proof.offer(child.pool.table()[0, 1:])


def _solve(run: Run, scales: Scales) -> Fixed:
    problem, form, start = run.problem, scales.form, run.problem.start()
    if ray := has_ray(form, run, fixed=True):
        form = scales.forget_objective()
    # The columns are only scaled, so the integers keep their places. No bound depends on them.
    relaxation, j = (
        LinearRelaxation(form, run.model, run.pool, run.check),
        problem.integer.nonzero()[0],
    )
    if not relaxation.domain.settle():
        return Fixed(None, math.inf, math.inf, 1.0, np.zeros(len(j)))
    relaxation.planes.survey()
    relaxation.planes.seed(5)
    lower, upper = relaxation.domain.box()
    if (beyond := start[j] - np.clip(start[j], lower[j], upper[j])).any():
        # The rows imply a bound that one of the integers breaks.
        k = int(np.abs(beyond).argmax())
        slope = np.sign(beyond[k]) * np.eye(1, len(j), k)[0]
        return Fixed(None, math.inf, math.inf, float(slope @ (beyond - start[j])), slope)
    lower[j] = upper[j] = start[j]
    relaxation.set_box(lower, upper)
    if any(isinstance(data, str) for data in form.data):
        run.proof.offer(x := local_optimum(run, start))
        for point in (x, *_around(run, x)):
            relaxation.planes.through(form.point(np.pad(point, (0, form.width - problem.n))))
    relaxation.program.pin()
    try:
        while True:
            scales.follow()
            run.report()
            if relaxation.settle(_STRETCH):
                break
        scales.follow()
    except Found:
        return Fixed(
            run.pool.table()[0, 1:], run.pool.best, -math.inf, -math.inf, np.zeros(len(j)), True
        )
    program = relaxation.program
    bound = program.minimize(lower, upper)
    point, slope = (run.pool.table()[0, 1:] if run.pool.count else None), program.reduced_costs[j]
    if program.outcome == Outcome.EMPTY and point is None:
        height = program.excess
    elif math.isfinite(bound) and not ray:
        bound = form.constant + form.worth * bound - 2 * tolerances.EPS * abs(form.constant)
        height, slope = bound, slope * form.worth
    else:
        return Fixed(point, run.pool.best, -math.inf, -math.inf, np.zeros(len(j)))
    constant = height - slope @ start[j] - tolerances.ROUNDING * np.abs(slope) @ np.abs(start[j])
    return Fixed(point, run.pool.best, bound, float(constant), slope)


def _around(run: Run, x: Floats) -> Floats:
    """Points whose planes close the unbounded sides, along which the plane at x is level."""
    problem = run.problem
    wide = np.flatnonzero(~problem.integer & np.isinf(problem.upper - problem.lower))
    if not 0 < len(wide) <= _SURROUNDED:
        return np.empty((0, len(x)))
    steps = np.zeros((len(wide) + 1, len(x)))
    steps[:, wide] = np.vstack([np.eye(len(wide)), -np.ones(len(wide))])
    return np.clip(x + steps / 16, problem.lower, problem.upper)
