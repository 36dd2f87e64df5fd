"""The objective's own scale near a point, from which the tolerances on its values come."""

import math

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Run

#: A search is opened again if it pruned with a tolerance this many times the best point's.
SLACK_RANGE = 16
#: The most variables that are moved.
_SAMPLED = 8
#: A short step shows the scale of a function that grows too fast for a unit step to show it.
_SHORT = 2.0**-10


def objective_scale(run: Run, x: Floats) -> float:
    """The least change of the objective over a unit step from x; 0 if none is seen."""
    problem, oracle = run.problem, run.model.objective
    moved = np.flatnonzero(problem.lower < problem.upper)
    if len(moved) > _SAMPLED:
        # The gentlest slopes, and some of the variables that have none.
        slopes = np.abs(oracle.tangent(x)[1])
        level, sloped = moved[slopes[moved] == 0], moved[slopes[moved] != 0]
        moved = np.append(sloped[np.argsort(slopes[sloped])][:_SAMPLED], level[: _SAMPLED // 2])
    here = oracle.value(x)

    def change(j: int, step: float) -> float:
        points = np.tile(x, (2, 1))
        points[:, j] = np.clip(x[j] + np.array([-step, step]), problem.lower[j], problem.upper[j])
        sizes = [abs(oracle.value(point) - here) for point in points]
        return min((size for size in sizes if size > 0), default=math.inf)

    least = math.inf
    for j in moved.tolist():
        whole = change(j, 1.0)
        if whole > 1:
            whole = min(whole, max(change(j, _SHORT) / _SHORT**2, 1.0))
        least = min(least, whole)
    return least if least < math.inf else 0.0


def search_slack(run: Run, x: Floats) -> float:
    """How close two values near x may be taken for a tie while a search prunes."""
    scale = objective_scale(run, x)
    if run.problem.pure:
        return tolerances.TIE * min(scale, abs(run.model.objective.value(x)))
    return tolerances.MIXED_FLOOR * min(scale, 1.0)


def needs_slack(run: Run, *, pure: bool) -> bool:
    """Whether `search_slack` at the best point could exceed the gap and the step."""
    pool = run.pool
    most = tolerances.TIE * abs(pool.best) if pure else tolerances.MIXED_FLOOR
    return most > max(pool.gap * abs(pool.best), pool.step)


def is_too_wide(run: Run, slack: float) -> bool:
    """Whether the run has pruned by a tolerance far above ``slack``."""
    pool = run.pool
    return pool.slack > max(SLACK_RANGE * slack, pool.gap * abs(pool.best), pool.step)


def accept_floor(run: Run, original: Run) -> None:
    """Closes a gap that a search could not, if it is negligible at the best point's scale.

    A relative gap cannot be met at an optimum of zero. ``original`` is the run whose variables
    the objective is measured in.
    """
    pool, left = run.pool, run.pool.cutoff - run.proof.bound
    if 0 < left < math.inf and not original.problem.pure:
        scale = run.once(lambda: objective_scale(original, original.pool.table()[0, 1:]))
        if (slack := pool.table()[-1, 0] - run.proof.bound) <= tolerances.MIXED_FLOOR * scale:
            run.proof.set_ties(pool.step, slack * (1 + tolerances.TIE))
