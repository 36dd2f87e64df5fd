"""A linear program that gains and loses planes. Its bounds are certified here."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._lp.highs import HighsSimplex
from subgrad._lp.rows import Rows
from subgrad._lp.sparse_simplex import Outcome, SparseSimplex
from subgrad._lp.weak_duality import dual_bound

#: In units of work: the interval between checks of the limits, and Python's overhead per solve.
_SLICE, _OVERHEAD = 3e7, 1e5
#: A cost that is safely above the simplex's dual tolerance.
_VISIBLE = 1e-6
#: A multiplier this small beside the largest may be rounding alone.
_NOISE = 1e-12
#: The most entries of a dense system for correcting multipliers.
_DENSE = 10**5


class LinearProgram:
    """Minimises ``cost @ z`` over ``rows`` and a box that changes from one solve to the next.

    The package's own simplex starts much faster than HiGHS. Where its answer cannot be certified
    HiGHS is asked, and if that happens often, HiGHS takes over for good.
    """

    def __init__(self, cost: Floats, rows: Rows, check: Callable[[], None]) -> None:
        self.rows, self._check = rows, check
        self.set_cost(cost)
        self.solves = self.failures = 0
        #: A measure of the time spent, the same on any machine: about a nanosecond each.
        self.work = 0.0
        #: For each row, the last solve in which it had a multiplier; inf if it is to stay.
        self._used = np.full(len(rows.lower), math.inf)
        #: Of the last solve: the point (None without one), the multipliers and reduced costs.
        self.z: Floats | None = None
        self.multipliers, self.reduced = np.zeros(len(rows.lower)), cost
        #: Without a point: whether the program seems unbounded, and how clearly it is infeasible.
        self.unbounded, self.excess = False, 0.0

    def set_cost(self, cost: Floats) -> None:
        self.cost = cost
        self._simplex: SparseSimplex | HighsSimplex = SparseSimplex(cost, self.rows)

    def add(self, rows: Rows) -> int:
        if len(rows.lower):
            self.rows = self.rows.joined(rows)
            self._simplex.extend(self.rows)
            self._used = np.concatenate((self._used, np.full(len(rows.lower), self.solves)))
        return len(rows.lower)

    def pin(self) -> None:
        """Exempts from `purge` the rows that had a multiplier in the last solve."""
        self._used[: len(self.multipliers)][self.multipliers != 0] = math.inf

    def purge(self, age: int, first: int = 0) -> None:
        """Drops planes from row ``first`` on that were unused in ``age`` solves, if many were."""
        kept = self._used >= self.solves - age
        kept[:first] = True
        if len(kept) - np.count_nonzero(kept) > 10 + (len(kept) - first) // 8:
            if isinstance(self._simplex, SparseSimplex):
                self._used[self._simplex.active() & ~kept] = self.solves
                kept |= self._simplex.active()
            self.rows, self._used = self.rows.select(kept), self._used[kept]
            self.multipliers = self.multipliers[kept[: len(self.multipliers)]]
            self._simplex.shrink(self.rows, kept)

    def solve(self, lower: Floats, upper: Floats, cutoff: float = math.inf) -> float:
        """A certified bound over the box: inf if it holds no point, -inf if nothing is certain.

        A bound of at least ``cutoff`` need not be the best, and comes without a point.
        """
        self.solves += 1
        self.unbounded = False
        highs = self._simplex
        if isinstance(highs, SparseSimplex):
            bound = self._solve_own(highs, lower, upper, cutoff)
            if bound > -math.inf:
                return bound
            highs = HighsSimplex(self.cost, self.rows, self._check)
        before = highs.work
        outcome = highs.solve(lower, upper)
        self.work += highs.work - before
        self.unbounded = highs.unbounded
        if highs is not self._simplex and not self.unbounded:
            self.failures += 1
            if self.failures > 10 + self.solves / 8:
                self._simplex = highs
            else:
                self.set_cost(self.cost)
        bound = self._certify(outcome, highs, lower, upper)
        if bound == -math.inf and self.z is not None:
            return self._refine(self.z, lower, upper)
        return bound

    def _refine(self, point: Floats, lower: Floats, upper: Floats) -> float:
        """Cancels reduced costs that face an infinite bound, and are too small for a simplex.

        With K times those added to the cost, the multipliers leave -K times them. The mean of both
        sets of multipliers, weighted K to 1, leaves nothing.
        """
        left = self.reduced * np.isinf(np.where(self.reduced > 0, lower, upper))
        if not 0 < (size := np.abs(left).max()) < _VISIBLE:
            return -math.inf
        highs = HighsSimplex(self.cost + left / size * _VISIBLE, self.rows, self._check)
        outcome = highs.solve(lower, upper)
        self.work += highs.work
        if outcome != Outcome.SOLVED:
            return -math.inf
        share = size / (size + _VISIBLE)
        y = (1 - share) * self.multipliers + share * highs.multipliers
        return self._bound(y, self.cost, (lower, upper), point)

    def _bound(self, y: Floats, cost: Floats, box: tuple[Floats, Floats], point: Floats) -> float:
        """The bound that the multipliers y prove."""
        bound, self.reduced = dual_bound(self.rows, y, cost, *box, point)
        for repaired in self._repairs(y, cost, box) if bound == -math.inf else ():
            found, reduced = dual_bound(self.rows, repaired, cost, *box, point)
            if found > bound:
                y, bound, self.reduced = repaired, found, reduced
                break
        self.multipliers = y
        np.maximum(self._used, self.solves, out=self._used, where=y != 0)
        return bound

    def _repairs(self, y: Floats, cost: Floats, box: tuple[Floats, Floats]) -> Iterator[Floats]:
        """Nearby multipliers, for when rounding in y tilts a variable toward an infinite bound."""
        yield np.where(np.abs(y) > _NOISE * np.abs(y).max(initial=0), y, 0.0)
        # The least relative change that cancels the small reduced costs of unbounded variables.
        used = y != 0
        terms = self.rows.select(used).scaled(y[used]).matrix(len(cost))
        reduced, sizes = cost - terms.sum(axis=0), np.abs(cost) + abs(terms).sum(axis=0)
        # A reduced cost may be small beside its own terms, or have only tiny terms.
        small = (np.abs(reduced) < _VISIBLE * sizes) | (sizes < _VISIBLE * sizes.max())
        toward = np.isinf(np.where(reduced > 0, *box)) | (np.abs(reduced) < _VISIBLE * sizes)
        small &= toward & np.isinf(box[1] - box[0]) & (sizes > 0)
        if 0 < np.count_nonzero(small) * np.count_nonzero(used) <= _DENSE:
            system = terms[:, np.flatnonzero(small)].toarray() / sizes[small]
            y = y.copy()
            y[used] *= 1 + np.linalg.lstsq(system.T, reduced[small] / sizes[small])[0]
            yield y

    def _solve_own(
        self, simplex: SparseSimplex, lower: Floats, upper: Floats, cutoff: float
    ) -> float:
        before, outcome = simplex.work, int(Outcome.UNFINISHED)
        most = simplex.pivots + 1000 + 10 * (len(lower) + len(self._used))
        while outcome == Outcome.UNFINISHED and simplex.pivots < most:
            self._check()
            outcome = simplex.solve(lower, upper, cutoff + 1e-9 * abs(cutoff), _SLICE)
        self.work += simplex.work - before + _OVERHEAD
        bound = self._certify(outcome, simplex, lower, upper)
        if outcome == Outcome.CUT_OFF and bound < cutoff:
            return self._solve_own(simplex, lower, upper, math.inf)
        return bound

    def _certify(
        self, outcome: int, simplex: SparseSimplex | HighsSimplex, lower: Floats, upper: Floats
    ) -> float:
        self.z = simplex.point if outcome == Outcome.SOLVED else None
        if outcome >= Outcome.UNFINISHED:
            return -math.inf
        y, box = simplex.multipliers, (lower, upper)
        if outcome != Outcome.EMPTY:
            return self._bound(y, self.cost, box, simplex.point)
        self.excess = self._bound(y, np.zeros(len(lower)), box, np.clip(simplex.point, *box))
        return math.inf if self.excess > 0 else -math.inf
