"""Lets the strategies take turns. One that has lately improved the best point gets more."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from subgrad._base.arrays import Floats
from subgrad._heuristics.direct import evolution, quadratic, walks
from subgrad._heuristics.direct.census import Census, dive, estimated_size
from subgrad._heuristics.direct.visits import RULED_OUT, Steps, Visits, together


@dataclass
class Strategy:
    steps: Steps[None]
    #: Its weight when it gains nothing.
    floor: float
    #: Its recent gain for a unit of effort, and its effort so far divided by its weights.
    rate: float = 0.0
    clock: float = 0.0


class Portfolio:
    """``affordable`` tells how many more points the limits will allow."""

    def __init__(self, visits: Visits, width: int, affordable: Callable[[], float]) -> None:
        self._visits, self._width, self._affordable = visits, width, affordable
        self._census = Census(visits)
        #: About how many points keep the known rules.
        self.size = math.inf

    @property
    def complete(self) -> bool:
        """Whether every point that keeps the known rules has been visited."""
        return self._visits.domain.listable and self._census.complete

    def steps(self) -> Steps[None]:
        """Ends only when no point is left within reach."""
        visits, domain, width = self._visits, self._visits.domain, self._width
        yield from walks.landmarks(visits)
        for _ in range(20):
            if visits.least[0] == RULED_OUT and (x := dive(domain)[0]) is not None:
                yield from visits.score(x)
            yield []
        self.size = estimated_size(domain)
        listing = self._census.steps(width)
        if not domain.movable:
            yield from listing
            return
        strategies, turn = self._strategies(), 10 + 2 * len(domain.movable) + 4 * width
        # The first descent has a head start.
        for other in strategies[1:]:
            other.clock = 4 * turn
        while not self._census.complete:
            strategy = min(strategies, key=lambda s: s.clock)
            if domain.rows is not None:
                domain.slopes = quadratic.slopes_at_best(visits)
            before, points, begun = visits.least, visits.points, visits.effort
            yield from self._turn(strategy.steps, turn)
            effort, after = visits.effort - begun, visits.least
            gain = before[1] - after[1] if before[0] == after[0] else 0.0
            for other in strategies:
                other.rate *= 0.9 if before[0] == after[0] else 0.0
            strategy.rate = 0.7 * strategy.rate + min(gain, 1e300) / effort
            total = sum(other.rate for other in strategies) or 1.0
            # A turn that finds only known points has taken time for nothing.
            found = visits.points - points
            wasted = 3 * max(effort - 2 * found, 0)
            strategy.clock += (effort + wasted) / (strategy.floor + strategy.rate / total)
            if not found and strategy is strategies[0]:
                domain.widen()
            if domain.listable:
                yield from self._turn(listing, effort * self._share(found, effort))

    def nothing_left(self) -> bool:
        """Whether a short census finds every point visited. It makes no call."""
        if not self._visits.domain.listable:
            return False
        census = Census(self._visits)
        effort = 10 * len(self._visits.scores) + 100
        return not any(self._turn(census.steps(1), effort)) and census.complete

    def _share(self, found: int, effort: float) -> float:
        """The effort of the census, beside that of a turn which has ``found`` new points."""
        visits = self._visits
        left = self.size - len(visits.scores)
        if self.size and left <= self._affordable():
            return 8.0 if len(visits.scores) > 100 * len(visits.domain.movable) else 1.0
        return 1.0 if found < 0.05 * effort or visits.least[0] == RULED_OUT else 0.0

    def _turn(self, steps: Steps[None], effort: float) -> Steps[None]:
        end = self._visits.effort + effort
        points: list[Floats] | None
        while self._visits.effort < end and (points := next(steps, None)) is not None:
            yield points

    def _strategies(self) -> list[Strategy]:
        visits, domain, width = self._visits, self._visits.domain, self._width
        strategies = [
            Strategy(walks.polish(visits, width), 0.2),
            Strategy(together([walks.kicks(visits) for _ in range(width)], width), 0.1),
            Strategy(together([walks.anneal(visits) for _ in range(width)], width), 0.1),
        ]
        # Models of a continuum are of little use where most variables have two values.
        graded = sum(domain.span[j] > 1 or not domain.integer[j] for j in domain.plain)
        if 2 * graded > len(domain.plain):
            if len(domain.plain) <= evolution.MOST_VARIABLES:
                strategies.append(Strategy(evolution.evolve(visits, width), 0.3))
            if len(domain.plain) <= quadratic.MOST_VARIABLES:
                strategies.append(Strategy(quadratic.follow_model(visits, width), 0.1))
        return strategies
