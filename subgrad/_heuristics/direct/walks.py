"""Strategies made of descents and random moves. None of them ends."""

import itertools
import math

from subgrad._base.arrays import Floats
from subgrad._heuristics.direct.descent import Walker
from subgrad._heuristics.direct.domain import Domain
from subgrad._heuristics.direct.visits import FEASIBLE, Score, Steps, Visits, together

#: The shortest steps of continuous variables, as shares of their ranges.
FINE, COARSE = 1e-9, 1e-3
#: Swaps, reversals, and insertions of one, two or three entries in either direction.
_KINDS = (0, 0, 0, 1, 1, 1, 2, 3, 2, 3, 4, 5, 6, 7)


def neighbour(domain: Domain, x: Floats) -> Floats:
    """A random move of any kind, whose length is uniform on a logarithmic scale."""
    random = domain.random
    j = random.choice(domain.movable)
    if domain.groups and random.random() * len(domain.movable) >= 0.7 * len(domain.plain):
        group = random.choice(domain.groups)
        a, b = sorted(random.sample(range(len(group)), 2))
        return domain.rearranged(x, group, random.choice(_KINDS), a, b)
    while True:
        span = domain.span[j]
        shortest = 1.0 if domain.integer[j] else 1e-4 * span
        step = random.choice((-1, 1)) * shortest * max(0.5 * span / shortest, 1) ** random.random()
        if x[j] == (domain.upper[j] if step > 0 else domain.lower[j]):
            step = -step
        x = domain.assigned(x, j, x[j] + step)
        if random.random() < 0.7:
            return x
        j = random.choice(domain.movable)


def polish(visits: Visits, width: int) -> Steps[None]:
    """Descends from each new best point, and in between moves its variables far, one at a time."""
    domain, reach, plain = visits.domain, 0.25, set(visits.domain.plain)
    # The far values of a variable follow the golden ratio, which leaves no wide gaps.
    phases = domain.rng.random(len(domain.span))

    def jump(j: int) -> Steps[None]:
        x, least = visits.best, visits.least
        if j not in plain or (domain.integer[j] and domain.span[j] < 3):
            y = neighbour(domain, neighbour(domain, x) if domain.random.random() < 0.5 else x)
            if (yield from visits.score(y)) == visits.least:
                visits.best = y
            return
        found: list[tuple[Score, int, Floats]] = []
        for k in range(4):
            phases[j] = (phases[j] + 0.6180339887) % 1
            y = domain.assigned(x, j, domain.low[j] + phases[j] * domain.span[j])
            found.append(((yield from visits.score(y)), k, y))
        score, _, y = min(found)
        walker = Walker(visits, y, score, 0.03, COARSE)
        for _ in range(2):
            yield from walker.line(j)
        if walker.score < least and visits.best is not walker.x:
            yield from walker.offer(domain.assigned(visits.best, j, walker.x[j]))
        elif walker.score == visits.least:
            visits.best = walker.x

    while True:
        walker = Walker(visits, visits.best, visits.least, reach, FINE, width)
        for points in walker.descend():
            yield points
            # Another strategy may have found a better point meanwhile.
            if visits.least < walker.score and not any(visits.best is x for x in points):
                walker.x, walker.score = visits.best, visits.least
        while not visits.least < walker.score:
            yield from together(map(jump, domain.rng.permutation(domain.movable).tolist()), width)
        reach = 0.0 if domain.pure else 1e-3


def kicks(visits: Visits) -> Steps[None]:
    """Descends from random changes to a point. When they keep failing, it begins elsewhere."""
    domain, random = visits.domain, visits.domain.random
    for turn in itertools.count():
        x, least, failures = visits.best, visits.least, 0
        if turn % 2:
            x = domain.sample()
            walker = Walker(visits, x, (yield from visits.score(x)), 0.25, COARSE)
            yield from walker.descend(pairs=False)
            x, least = walker.x, walker.score
        while failures < 3 + turn:
            y = x
            for _ in range(random.randint(2, 3 + min(failures, len(domain.movable) // 3))):
                y = neighbour(domain, y)
            walker = Walker(visits, y, (yield from visits.score(y)), 0.02, COARSE)
            # The others adapt first, or the change would just be undone.
            same = [j for j in domain.plain if x[j] == y[j]]
            yield from together(map(walker.line, random.sample(same, len(same))), 1)
            yield from walker.descend(pairs=False)
            failures = 0 if walker.score < least else failures + 1
            if walker.score <= least:
                x, least = walker.x, walker.score


def anneal(visits: Visits) -> Steps[None]:
    """Simulated annealing from the best point, each time for longer."""
    domain, random = visits.domain, visits.domain.random
    length = 20 * len(domain.movable)
    while True:
        x, score, heat = visits.best, visits.least, 0.0
        for k in range(length):
            y = neighbour(domain, x)
            trial = yield from visits.score(y)
            accept = trial <= score
            if not accept and trial[0] == score[0]:
                # The temperature is steered so that a falling share of the rises is accepted.
                rise = trial[1] - score[1]
                heat = heat or 0.1 * rise
                accept = rise < -heat * math.log(1 - random.random())
                heat *= math.exp(0.2 * (0.1 * 0.03 ** (k / length) - accept))
            if accept:
                x, score = y, trial
        length = int(1.5 * length)


def landmarks(visits: Visits) -> Steps[None]:
    """Visits the start and the centre, and two corners unless a point is feasible by then."""
    domain = visits.domain
    centre = domain.low + 0.5 * domain.span
    for points in (domain.start, centre), (domain.high, domain.low):
        yield from visits.score_all(domain.mended(domain.snap(x)) for x in points)
        if visits.least[0] == FEASIBLE:
            return
