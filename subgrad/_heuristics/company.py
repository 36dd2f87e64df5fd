"""Runs a heuristic before a search and beside it, with one copy for each thread."""

import itertools
from collections.abc import Callable

import numpy as np

from subgrad._heuristics.escort import Escort, Heuristic
from subgrad._heuristics.idle import IdleBounder
from subgrad._run.run import MakeBounder, Run
from subgrad._search.search import Worker

#: Nanoseconds of work between two reports.
_SLICE = 2e7
#: The share of the time that is left which the opening may take.
_OPENING = 0.1
#: It goes on for this many times the work that its best point took.
_PATIENCE = 10


class Company:
    """``make(seed)`` builds a heuristic. The one that opens goes on in the first thread."""

    def __init__(self, run: Run, make: Callable[[int], Heuristic]) -> None:
        self._run, self._make = run, make
        self._seeds = itertools.count(run.options.seed * 2**32 + run.executor.rank * 2**16)
        self._waiting: list[Heuristic] = []

    def open(self, work: float, most: float = 0.0) -> None:
        """Seeks points for about ``work`` nanoseconds, and up to ``most`` while they improve."""
        run, heuristic = self._run, self._next()
        self._waiting.append(heuristic)
        worker = Worker(IdleBounder(run.model, heuristic), run.pool, run.check)
        left = 1e9 * run.limits.time_left()
        work, most = min(work, _OPENING * left), min(most, 2 * _OPENING * left)
        while not run.proof.proved:
            rest = max(work, min(most, _PATIENCE * heuristic.useful)) - heuristic.work
            # Without ``most``, a point is known to come soon, and is waited for.
            if rest <= 0 and (heuristic.offers or most):
                break
            heuristic.run(worker, min(_SLICE, max(rest, 1)), run.proof.bound)
            run.report()
            run.check()

    def beside(self, make: MakeBounder, share: float) -> MakeBounder:
        """Bounders that leave at least ``share`` of their time to the heuristic."""
        return lambda model: Escort(make(model), self._next, share)

    def alone(self) -> None:
        """Seeks points on all threads, until a limit is met or they reach the proof's bound."""
        run = self._run
        seats = run.executor.size * run.once(lambda: run.executor.threads(run))
        run.search(
            "points alone",
            lambda model: IdleBounder(model, self._next()),
            (np.zeros(1), np.full(1, seats - 1.0)),
            lambda _: np.zeros(1),
        )

    def _next(self) -> Heuristic:
        return self._waiting.pop() if self._waiting else self.another()

    def another(self) -> Heuristic:
        # An odd multiplier spreads neighbouring seeds over the generator's states.
        heuristic = self._make(next(self._seeds) * 0x9E3779B97F4A7C15 % 2**64)
        heuristic.allow(self._run.limits.time_left())
        return heuristic
