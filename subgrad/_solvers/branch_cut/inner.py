"""The continuous problem that is left when the integers are fixed: problem (5) of the paper."""

import dataclasses
import math

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Run
from subgrad._solvers.branch_cut.relaxation import LinearRelaxation, Rescale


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
    integers = problem.start()[problem.integer].round() + 0.0
    gap = max(run.pool.gap / 10, tolerances.MIXED_FLOOR)
    with run.subproblem(problem, same_function=True, gap=gap) as child:
        try:
            near = None
            while True:
                try:
                    return _solve(LinearRelaxation(child, near), integers)
                except Rescale as rescale:
                    [near] = rescale.args
        finally:
            if child.pool.count:
                run.proof.offer(child.pool.table()[0, 1:])


def _solve(relaxation: LinearRelaxation, integers: Floats) -> Fixed:
    run, program = relaxation.run, relaxation.program
    run.proof.set_ties()
    if ray := relaxation.has_ray(fixed=True):
        relaxation.forget_objective()
    relaxation.settle(integers)
    bound = relaxation.solve(*relaxation.box(integers, integers))
    point, value = (run.pool.table()[0, 1:] if run.pool.count else None), run.pool.best
    slope = program.reduced[relaxation.integers]
    if bound == math.inf and point is None:
        height = program.excess
    elif math.isfinite(bound):
        height, slope = bound, slope * relaxation.worth
    else:
        flat = np.zeros(len(integers))
        return Fixed(point, value, -math.inf, -math.inf, flat, ray and point is not None)
    constant = height - slope @ integers - tolerances.ROUNDING * np.abs(slope) @ np.abs(integers)
    return Fixed(point, value, bound, float(constant), slope)
