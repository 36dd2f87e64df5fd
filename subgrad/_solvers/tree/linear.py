"""Lays a problem's planes and rows out for the dual simplex."""

from collections.abc import Callable

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._lp.simplex import Simplex
from subgrad._run.run import Run
from subgrad._solvers.tree.convexity import Convexity
from subgrad._solvers.tree.cutting import CuttingBounder
from subgrad._solvers.tree.minimax import MinimaxBounder
from subgrad.model.compiled import Model
from subgrad.model.objectives import MaxAffine, Norm
from subgrad.model.problem import Problem

#: Entries of the largest tableau; the rows and the tableau take 16 bytes for each.
LARGEST_TABLEAU = 2e7
#: A range of more than this many units is scaled as that of a continuous variable is.
_NARROW = 64


def is_polyhedral(problem: Problem) -> bool:
    """Whether the minimised objective is a maximum of planes."""
    objective = problem.objective
    if isinstance(objective, Norm):
        return objective.ord in (1, np.inf) and problem.sign > 0
    return isinstance(objective, MaxAffine) and objective._convex(problem.sign)


def bounders(
    run: Run, shapes: Convexity, box: tuple[Floats, Floats]
) -> Callable[[Model], MinimaxBounder] | None:
    """Makes simplex bounders, with a pool of planes where functions are curved; None if too big."""
    problem, n = run.problem, run.problem.n
    curved = not is_polyhedral(problem)
    curves = len(shapes.signs)
    pool = 3 * n + 3 * curves + 24 if curved or curves else 0
    first = _count_rows(problem)
    if (first + pool) * (n + 1) > LARGEST_TABLEAU:
        return None
    start, slopes = np.clip(problem.start(), *box), None
    if curved:
        slopes = np.nan_to_num(run.model.objective.tangent(start)[1], posinf=0, neginf=0)[None]
    known = run.cache.setdefault("tree", {})
    if len(known.get("gains", ())) != n:
        known["gains"] = np.zeros((n, 4))
    makers = iter([known["gains"]])

    def make(model: Model) -> MinimaxBounder:
        lp = simplex(problem, box, pool, 0 if pool else 4 * n + 16, slopes)
        gains = next(makers, known["gains"].copy())
        if not pool:
            return MinimaxBounder(model, lp, gains)
        return CuttingBounder(model, lp, gains, first, curved, shapes.signs, shapes.affine, start)

    return make


def simplex(
    problem: Problem,
    box: tuple[Floats, Floats],
    spare: int,
    slots: int,
    slopes: Floats | None = None,
) -> Simplex:
    """The objective's planes, the linear rows, ``spare`` rows. A curved one needs ``slopes``."""
    n, curved = problem.n, slopes is not None
    planes, lower, upper, summed = _objective_rows(problem)
    rows = np.zeros((0, n)) if problem.rows is None else problem.rows.A.toarray()
    start, wide = np.clip(problem.start(), *box), ~problem.integer | (box[1] - box[0] > _NARROW)
    scale, unit = _scales(planes if slopes is None else slopes, rows, wide, curved)
    cost, continuous = np.zeros(n), ~problem.integer
    if not summed:
        # One more column is the objective: t >= each plane.
        planes = np.column_stack([planes, np.full(len(planes), -1.0)])
        rows = np.column_stack([rows, np.zeros(len(rows))])
        cost, scale = np.append(cost, 1.0), np.append(scale, 1 / unit)
        continuous, start = np.append(continuous, True), np.append(start, 0.0)
    lp = Simplex(len(planes) + len(rows) + spare, cost, scale, unit, start, continuous, slots)
    lp.epigraph = -1 if summed else n
    lp.set_rows(0, planes, lower, upper, 1.0 if summed else np.inf)
    if problem.rows is not None:
        lp.set_rows(len(planes), rows, problem.rows.lower, problem.rows.upper)
    return lp


def _count_rows(problem: Problem) -> int:
    objective, rows = problem.objective, 0 if problem.rows is None else len(problem.rows.lower)
    if not is_polyhedral(problem):
        return rows
    assert isinstance(objective, Norm | MaxAffine)
    return rows + len(objective.b) * (1 + (isinstance(objective, Norm) and objective.ord > 1))


def _objective_rows(problem: Problem) -> tuple[Floats, Floats, Floats, bool]:
    """The planes with their sides, and whether they are the terms of a 1-norm."""
    if not is_polyhedral(problem):
        return np.zeros((0, problem.n)), np.zeros(0), np.zeros(0), False
    objective = problem.objective
    assert isinstance(objective, Norm | MaxAffine)
    A, b = objective.A, objective.b
    if isinstance(objective, MaxAffine):
        return problem.sign * A, np.full(len(b), -np.inf), -problem.sign * b, False
    if objective.ord == 1 or len(b) == 0:
        return A, b, b, True
    return np.vstack([A, -A]), np.full(2 * len(b), -np.inf), np.append(b, -b), False


def _scales(slopes: Floats, rows: Floats, wide: np.ndarray, curved: bool) -> tuple[Floats, float]:
    """Powers of two for the columns, and for the objective."""
    slopes, scale = np.abs(slopes), np.ones(len(wide))
    if wide.any():
        table = np.abs(rows) if curved else np.vstack([slopes, np.abs(rows)])
        table = table / np.maximum(table.max(axis=1, keepdims=True), 1e-300)
        largest = table.max(axis=0, initial=0)
        if curved:
            largest = np.where(largest > 0, np.sqrt(largest), 1)
        scale[wide] = np.ldexp(1.0, np.frexp(np.maximum(largest, 1e-30 + (largest == 0)))[1])[wide]
    sizes = np.sort((slopes / scale).max(axis=1, initial=0))
    sizes = sizes[sizes > 0]
    return scale, float(np.ldexp(1.0, np.frexp(sizes[len(sizes) // 2])[1])) if len(sizes) else 1.0
