"""What is known without a call: the box, the linear rows, the counts and the distinct groups."""

import dataclasses
import math
import random
from collections.abc import Sequence

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Flags, Floats
from subgrad._heuristics.direct.mending import Mender
from subgrad._run.run import Box
from subgrad.model.compiled import Model
from subgrad.model.problem import Problem

#: Continuous variables are projected onto rows of at most this many entries, zeros included.
_DENSE = 20_000
#: After a move, this many changes may be made to meet the rows.
_CHANGES = 12
#: A census holds a box for each variable that it has fixed: at most this many bounds.
_LISTED = 2**22


class Domain:
    """Moves points about, and mends the rules that a move breaks."""

    def __init__(self, problem: Problem, box: Box, start: Floats, seed: Sequence[int]) -> None:
        self.rng = np.random.default_rng(seed)
        #: Single numbers come ten times faster from this generator.
        self.random = random.Random(int(self.rng.integers(2**63)))
        far = tolerances.LARGEST_INTEGER
        self.lower, self.upper = np.clip(-far, *box), np.clip(far, *box)
        self.integer, self.pure = problem.integer, problem.pure
        bounded = bool((np.abs(box) <= far).all())
        self.start = self.snap(start)
        # Random points are drawn from a part of the box, where that has no end.
        reach = np.ceil(np.maximum(10, 2 * np.abs(self.start)))
        self.low = np.where(box[0] < -far, np.maximum(self.start - reach, self.lower), self.lower)
        self.high = np.where(box[1] > far, np.minimum(self.start + reach, self.upper), self.upper)
        self.span = self.high - self.low
        self.movable: list[int] = np.flatnonzero(self.span > 0).tolist()
        #: Whether the points are finitely many, and a census can reach them all.
        self.listable = bounded and bool(self.integer[self.movable].all())
        self.listable &= problem.n * len(self.movable) <= _LISTED

        self.counts = problem.counts
        self._zeroable = set(np.flatnonzero((self.lower <= 0) & (self.upper >= 0)).tolist())
        groups = [group[self.span[group] > 0] for group in problem.distinct]
        #: The variables of each distinct group that are not fixed.
        self.groups = [group for group in groups if len(group) > 1]
        self._distinct = problem.distinct
        self._group_of = {j: group for group in self.groups for j in group.tolist()}
        #: The variables that are not part of a permutation.
        self.plain = [j for j in self.movable if not self._permuted(j)]

        self.rows = problem.rows
        #: A guess at the objective's slopes near the best point, kept up where there are rows.
        self.slopes = np.zeros(problem.n)
        self.ruled = bool(self.rows or self.counts or problem.distinct)
        self.rules = Model(dataclasses.replace(problem, nonlinear=()))
        if self.rows is not None:
            draw = self.random.getrandbits(63)
            self._mender = Mender(self.rows, self.lower, self.upper, self.integer, draw)
            self._frozen = ~np.isin(np.arange(problem.n), self.plain)
            small = not self.pure and math.prod(self.rows.A.shape) <= _DENSE
            self._dense = self.rows.A.toarray() if small else None

    def _permuted(self, j: int) -> bool:
        return j in self._group_of and self.span[j] < len(self._group_of[j])

    def widen(self) -> None:
        """Doubles the range of random points, where the box leaves room."""
        half = np.ceil(0.5 * self.span)
        self.low, self.high = self.snap(self.low - half), self.snap(self.high + half)
        self.span = self.high - self.low

    def snap(self, x: Floats) -> Floats:
        """The nearest lattice points in the box. A NaN goes to a bound."""
        x = np.fmin(np.fmax(x, self.lower), self.upper)
        return np.rint(x) if self.pure else np.where(self.integer, np.rint(x), x)

    def holds(self, x: Floats) -> bool:
        return self.rules.is_feasible(x)

    def violation(self, x: Floats) -> float:
        total: float = 0.0 if self.rows is None else self._mender.violation(x)
        for count in self.counts:
            total += max(int(np.count_nonzero(x[count.variables])) - count.k, 0)
        return float(total + sum(len(g) - len(set(x[g].tolist())) for g in self._distinct))

    def sample(self) -> Floats:
        """A random point, mended as far as that is easy."""
        x = self.snap(self.low + self.rng.random(len(self.low)) * (self.span + self.integer)
                      - 0.5 * self.integer)  # fmt: skip
        return self.mended(x)

    def assigned(self, x: Floats, j: int, value: float) -> Floats:
        """A copy of x with variable j as near to ``value`` as it can be, and the others mended."""
        value = min(max(value, self.lower[j]), self.upper[j])
        y = x.copy()
        y[j] = round(value) if self.integer[j] else value
        if not self.ruled:
            return y
        if (group := self._group_of.get(j)) is not None:
            for other in group[x[group] == y[j]].tolist():
                if other != j:
                    y[other] = min(max(x[j], self.lower[other]), self.upper[other])
        return self.mended(y, (j,))

    def rearranged(self, x: Floats, group: np.ndarray, kind: int, a: int, b: int) -> Floats:
        """Swaps (0), reverses (1) or rotates (2 and up) from place a to place b > a of a group."""
        y, places = x.copy(), group[a : b + 1]
        part = x[places]
        if kind == 0:
            y[places[0]], y[places[-1]] = part[-1], part[0]
        elif kind == 1:
            y[places] = part[::-1]
        else:
            # Kinds 2 and 3 move one entry to the other end, 4 and 5 two, and so on.
            cut = (kind // 2) * (1 if kind % 2 else -1) % len(part)
            y[places] = np.concatenate([part[cut:], part[:cut]])
        return np.minimum(np.maximum(y, self.lower), self.upper)

    def mended(self, x: Floats, kept: Sequence[int] = ()) -> Floats:
        """Changes x, but for the ``kept`` variables, towards a point that keeps the rules."""
        if self.holds(x):
            return x
        for group in self.groups:
            self._separate(x, group, kept)
        self._thin(x, kept)
        if self.rows is not None:
            self._meet_rows(x, kept)
        return x

    def _separate(self, x: Floats, group: np.ndarray, kept: Sequence[int]) -> None:
        """Gives each repeated entry of a group the nearest value that is free."""
        used, seen = set(x[group].tolist()), set()
        if len(used) == len(group):
            return
        for j in sorted(self.rng.permutation(group).tolist(), key=lambda j: j not in kept):
            if (value := x[j]) in seen:
                nearby = (value + s * d for d in range(1, len(group) + 1) for s in (1, -1))
                free = (v for v in nearby if v not in used and self.lower[j] <= v <= self.upper[j])
                x[j] = next(free, value)
                used.add(x[j])
            seen.add(x[j])

    def _thin(self, x: Floats, kept: Sequence[int]) -> None:
        """Zeroes what a count has too many of: at random after a move, or else the smallest."""
        for count in self.counts:
            held = count.variables[x[count.variables] != 0]
            if (excess := len(held) - count.k) > 0:
                order = self.rng.random(len(held)) if kept else np.abs(x[held])
                ranked = held[order.argsort()].tolist()
                x[[j for j in ranked if j not in kept and j in self._zeroable][:excess]] = 0

    def _meet_rows(self, x: Floats, kept: Sequence[int]) -> None:
        frozen = self._frozen.copy()
        for j in kept:
            frozen[j] = True
        for count in self.counts:
            if np.count_nonzero(own := x[count.variables]) >= count.k:
                frozen[count.variables] |= own == 0
        changes = _CHANGES if kept else _CHANGES + 2 * len(self.plain)
        self._mender.mend(x, frozen, self.slopes, changes)
        if self._dense is not None and self._mender.violation(x) > 1e-9:
            self._project(x, self._dense, ~(frozen | self.integer))

    def _project(self, x: Floats, A: Floats, free: Flags) -> None:
        """Meets several rows at once by the shortest change of the ``free`` variables."""
        assert self.rows is not None
        active = self.rows.lower == self.rows.upper
        for _ in range(4):
            lack = np.clip(activity := A @ x, self.rows.lower, self.rows.upper) - activity
            if not free.any() or not 1e-9 < np.abs(lack).max() < np.inf:
                return
            active |= lack != 0
            x[free] += np.linalg.lstsq(A[np.ix_(active, free)], lack[active], rcond=None)[0]
            free &= (self.lower <= x) & (x <= self.upper)
            x[:] = self.snap(x)
