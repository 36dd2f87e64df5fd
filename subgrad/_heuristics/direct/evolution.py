"""An evolution strategy that learns the covariance of its steps (CMA-ES), on the lattice."""

import itertools
import math

import numpy as np

from subgrad._heuristics.direct.visits import Steps, Visits

#: With more variables the covariance costs too much, and is learnt too slowly.
MOST_VARIABLES = 100


def evolve(visits: Visits, width: int) -> Steps[None]:
    """Starts again and again: in turn wide with a growing population, and near the best point."""
    domain = visits.domain
    usual = 4 + int(3 * math.log(len(domain.plain)))
    for turn in itertools.count():
        size = usual if turn % 2 else min(usual << turn // 2, 512)
        sigma = 0.1 * 0.1 ** domain.random.random() if turn % 2 else 0.2
        yield from _generations(visits, -(-size // width) * width, sigma, far=turn % 4 == 2)


def _generations(visits: Visits, size: int, sigma: float, *, far: bool) -> Steps[None]:
    """One run, in units of the ranges, until it makes no more progress."""
    domain = visits.domain
    free, rng = np.array(domain.plain), domain.rng
    n, span = len(free), domain.span[free]
    lower, upper = domain.lower[free] / span, domain.upper[free] / span
    mean = (domain.sample() if far else visits.best)[free] / span
    # Each integer variable keeps enough spread to change now and then.
    margin = np.where(domain.integer[free], min(0.25, 0.2 + 0.5 / n), 0) / span

    weights = math.log(size // 2 + 0.5) - np.log(np.arange(1, size // 2 + 1))
    weights /= weights.sum()
    mass = 1 / float(weights @ weights)
    rate_sigma, rate_path = (mass + 2) / (n + mass + 5), (4 + mass / n) / (n + 4 + 2 * mass / n)
    rate_one = 2 / ((n + 1.3) ** 2 + mass)
    rate_many = min(1 - rate_one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
    damping = 1 + rate_sigma + 2 * max(math.sqrt((mass - 1) / (n + 1)) - 1, 0)
    # The worst steps are taken out of the covariance, as far as leaves it positive definite.
    against = min(1.0, (1 - rate_one - rate_many) / (n * rate_many))
    expected = math.sqrt(n) * (1 - 1 / (4 * n))

    covariance, root = np.eye(n), np.eye(n)
    drift, path = np.zeros(n), np.zeros(n)
    record, stalled = None, 0
    for generation in itertools.count(1):
        normal = rng.standard_normal((size, n))
        steps = normal @ root
        spread = sigma * np.sqrt(covariance.diagonal())
        wanted = mean + steps * (sigma * np.maximum(margin / spread, 1))
        points = np.tile(visits.best, (size, 1))
        points[:, free] = wanted * span
        scores = yield from visits.score_all(map(domain.mended, domain.snap(points)))
        outside = np.abs(wanted - np.clip(wanted, lower, upper)).sum(axis=1).tolist()
        order = sorted(range(size), key=lambda k: (scores[k], outside[k]))
        good, bad = order[: len(weights)], order[: -len(weights) - 1 : -1]

        step = weights @ steps[good]
        mean = np.clip(weights @ wanted[good], lower - spread, upper + spread)
        drift *= 1 - rate_sigma
        drift += math.sqrt(rate_sigma * (2 - rate_sigma) * mass) * (weights @ normal[good])
        path = (1 - rate_path) * path + math.sqrt(rate_path * (2 - rate_path) * mass) * step
        negative = against * weights * n / (normal[bad] ** 2).sum(axis=1)
        covariance *= 1 - rate_one - rate_many * (1 - against)
        covariance += rate_one * np.outer(path, path) + rate_many * (
            (steps[good].T * weights) @ steps[good] - (steps[bad].T * negative) @ steps[bad]
        )
        sigma *= math.exp(min(rate_sigma / damping * (math.sqrt(drift @ drift) / expected - 1), 1))
        if generation % (1 + n // 10) == 0:
            values, vectors = np.linalg.eigh(covariance)
            if not values[0] > 1e-13 * values[-1] > 0:
                return
            root = (vectors * np.sqrt(values)) @ vectors.T

        middle = scores[order[size // 4]]
        record, stalled = (
            (middle, 0) if record is None or middle < record else (record, stalled + 1)
        )
        frozen = (spread < np.maximum(0.5 * margin, 1e-10)).all()
        if stalled > (5 if frozen else 20 + 30 * n // size) or not 1e-14 < spread.max() < 1e14:
            return
