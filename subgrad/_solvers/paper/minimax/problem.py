"""The minimax problem of Algorithm 1, from the planes and cuts in a run's state."""

import numpy as np
from scipy import sparse

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Box, Run
from subgrad._solvers.paper.shift import Unsuitable
from subgrad.model.constraints import LinearRows, stack_rows
from subgrad.model.objectives import MaxAffine
from subgrad.model.problem import Problem

#: A gap relative to the decrease that the planes promise, so that a ridge of near ties is left.
GAP = 1e-7


def level_of(run: Run) -> float:
    """A value near those that matter. Planes are measured from it, which keeps their digits."""
    return next((value for value in (run.pool.cutoff, run.pool.best) if value < np.inf), 0.0)


def lowered(planes: Floats, origin: Floats, level: float) -> tuple[Floats, Floats]:
    """The slopes of planes, and their heights over the level at the origin, less their rounding."""
    n = len(origin)
    rise, slope = planes[:, 0] - level, planes[:, 1 + n :]
    terms = slope * (origin - planes[:, 1 : 1 + n])
    size = np.abs(terms).sum(axis=1) + np.abs(rise)
    heights = rise + terms.sum(axis=1) - tolerances.ROUNDING * size
    if not np.isfinite(heights).all():
        raise Unsuitable("its planes are too steep for double precision")
    return slope, heights


def minimax_problem(run: Run, origin: Floats, level: float, box: Box) -> Problem:
    """p - level in x - origin."""
    slope, heights = lowered(run.state["planes"], origin, level)
    if not len(heights):
        slope, heights = np.zeros((1, len(origin))), np.array([-1.0])
    blocks = [] if (own := _integer_rows(run.problem)) is None else [own]
    if len(cuts := run.state["cuts"]):
        below = np.full(len(cuts), -np.inf)
        blocks.append(LinearRows(sparse.csr_array(cuts[:, 1:]), below, cuts[:, 0].copy()))
    rows = stack_rows([_moved(block, origin) for block in blocks])
    integer = np.ones(len(origin), dtype=bool)
    return Problem(MaxAffine(slope, heights), box[0] - origin, box[1] - origin, integer, rows=rows)


def _integer_rows(problem: Problem) -> LinearRows | None:
    """The linear rows that have no continuous variable."""
    rows = problem.rows
    if rows is None or problem.pure:
        return rows
    kept = np.flatnonzero(abs(rows.A) @ (~problem.integer).astype(float) == 0)
    A = sparse.csr_array(rows.A[kept][:, np.flatnonzero(problem.integer)])
    return LinearRows(A, rows.lower[kept], rows.upper[kept])


def _moved(rows: LinearRows, origin: Floats) -> LinearRows:
    """The rows in x - origin. They admit every point that they did, in spite of rounding."""
    if not origin.any():
        return rows
    offset, size = rows.A @ origin, abs(rows.A) @ np.abs(origin)
    fractions = rows.A.copy()
    fractions.data = np.abs(np.modf(fractions.data)[0])
    exact = (fractions.sum(axis=1) == 0) & (size < tolerances.LARGEST_INTEGER)
    allowance = np.where(exact, 0.0, 2 * tolerances.ROUNDING * size)
    return LinearRows(rows.A, rows.lower - offset - allowance, rows.upper - offset + allowance)
