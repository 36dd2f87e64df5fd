"""Local search over the integer variables. It assumes nothing of the functions."""

from collections.abc import Callable, Iterable, Iterator
from time import monotonic

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Box, Run

#: The search ends after this many evaluations, and more for each variable, or this many seconds.
_EVALUATIONS, _FOR_EACH, _SECONDS = 10000, 500, 30

#: The step of each variable that moves.
Move = dict[int, int]
#: Points are ranked by their violation of the rows first, and by their value second.
Score = tuple[float, float]


def sweep(
    score: Callable[[Floats], Score], x: Floats, least: Score, moves: Iterable[Move], box: Box
) -> tuple[Floats, Score]:
    """Takes each move that lowers the score of x, with a length that doubles while it does."""
    for move in moves:
        length = 1
        while all(box[0][j] <= x[j] + length * step <= box[1][j] for j, step in move.items()):
            trial = x.copy()
            for j, step in move.items():
                trial[j] += length * step
            if not (value := score(trial)) < least:
                break
            x, least, length = trial, value, 2 * length
    return x, least


def unit_moves(variables: Iterable[int]) -> Iterator[Move]:
    return ({j: step} for j in variables for step in (1, -1))


def iterated_search(run: Run, box: Box) -> None:
    """Offers the points of descents from the incumbent and from random changes to it."""
    problem, rng = run.problem, np.random.default_rng(run.options.seed)
    movable = np.flatnonzero(problem.integer & (box[0] < box[1]))
    if len(movable) == 0:
        return
    far = tolerances.LARGEST_INTEGER
    box = np.maximum(box[0], -far), np.minimum(box[1], far)
    blocks = [rows for rows in (problem.rows, *problem.nonlinear) if rows is not None]
    lower = np.concatenate([[], *(rows.lower for rows in blocks)])
    upper = np.concatenate([[], *(rows.upper for rows in blocks)])
    left = _EVALUATIONS + _FOR_EACH * len(movable)

    def score(x: Floats) -> Score:
        nonlocal left
        left -= 1
        if left % 64 == 0:
            run.poll()
        if run.model.is_feasible(x):
            return 0.0, run.pool.add(x, run.model.objective.value(x))
        rows, curves = problem.rows, run.model.constraints
        values = np.append(
            [] if rows is None else rows.A @ x, [] if curves is None else curves.values(x)
        )
        excess = np.maximum(lower - values, values - upper).clip(min=0).sum()
        return (max(excess, 1e-300) if excess >= 0 else np.inf), np.inf

    def descend(x: Floats) -> tuple[Floats, Score]:
        least, before = score(x), None
        while least != before and left > 0:
            # Where rows may block unit steps, two variables move at once.
            pairs = rng.choice(movable, (6 * len(movable) * bool(blocks), 2))
            moves = [*unit_moves(rng.permutation(movable)), *({i: 1, j: -1} for i, j in pairs)]
            before = least
            x, least = sweep(score, x, least, moves, box)
        return x, least

    start = np.clip(run.pool.table()[0, 1:] if run.pool.count else problem.start(), *box)
    best, least = descend(np.where(problem.integer, np.rint(start), start))
    end, failures = monotonic() + _SECONDS, 0
    while left > 0 and monotonic() < end:
        x = best.copy()
        count = min(2 + int(rng.integers(1 + min(failures, len(movable) // 2))), len(movable))
        for j in rng.choice(movable, count, replace=False):
            reach = 2 ** rng.integers(1, 6)
            low, high = max(box[0][j], x[j] - reach), min(box[1][j], x[j] + reach)
            x[j] = rng.integers(int(low), int(high) + 1)
        x, value = descend(x)
        failures = 0 if value < least else failures + 1
        if value <= least:
            best, least = x, value
