"""Descent by moves of one variable, of two, and of the entries of a permutation."""

import math
from collections.abc import Iterator

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._heuristics.direct.visits import CURVED, FEASIBLE, Score, Steps, Visits, together

#: A pass over pairs tries this many for each variable, drawn from at most so many variables.
_PAIRS, _PAIRED = 3, 60


class Walker:
    """A point that takes each better one that it finds. ``width`` moves are tried side by side.

    Its first steps are a share ``reach`` of each range, and those of continuous variables shrink
    to a share ``finest``.
    """

    def __init__(
        self, visits: Visits, x: Floats, score: Score, reach: float, finest: float, width: int = 1
    ) -> None:
        self.visits, self.domain, self.width = visits, visits.domain, width
        self.x, self.score = x, score
        domain = self.domain
        unit = np.where(domain.integer, 1, finest * np.minimum(domain.span, 10 + 10 * np.abs(x)))
        self._unit: list[float] = unit.tolist()
        self._steps: list[float] = np.maximum(reach * domain.span, unit).tolist()

    def offer(self, x: Floats) -> Steps[bool]:
        score = yield from self.visits.score(x)
        if better := score < self.score:
            self.x, self.score = x, score
        return better

    def descend(self, *, pairs: bool = True) -> Steps[None]:
        """Goes on until no move helps."""
        while True:
            yield from self.settle(self.domain.plain)
            before = self.score
            yield from together(self._rearrangements(), self.width)
            if pairs:
                yield from together(self._pairs(), self.width)
                yield from together(self._support_swaps(), self.width)
            if not self.score < before:
                return

    def settle(self, variables: list[int]) -> Steps[None]:
        """Moves these variables one at a time, until the shortest step of each fails."""
        waiting = list(variables)
        while waiting:
            self.domain.random.shuffle(waiting)
            origin, before = self.x, self.score
            yield from together(map(self.line, waiting), self.width)
            if moved := self.score < before:
                yield from self._extend(self.x - origin)
            waiting = [j for j in variables if abs(self._steps[j]) >= self._unit[j]]
            if moved and not waiting and len(variables) > 1:
                waiting = list(variables)

    def line(self, j: int) -> Steps[None]:
        """Tries variable j both ways, with a step that doubles while it helps, then a parabola."""
        x, unit, step = self.x, self._unit[j], self._steps[j]
        step = math.copysign(max(abs(step), unit), step)
        at = best = float(x[j])
        seen, point, least = {at: self.score}, x, self.score
        low, high, integer = self.domain.lower[j], self.domain.upper[j], self.domain.integer[j]

        def attempt(value: float) -> Steps[bool]:
            nonlocal best, point, least
            value = float(min(max(round(value) if integer else value, low), high))
            if value in seen:
                return False
            y = self.domain.assigned(x, j, value)
            seen[value] = score = yield from self.visits.score(y)
            if better := score < least:
                best, point, least = value, y, score
            return better

        if (yield from attempt(at + step)) or (yield from attempt(at + (step := -step))):
            while (yield from attempt(best + 2 * step)):
                step *= 2
        if (vertex := _vertex(seen, best)) is not None and abs(vertex - best) >= 0.5 * unit:
            yield from attempt(vertex)
        # A step below the unit marks a variable that has nothing more to try.
        if point is x:
            self._steps[j] = max(abs(step) / 3, unit) if abs(step) > 1.5 * unit else 0.0
        else:
            self._steps[j] = math.copysign(max(0.5 * abs(best - at), unit), best - at)
            yield from self._merge(x, point, least)

    def _merge(self, origin: Floats, point: Floats, score: Score) -> Steps[None]:
        """Takes a better point. If another move was taken meanwhile, their sum is tried too."""
        other = self.x
        if score < self.score:
            self.x, self.score = point, score
        if other is not origin:
            yield from self.offer(self.domain.snap(other + (point - origin)))

    def _extend(self, move: Floats) -> Steps[None]:
        """Repeats a move that has helped, twice as long each time."""
        if not self.domain.groups:
            while (yield from self.offer(self.domain.mended(self.domain.snap(self.x + move)))):
                move = 2 * move

    def _pairs(self) -> Iterator[Steps[None]]:
        """Moves of two variables, first those whose two steps cost the least on their own."""
        domain, x = self.domain, self.x
        chosen = domain.random.sample(domain.plain, min(len(domain.plain), _PAIRED))
        moves, costs, blocked = [], [], []
        for j in chosen:
            length = (
                1.0 if domain.integer[j] else domain.span[j] * 10 ** -domain.random.uniform(1, 5)
            )
            steps = [s for s in (length, -length) if domain.lower[j] <= x[j] + s <= domain.upper[j]]
            rises = [self._rise(j, s) for s in steps]
            for step, rise, opposite in zip(steps, rises, rises[::-1], strict=True):
                moves.append((j, step))
                # A step that a row blocks would gain about what the opposite one loses.
                guess = -opposite if opposite else domain.slopes[j] * step
                costs.append(guess if rise is None else rise)
                blocked.append(rise is None)
        if len(chosen) < 2 or len(moves) < 2:
            return
        first, second = np.triu_indices(len(moves), 1)
        cost = np.array(costs)
        sums = cost[first] + cost[second]
        for k in np.lexsort([domain.rng.random(len(sums)), sums])[: _PAIRS * len(chosen)].tolist():
            a, b = (first[k], second[k]) if blocked[first[k]] else (second[k], first[k])
            if moves[a][0] != moves[b][0]:
                yield self.pair(*moves[a], *moves[b])

    def _rise(self, j: int, step: float) -> float | None:
        """What a step is known to cost; None if it leads to a worse level or was not tried."""
        y = self.x.copy()
        y[j] += step
        score = self.visits.known(y)
        return score[1] - self.score[1] if score and score[0] == self.score[0] else None

    def pair(self, i: int, step: float, j: int, other: float) -> Steps[None]:
        """Steps two variables. Where that breaks a nonlinear row, j goes on until the row holds."""
        domain, origin = self.domain, self.x
        single = origin.copy()
        single[i] += step
        y = single.copy()
        y[j] += other
        single, y = domain.snap(single), domain.mended(domain.snap(y), (i, j))
        score = yield from self.visits.score(y)
        if self.score[0] == FEASIBLE and score[0] == CURVED:
            last, before = single, (yield from self.visits.score(single))
            for _ in range(3 if domain.integer[j] else 6):
                if not (before[0] == score[0] == CURVED and score < before):
                    break
                # The secant of the violation, a little too far so as to arrive.
                step = 1.0001 * (y[j] - last[j]) * score[1] / (before[1] - score[1])
                step = math.copysign(np.ceil(abs(step)), step) if domain.integer[j] else step
                last, before, y = y, score, domain.assigned(y, j, y[j] + step)
                score = yield from self.visits.score(y)
        if score < self.score:
            self.x, self.score = y, score
            yield from self._extend(y - origin)

    def _rearrangements(self) -> Iterator[Steps[bool]]:
        """Swaps, reversals and insertions. A kind that has helped more is drawn more often.

        A group too large to list its pairs is left to the random moves.
        """
        domain = self.domain
        for group in domain.groups:
            size = len(group)
            count = size * (size - 1) // 2
            orders = [domain.rng.permutation(count) for _ in range(4)] if size <= 300 else []
            first, second = np.triu_indices(size if orders else 0, 1)
            done, wins = [0] * 4, [1] * 4
            while kinds := [kind for kind in range(len(orders)) if done[kind] < count]:
                weights = [(wins[kind] / (done[kind] + size)) ** 2 for kind in kinds]
                [kind] = domain.random.choices(kinds, weights)
                k, before = orders[kind][done[kind]], self.score
                yield self.offer(domain.rearranged(self.x, group, kind, first[k], second[k]))
                done[kind] += 1
                wins[kind] += self.score < before

    def _support_swaps(self) -> Iterator[Steps[None]]:
        """Where a count is full, lets each zero variable take the place of a nonzero one."""
        for count in self.domain.counts:
            held = self.x[count.variables] != 0
            if held.sum() >= count.k:
                inside, outside = count.variables[held], count.variables[~held]
                total = len(inside) * len(outside)
                for k in self.domain.random.sample(range(total), min(total, 10 * len(held))):
                    yield self.swap(inside[k // len(outside)], outside[k % len(outside)])

    def swap(self, i: int, j: int) -> Steps[None]:
        """Zeroes variable i, and seeks a value for j from that of i."""
        domain, y = self.domain, self.x.copy()
        if y[i] == 0 or y[j] != 0 or domain.span[j] == 0:
            return
        y[i], y[j] = 0, y[i]
        y = domain.mended(domain.snap(y), (i, j))
        trial = Walker(self.visits, y, (yield from self.visits.score(y)), 0.2, 1e-3)
        if domain.span[j] > 1 or not domain.integer[j]:
            yield from trial.line(j)
        yield from self.offer(trial.x)


def _vertex(seen: dict[float, Score], best: float) -> float | None:
    """The lowest point of the parabola through the best of a line and its two neighbours."""
    left = max((t for t in seen if t < best), default=None)
    right = min((t for t in seen if t > best), default=None)
    if left is None or right is None or not seen[left][0] == seen[best][0] == seen[right][0]:
        return None
    a, b = best - left, right - best
    p, q = (seen[left][1] - seen[best][1]) * b, (seen[right][1] - seen[best][1]) * a
    vertex = best + 0.5 * (p * b - q * a) / (p + q) if p + q > 0 else math.nan
    return vertex if math.isfinite(vertex) else None
