"""What is known without a call: the box, the linear rows, the counts and the distinct groups."""

import dataclasses
import math
import random
from collections.abc import Sequence

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Box
from subgrad.model.compiled import Model
from subgrad.model.problem import Problem

#: Rows with at most this many entries, zeros included, are kept dense.
_DENSE = 200_000
#: A repair changes at most this many variables, and each is the best of a few at random.
_CHANGES, _TRIED = 8, 6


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
        #: Whether the points are finitely many, and all within reach.
        self.listable = bounded and bool(self.integer[self.movable].all())

        self.counts = problem.counts
        groups = [group[self.span[group] > 0] for group in problem.distinct]
        #: The variables of each distinct group that are not fixed.
        self.groups = [group for group in groups if len(group) > 1]
        self._distinct = problem.distinct
        self._group_of = {j: group for group in self.groups for j in group.tolist()}
        #: The variables that are not part of a permutation.
        self.plain = [j for j in self.movable if not self._permuted(j)]

        self.rows = problem.rows
        self.ruled = bool(self.rows or self.counts or problem.distinct or not bounded)
        self.rules = Model(dataclasses.replace(problem, nonlinear=()))
        if self.rows is not None:
            A = self.rows.A
            self._A = A.toarray() if math.prod(A.shape) <= _DENSE else A
            self._columns = self._A.T if self._A is not A else A.T.tocsr()
            self._weights = 1 / np.maximum(abs(A).max(axis=1).toarray().ravel(), 1e-300)
            self._sides = self.rows.lower, self.rows.upper

    def _permuted(self, j: int) -> bool:
        return j in self._group_of and self.span[j] < len(self._group_of[j])

    def snap(self, x: Floats) -> Floats:
        """The nearest lattice points in the box. A NaN goes to a bound."""
        x = np.fmin(np.fmax(x, self.lower), self.upper)
        return np.rint(x) if self.pure else np.where(self.integer, np.rint(x), x)

    def holds(self, x: Floats) -> bool:
        """Whether a lattice point of the box keeps the rules."""
        return not self.ruled or self.rules.is_feasible(x)

    def violation(self, x: Floats) -> float:
        total = 0.0 if self.rows is None else np.abs(self._lack(self._A @ x)) @ self._weights
        for count in self.counts:
            total += max(np.count_nonzero(x[count.variables]) - count.k, 0)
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
                free = [j for j in held if j not in kept and self.lower[j] <= 0 <= self.upper[j]]
                self.random.shuffle(free)
                if not kept:
                    free.sort(key=lambda j: abs(x[j]))
                x[free[:excess]] = 0

    def _lack(self, activity: Floats) -> Floats:
        return np.minimum(np.maximum(activity, self._sides[0]), self._sides[1]) - activity

    def _meet_rows(self, x: Floats, kept: Sequence[int]) -> None:
        """Moves one variable at a time to where a broken row holds, while the violation falls."""
        assert self.rows is not None
        A, activity = self.rows.A, self._A @ x
        lack, misses = self._lack(activity), 0
        for _ in range(_CHANGES if kept else _CHANGES + len(self.movable)):
            excess = np.abs(lack) * self._weights
            if excess[i := excess.argmax()] <= 1e-9 or misses == 2:
                break
            first, last = A.indptr[i : i + 2].tolist()
            places = self.random.sample(range(first, last), min(_TRIED, last - first))
            places = [
                k for k in places if (j := A.indices[k]) not in kept and not self._permuted(j)
            ]
            if not places:
                misses += 1
                continue
            js, steps = A.indices[places], lack[i] / A.data[places]
            # An inequality is met by rounding away from x, and an equation by the nearest.
            slack = 0.4999999 if self._sides[0][i] < self._sides[1][i] else 0.0
            steps = np.where(self.integer[js], np.rint(steps + slack * np.sign(steps)), steps)
            values = np.minimum(np.maximum(x[js] + steps, self.lower[js]), self.upper[js])
            columns = self._columns[js]
            columns = columns if isinstance(columns, np.ndarray) else columns.toarray()
            activities = activity + (values - x[js])[:, None] * columns
            lacks = self._lack(activities)
            totals = np.abs(lacks) @ self._weights
            for count in self.counts:
                if np.count_nonzero(x[count.variables]) >= count.k:
                    totals[(x[js] == 0) & (js[:, None] == count.variables).any(axis=1)] = np.inf
            if totals[best := totals.argmin()] < excess.sum():
                x[js[best]], activity, lack = values[best], activities[best], lacks[best]
            else:
                misses += 1
        if not self.pure and isinstance(self._A, np.ndarray):
            self._project(x, kept)

    def _project(self, x: Floats, kept: Sequence[int]) -> None:
        """Meets several rows at once by the shortest change of the continuous variables."""
        free, active = ~self.integer & (self.span > 0), self._sides[0] == self._sides[1]
        free[list(kept)] = False
        for count in self.counts:
            free[count.variables] &= x[count.variables] != 0
        for _ in range(4):
            lack = self._lack(self._A @ x)
            if not free.any() or not 1e-9 < np.abs(lack).max() < np.inf:
                return
            active |= lack != 0
            x[free] += np.linalg.lstsq(self._A[np.ix_(active, free)], lack[active], rcond=None)[0]
            free &= (self.lower <= x) & (x <= self.upper)
            x[:] = self.snap(x)
