"""An iterated local search over the integer variables, which assumes nothing of the functions."""

from collections.abc import Iterator
from time import monotonic

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Run

#: The search ends after this many evaluations, and more for each variable, or this many seconds.
_EVALUATIONS, _FOR_EACH, _SECONDS = 10000, 500, 30


def descend(run: Run, box: tuple[Floats, Floats], rng: np.random.Generator) -> None:
    """Offers the points of descents from the incumbent and from random changes to it."""
    movable = np.flatnonzero(run.problem.integer & (box[0] < box[1]))
    if len(movable) == 0:
        return
    walk = _Walk(run, box, movable, rng)
    start = np.clip(run.pool.table()[0, 1:] if run.pool.count else run.problem.start(), *box)
    best = np.where(run.problem.integer, np.rint(start), start)
    best, least = walk.downhill(best)
    end, failures = monotonic() + _SECONDS, 0
    while walk.left > 0 and monotonic() < end:
        x = best.copy()
        count = min(2 + int(rng.integers(1 + min(failures, len(movable) // 2))), len(movable))
        for j in rng.choice(movable, count, replace=False):
            reach = 2 ** rng.integers(1, 6)
            low, high = max(box[0][j], x[j] - reach), min(box[1][j], x[j] + reach)
            x[j] = rng.integers(int(low), int(high) + 1)
        x, score = walk.downhill(x)
        failures = 0 if score < least else failures + 1
        if score <= least:
            best, least = x, score


class _Walk:
    """Points are ranked by their violation of the rows first, and by their value second."""

    def __init__(
        self, run: Run, box: tuple[Floats, Floats], movable: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.run, self.movable, self.rng = run, movable, rng
        self.lower = np.maximum(box[0], -tolerances.LARGEST_INTEGER)
        self.upper = np.minimum(box[1], tolerances.LARGEST_INTEGER)
        self.left = _EVALUATIONS + _FOR_EACH * len(movable)
        problem = run.problem
        blocks = [*([] if problem.rows is None else [problem.rows]), *problem.nonlinear]
        self.constrained = bool(blocks)
        self.sides = [np.concatenate([[], *(getattr(c, s) for c in blocks)]) for s in _SIDES]

    def score(self, x: Floats) -> tuple[float, float]:
        run, self.left = self.run, self.left - 1
        if self.left % 64 == 0:
            run.progress()
        if run.model.is_feasible(x):
            run.pool.add(x, value := run.model.objective.value(x))
            return 0.0, value
        rows, curves = run.problem.rows, run.model.constraints
        values = np.append(
            [] if rows is None else rows.A @ x, [] if curves is None else curves.values(x)
        )
        excess = np.maximum(self.sides[0] - values, values - self.sides[1]).clip(min=0).sum()
        return (max(excess, 1e-300) if excess >= 0 else np.inf), np.inf

    def moves(self) -> Iterator[dict[int, int]]:
        """Unit steps and then, where rows may block those, steps of two variables."""
        for j in self.rng.permutation(self.movable):
            yield from ({j: 1}, {j: -1})
        if self.constrained:
            for i, j in self.rng.choice(self.movable, (6 * len(self.movable), 2)):
                yield {i: 1, j: -1}

    def downhill(self, x: Floats) -> tuple[Floats, tuple[float, float]]:
        least, improved = self.score(x), True
        while improved and self.left > 0:
            improved = False
            for move in self.moves():
                length = 1
                while all(
                    self.lower[j] <= x[j] + length * step <= self.upper[j]
                    for j, step in move.items()
                ):
                    trial = x.copy()
                    for j, step in move.items():
                        trial[j] += length * step
                    if not (score := self.score(trial)) < least:
                        break
                    x, least, improved, length = trial, score, True, 2 * length
        return x, least


_SIDES = ("lower", "upper")
