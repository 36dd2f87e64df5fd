"""The scaled linear relaxation of a run's problem, and the cutting-plane loop on it."""

import math

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._lp.program import LinearProgram
from subgrad._lp.rays import falling_ray
from subgrad._lp.rows import Rows, power_of_two
from subgrad._run import scale
from subgrad._run.run import Run
from subgrad._solvers.branch_cut.curves import Curves
from subgrad._solvers.branch_cut.epigraph_form import EpigraphForm
from subgrad._solvers.branch_cut.local_point import local_optimum

#: Sizes from 1 up to this are left as they are; others are scaled to the nearer end.
_BAND = 2.0**13
#: An unbounded relaxation is solved in ever larger boxes, up to this radius.
_FARTHEST = 1e11
_SEEDS = 5
#: A scale that is this many times too large for the incumbent hides its digits from a simplex.
_STALE = 2.0**10
#: The most unbounded variables that each get a plane beside a local optimum.
_SURROUNDED = 300
#: Solves for which a plane may idle, while one round of cuts follows another.
BRIEF = 2


class Rescale(Exception):
    """The incumbent has a scale that the relaxation or its tolerances do not suit.

    The argument is the point for which to scale the next relaxation.
    """


class LinearRelaxation:
    """Points z are in scaled variables, which leaves the integer ones as they are.

    Bounds are in the units of the run, and certified.
    """

    def __init__(self, run: Run, near: Floats | None = None) -> None:
        """It is scaled for the point ``near``, or else for the start."""
        self.run = run
        terms = run.problem.n - run.original.problem.n if run.problem.nonlinear else 0
        form = EpigraphForm(run.problem, run.model.objective, terms)
        run.check()
        self._opaque, self.constant = form.opaque, form.constant
        self.terms = sum(len(block.lengths) for block in form.blocks)
        self.integers = np.flatnonzero(form.integer)
        self._form, self._near = form, near
        #: The version of the pool that the tie tolerance was taken from.
        self._followed = -1
        start = np.append(run.problem.start(), np.zeros(len(form.cost) - form.n))
        if near is not None:
            start = form.completed(near)
        self.curves = Curves(form, start) if form.blocks else None

        self.unit = unit = self._units(None)
        if self.curves is not None:
            self.curves.unit = unit
        self.lower, self.upper = form.lower / unit, form.upper / unit
        self._centre = np.clip(start / unit, self.lower, self.upper)
        self._radius = 1.0
        cost = form.cost * unit
        #: The run's value of z is ``constant + worth * program.cost @ z``.
        self.worth = float(_into_band(np.abs(cost).max(keepdims=True))[0])

        rows = Rows.of(form.A, form.row_lower, form.row_upper)
        rows = rows._replace(entry=rows.entry * unit[rows.column])
        least, most = rows.extremes()
        rows = rows.scaled(1 / power_of_two(np.maximum(np.clip(1.0, least, most), most / 1e9)))
        self.linear = rows
        self.program = LinearProgram(cost / self.worth, rows, run.check)
        self.seed(_SEEDS)

    def follow_incumbent(self) -> None:
        """Takes the tie tolerance from a new best point, or raises `Rescale`."""
        run, pool = self.run, self.run.pool
        if self._followed == pool.version or not pool.count or self.aimless:
            return
        first, self._followed = self._followed < 0, pool.version
        best = pool.table()[0, 1:]
        slack = 0.0
        if scale.needs_slack(run, pure=run.original.problem.pure):
            slack = scale.search_slack(run.original, best[: run.original.problem.n])
        if scale.is_too_wide(run, slack):
            raise Rescale(self._near)
        if first or not scale.is_too_wide(run, 0.0):
            run.proof.set_ties(pool.step, slack)
        if self.curves is not None and not (self._is_near(best) or run.proof.proved):
            unit, cost = self._units(self._form.completed(best)), np.abs(self._form.cost)
            shrunk = (self.unit > _STALE * np.maximum(unit, 1.0)).any()
            before, now = (cost * self.unit).max(), (cost * unit).max()
            if before > _STALE * now or (shrunk and before >= now):
                raise Rescale(best)

    def _is_near(self, x: Floats) -> bool:
        return self._near is not None and np.array_equal(x, self._near)

    def _units(self, point: Floats | None) -> Floats:
        """Powers of two near how far each variable moves around a point, or around the anchor."""
        form = self._form
        width = form.upper - form.lower
        units = np.ones(len(width)) if self.curves is None else self.curves.natural_units(point)
        # A variable that bounds a maximum from above moves as the largest term does.
        if form.A.nnz and len(width) > form.n:
            rows = Rows.of(form.A, form.row_lower, form.row_upper)
            added, reach = rows.column >= form.n, np.zeros(len(width))
            largest = rows._replace(entry=rows.entry * ~added).extremes()[1].repeat(rows.lengths)
            np.maximum.at(reach, rows.column[added], largest[added])
            units = np.where(reach > 0, reach, units)
        units = np.where((width > 0) & (width < 1), np.minimum(width, units), units)
        if self.curves is not None:
            # A term that is negligible at the point may matter a few steps away.
            cost = np.abs(form.cost)
            small = ~self.curves.bent & (cost > 0) & (units < 1) & (width > 0)
            least = np.minimum((cost * units).max() / _STALE**2 / cost[small], width[small])
            units[small] = np.clip(least, units[small], 1)
        return np.where(form.integer, 1.0, _into_band(units))

    def seed(self, count: int) -> None:
        for rows in self.curves.seeds(count) if self.curves is not None else ():
            self.program.add(rows)

    def box(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The box of all variables in which the integer ones have these bounds."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.integers], upper[self.integers] = low, high
        return lower, upper

    def solve(self, lower: Floats, upper: Floats, cutoff: float = math.inf) -> float:
        """A bound over the box. ``program.z`` is then a point to cut off or branch on, or None."""
        program = self.program
        # A little beyond the cutoff, so that rounding cannot bring the bound back below it.
        beyond = cutoff - self.constant + tolerances.ROUNDING * (abs(cutoff) + abs(self.constant))
        bound = program.solve(lower, upper, beyond / self.worth)
        if program.unbounded:
            centre = np.clip(self._centre, lower, upper)
            while program.z is None and self._radius < _FARTHEST:
                self._radius *= 2
                # A variable that only bounds a term from above must be able to follow it.
                reach = self._radius ** np.where(self._bent(), 1, 1.5)
                program.solve(np.maximum(lower, centre - reach), np.minimum(upper, centre + reach))
            return -math.inf
        if math.isinf(bound):
            return bound
        bound *= self.worth
        return bound + self.constant - 2 * tolerances.EPS * abs(self.constant)

    def _bent(self) -> np.ndarray:
        return np.ones(len(self.unit), bool) if self.curves is None else self.curves.bent

    def cut(self, z: Floats, least: float = 0.0) -> int:
        """Adds planes that cut a point off, and counts them."""
        if self.curves is None:
            return 0
        return sum(map(self.program.add, self.curves.cuts(z, least)))

    def point(self, z: Floats) -> Floats:
        """The nearest lattice point of the box, in the run's variables."""
        problem = self.run.problem
        x = (z * self.unit)[: problem.n]
        x[self.integers] = x[self.integers].round() + 0.0
        return np.minimum(np.maximum(x, problem.lower), problem.upper)

    def offer(self, z: Floats) -> None:
        self.run.proof.offer(self.point(z))
        self.follow_incumbent()

    def target(self, integers: Floats) -> float:
        """The bound at which nothing more is to be had from these values of the integers."""
        pool = self.run.pool
        if pool.k == 1 and pool.gap >= tolerances.MIXED_FLOOR:
            return pool.cutoff
        table = pool.table()
        twins = table[(table[:, 1 + self.integers] == integers).all(axis=1), 0]
        if len(twins) == 0:
            return pool.cutoff
        margin = max(max(pool.gap, tolerances.MIXED_FLOOR) * abs(twins[0]), pool.slack)
        return min(pool.cutoff, twins[0] - margin)

    def settle(self, integers: Floats, near: Floats | None = None) -> float:
        """Solves the problem with the integers fixed, until its bound reaches `target`."""
        box, program = self.box(integers, integers), self.program
        if self._opaque and self.curves is not None:
            n = self.run.problem.n
            near = np.clip(self._centre if near is None else near, *box)
            near[:n] = local_optimum(self.run, (near * self.unit)[:n]) / self.unit[:n]
            self.offer(near)
            for point in (near, *self._around(near, *box)):
                program.add(self.curves.through(point))
        best, last, idle, self._radius = -math.inf, np.empty(0), 0, 1.0
        first = len(program.rows.lower)
        while idle < 50 + len(self.unit):
            if not (idle or self._opaque):
                program.purge(BRIEF, first)
            bound, z = self.solve(*box, self.run.pool.cutoff), program.z
            idle = 0 if bound > best + 1e-10 * abs(bound) else idle + 1
            best = max(best, bound)
            if z is None or best >= self.run.pool.cutoff:
                break
            self.offer(z)
            self.run.report()
            if self.aimless and self.run.pool.count:
                break
            if best >= self.target(integers) or np.array_equal(z, last):
                break
            if not self.cut(z) and bound > -math.inf:
                break
            last = z
        if not self._opaque:
            program.purge(1, first)
        return best

    def _around(self, z: Floats, lower: Floats, upper: Floats) -> Floats:
        """Points whose planes close the unbounded sides, along which the plane at z is level."""
        wide = np.flatnonzero(self._bent() & np.isinf(upper - lower))
        if not 0 < len(wide) <= _SURROUNDED:
            return np.empty((0, len(z)))
        steps = np.zeros((len(wide) + 1, len(z)))
        steps[:, wide] = np.vstack([np.eye(len(wide)), -np.ones(len(wide))])
        return np.clip(z + steps / 16, lower, upper)

    def forget_objective(self) -> None:
        """From here on any point will do, and the only bounds are -inf and inf."""
        self.program.set_cost(np.zeros(len(self.unit)))
        self.constant = -math.inf

    @property
    def aimless(self) -> bool:
        return self.constant == -math.inf

    def has_ray(self, *, fixed: bool = False) -> bool:
        """Whether the objective falls without end along a line on which every row is straight.

        With ``fixed``, the integer variables stay where they are.
        """
        cost, rows = self.program.cost, self.linear
        if not (cost.any() and np.isinf(self.upper - self.lower).any()):
            return False
        straight = np.ones(len(self.unit), bool)
        if self.curves is not None:
            straight, planes = ~self.curves.bent, self.curves.linear_parts()
            if planes is None:
                return False
            rows = rows.joined(planes)
        if fixed:
            straight[self.integers] = False
        lower, upper = np.where(straight, self.lower, 0.0), np.where(straight, self.upper, 0.0)
        return falling_ray(cost[None], rows, lower, upper, self.run.check) is not None


def _into_band(size: Floats) -> Floats:
    """Powers of two, by which to divide."""
    size = np.where(size > 0, size, 1.0)
    return power_of_two(size / np.clip(size, 1.0, _BAND))
