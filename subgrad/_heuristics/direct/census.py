"""Counts and lists the points of a bounded lattice that keep the known rules."""

import math

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._heuristics.direct.domain import Domain
from subgrad._heuristics.direct.visits import Steps, Visits

#: The number of dives for an estimate, and the most variables for which they are made.
_DIVES, _DIVED = 12, 300


def dive(domain: Domain) -> tuple[Floats | None, float]:
    """Fixes the integers at random, propagating after each.

    Returns the point, or None at a dead end, and the product of the numbers of choices. Its mean
    is about the number of points (Knuth's estimate).
    """
    box: tuple[Floats, Floats] | None = domain.low.copy(), domain.high.copy()
    size = 1.0
    if len(domain.movable) > _DIVED:
        return None, math.inf
    for j in domain.rng.permutation(domain.movable).tolist():
        assert box is not None
        lower, upper = box
        if not domain.integer[j] or lower[j] == upper[j]:
            continue
        choices = int(upper[j] - lower[j]) + 1
        values = domain.random.sample(range(choices), min(choices, 64))
        for tried, value in enumerate(values, 1):  # noqa: B007
            low, high = lower.copy(), upper.copy()
            low[j] = high[j] = lower[j] + value
            if (box := domain.rules.tightened(low, high)) is not None:
                break
        else:
            return None, 0.0
        size *= choices / tried
    assert box is not None
    return domain.mended(domain.snap(0.5 * (box[0] + box[1]))), size


def estimated_size(domain: Domain) -> float:
    """About how many points keep the rules; inf if they cannot be listed."""
    if not domain.listable:
        return math.inf
    if not domain.ruled:
        return math.prod((domain.span + 1).tolist())
    return sum(dive(domain)[1] for _ in range(_DIVES)) / _DIVES


class Census:
    """A depth-first search that passes over the points that have been visited."""

    def __init__(self, visits: Visits) -> None:
        self._visits, domain = visits, visits.domain
        self._boxes = [(domain.lower, domain.upper)]

    @property
    def complete(self) -> bool:
        return not self._boxes

    def steps(self, width: int) -> Steps[None]:
        """A box is dropped only when its points have scores, so the steps can be begun anew."""
        visits, domain, boxes = self._visits, self._visits.domain, self._boxes
        while boxes:
            points: list[Floats] = []
            # The boxes of the points that wait lie on top of the stack.
            while len(points) < min(width, len(boxes)):
                place = len(boxes) - len(points) - 1
                box = domain.rules.tightened(*boxes[place]) if domain.ruled else boxes[place]
                if box is None:
                    del boxes[place]
                elif (wide := box[0] < box[1])[j := wide.argmax()]:
                    middle, above = box[1].copy(), box[0].copy()
                    middle[j] = np.floor(0.5 * (box[0][j] + box[1][j]))
                    above[j] = middle[j] + 1
                    boxes[place : place + 1] = (above, box[1]), (box[0], middle)
                    continue
                elif visits.known(box[0]) is None:
                    points.append(box[0])
                else:
                    del boxes[place]
                yield from visits.idle()
            yield points
            for x in points:
                yield from visits.score(x)
            del boxes[len(boxes) - len(points) :]
