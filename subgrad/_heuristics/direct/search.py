"""Feeds the strategies with scores, within the limits, from one rank or from all."""

import math
from time import monotonic

from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt
from subgrad._heuristics.direct.domain import Domain
from subgrad._heuristics.direct.portfolio import Portfolio
from subgrad._heuristics.direct.visits import Visits, key_of
from subgrad._run.run import Box, Run, Spread
from subgrad.model.calls import SPENT

#: Seconds for which rank 0 goes on before the ranks meet and a checkpoint may be written.
_STRETCH = 0.5
#: Calls that take fewer seconds than this are not worth a message or a thread.
_CHEAP = 2e-4
#: The most points in one call of a vectorised objective.
_BATCH = 32
#: The most points that are remembered. A strict search ends there; another forgets them.
MOST_POINTS, _FORGET = 2**24, 2**20


def makes_calls(run: Run) -> bool:
    """Whether each evaluation counts towards ``maxfev``. Those of a trace's graph do not."""
    counted = run.options.method == "blackbox" or run.limits.most_calls < math.inf
    return counted or run.problem.objective._python


class DirectSearch:
    """A search of ``box`` that can be taken up again. Unless ``alone``, its use is collective.

    A ``strict`` one never calls a function twice at a point or off the lattice, and is saved in
    checkpoints.
    """

    def __init__(self, run: Run, box: Box, *, strict: bool = False, alone: bool = False) -> None:
        self._run, self._strict, self._alone = run, strict, alone
        executor, options = run.executor, run.options
        self._threads = executor.threads(run) if run.problem.python and not alone else 1
        self._width = 1 if alone else executor.size * self._threads
        # Ranks share the points of a step, and then each calls the function at single points.
        self._batched = strict and executor.size == 1 and options.vectorized
        self._batched &= getattr(run.problem.objective, "batched", None) is not None
        if self._batched:
            self._width = _BATCH
        # A resumed search does not draw the same numbers again.
        seed = options.seed, len(run.state.get("visited", ()))
        domain = Domain(run.problem, box, run.problem.start(), seed)
        self.visits = Visits(run, domain, strict=strict)
        self.visits.resume()
        self.portfolio = Portfolio(self.visits, self._width, self._affordable)
        self._steps = self.portfolio.steps()
        self._waiting: list[Floats] = []
        #: When the search began, the seconds of a call, and when its state is next copied.
        self._begun, self._cost, self._next_save = monotonic(), math.inf, 0.0
        self._most_calls = self._most_points = self._most_effort = self._deadline = math.inf
        #: The effort at the last call of the objective, and how much may pass without another.
        self._called, self._patience = 0.0, math.inf

    def go(self, points: float, seconds: float = math.inf, patience: float = math.inf) -> bool:
        """Visits so many more points, for at most so long. True if none is left unvisited.

        It also ends after an effort of ``patience`` without a call of the objective, and raises
        `Halt` at the limits of the run.
        """
        run, visits = self._run, self.visits
        visits.take_pool()
        if not self._alone:
            spent = run.limits.evaluations()[0] if makes_calls(run) else visits.calls
            spent += sum(run.executor.gather(spent))
            self._most_calls = visits.calls + run.options.maxfev - spent
        self._most_points = visits.points + points
        self._most_effort = visits.effort + 4 * points + 1000
        self._deadline, self._patience = monotonic() + seconds, patience
        if self._alone:
            while (complete := self._stretch(None)) is None:
                pass
            return complete
        try:
            task = visits.read_and_keep
            while (complete := run.executor.lead(run, self._stretch, task, self._threads)) is None:
                if monotonic() >= self._next_save:
                    self._save()
                run.executor.save(run)
                run.poll()
        finally:
            self._save()
        return complete

    def _save(self) -> None:
        begun = monotonic()
        self.visits.save()
        self._next_save = begun + 100 * (monotonic() - begun)

    def _affordable(self) -> float:
        """About how many more points the limits allow."""
        visits, left = self.visits, self._run.limits.time_left()
        pace = (visits.points + 1) / (monotonic() - self._begun + 1e-9)
        return min(self._most_calls - visits.calls, self._most_points - visits.points, left * pace)

    def _stretch(self, spread: Spread | None) -> bool | None:
        """Goes on for a while. Returns None, or else whether every point has been visited."""
        run, visits = self._run, self.visits
        until = monotonic() + _STRETCH
        while (now := monotonic()) < until:
            if not self._waiting:
                if (points := next(self._steps, None)) is None:
                    return self.portfolio.complete
                if len(points) > 1:
                    points = list({key_of(x): x for x in points}.values())
                self._waiting = [x for x in points if key_of(x) not in visits.scores]
            calls = self._most_calls - visits.calls
            room = min(calls, self._most_points - visits.points)
            if room < 1:
                if self.portfolio.nothing_left():
                    return True
                if calls < 1:
                    raise Halt(SPENT)
                return False
            run.poll()
            if (
                now >= self._deadline
                or visits.effort >= min(self._most_effort, self._called + self._patience)
                or len(visits.scores) >= MOST_POINTS
                or run.proof.proved
            ):
                return False
            if self._waiting:
                self._visit(room, spread)
        return None

    def _visit(self, room: float, spread: Spread | None) -> None:
        """Reads some of the waiting points: one here, or several side by side."""
        visits, begun = self.visits, monotonic()
        calls = visits.calls
        if len(visits.scores) >= _FORGET and not self._strict:
            visits.scores.clear()
        # Outside a strict search, each rank has its own share of maxfev to use up.
        dear = self._cost >= _CHEAP or (self._most_calls < math.inf and not self._strict)
        if self._batched:
            points = self._waiting[: int(min(room, self._width))]
            visits.record(points, visits.read_together(points))
        elif spread is not None and self._width > 1 and len(self._waiting) > 1 and dear:
            points = self._waiting[: int(min(room, self._width))]
            visits.record(points, spread([visits.order(x) for x in points]))
        else:
            points = self._waiting[:1]
            visits.record(points, [visits.read(visits.order(points[0]))])
            cost = monotonic() - begun
            self._cost = cost if self._cost == math.inf else 0.8 * self._cost + 0.2 * cost
        del self._waiting[: len(points)]
        if visits.calls > calls:
            self._called = visits.effort
