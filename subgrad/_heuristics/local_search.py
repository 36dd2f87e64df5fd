"""Local search, as other solvers use it. It assumes nothing of the functions."""

from collections.abc import Callable, Iterable, Iterator

from subgrad._base.arrays import Floats
from subgrad._heuristics.direct.search import DirectSearch
from subgrad._run.run import Box, Run

#: The search ends after this many points, and more for each variable, or this many seconds.
_POINTS, _FOR_EACH, _SECONDS = 1000, 200, 30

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


def iterated_search(run: Run, box: Box, *, calls: float | None = None) -> None:
    """Offers the points of a short direct search, on this rank alone.

    It calls the functions at no more than ``calls`` points, and is done sooner if the box is.
    """
    search = DirectSearch(run, box, alone=True)
    search.go(_POINTS + _FOR_EACH * run.problem.n if calls is None else calls, _SECONDS)
