"""Steps to the lowest lattice points of a quadratic that is fitted around the best point."""

import numpy as np
from scipy.linalg import lapack

from subgrad._base.arrays import Floats
from subgrad._heuristics.direct.visits import FEASIBLE, Steps, Visits

MOST_VARIABLES = 60
#: A fit takes at most this many points, which bounds its cost.
_POINTS = 130
#: The least effort that a step counts as.
_FIT = 8
#: The lengths of the steps that are tried, as multiples of the radius.
_LENGTHS = np.array([2.0, 1.0, 0.4])
_SHIFTS = np.logspace(-9, 2, 34)


def follow_model(visits: Visits, width: int) -> Steps[None]:
    """A trust region, in units of the ranges. Random points in it keep the fit well posed."""
    domain = visits.domain
    free, rng = np.array(domain.plain), domain.rng
    n, span, integer = len(free), domain.span[free], domain.integer[free]
    smallest = 1.5 * float(np.where(integer, 1 / span, 1e-7).min())
    hessian, radius = np.zeros((n, n)), 0.1
    size = -(-(4 + n // 2) // width) * width
    while True:
        x, least = visits.best, visits.least
        fitted = None
        if least[0] == FEASIBLE:
            table = visits.recent()
            fitted = _fit((table[:, 1 + free] - x[free]) / span, table[:, 0] - least[1], hessian)
        moves, shape = np.empty((0, n)), np.eye(n)
        if fitted is None:
            hessian = np.zeros((n, n))
        else:
            slope, hessian = fitted
            room = (domain.lower[free] - x[free]) / span, (domain.upper[free] - x[free]) / span
            moves, shape = _steps(slope, hessian, radius, room)
            moves = _rounded(moves, slope, hessian, room, np.where(integer, 1 / span, 0), rng)
        noise = rng.standard_normal((size - len(moves), n)) @ shape
        noise *= 0.5 * radius / np.linalg.norm(noise, axis=1, keepdims=True)
        # Rounding at random keeps a short step from vanishing.
        noise += integer * rng.uniform(-0.5, 0.5, noise.shape) / span
        points = np.tile(x, (size, 1))
        points[:, free] += np.vstack([moves, noise]) * span
        before = visits.points
        scores = yield from visits.score_all(map(domain.mended, domain.snap(points)))
        # The fit is work even when its points are known.
        visits.effort += max(_FIT - (visits.points - before), 0)
        if len(moves) and (best := min(scores[: len(moves)])) < least:
            length = float(np.linalg.norm(moves[scores.index(best)]))
            radius = max(0.6 * radius, length, smallest)
        elif (radius := 0.8 * radius) < 0.5 * smallest:
            radius = max(0.3 * 0.1 ** domain.random.random(), smallest)


def slopes_at_best(visits: Visits) -> Floats:
    """The slopes of a plane that is fitted to the nearest feasible points; 0 without enough."""
    table, n = visits.recent(), len(visits.best)
    if len(table) < max(n, 2):
        return np.zeros(n)
    span = np.where(visits.domain.span > 0, visits.domain.span, 1)
    steps = (table[:, 1:] - visits.best) / span
    near = np.einsum("ij,ij->i", steps, steps).argsort()[: 6 * n]
    S = steps[near]
    gram = S.T @ S
    gram.flat[:: n + 1] += 1e-4 * gram.trace() / n
    _, slopes, failed = lapack.dposv(gram, (table[near, 0] - visits.least[1]) @ S)
    return np.zeros(n) if failed or not np.isfinite(slopes).all() else slopes / span


def _fit(steps: Floats, rises: Floats, hessian: Floats) -> tuple[Floats, Floats] | None:
    """The slope and Hessian that fit the nearest points with the least change to the Hessian."""
    n = len(hessian)
    squares = np.einsum("ij,ij->i", steps, steps)
    count = min((n + 1) * (n + 2) * 3 // 4, _POINTS + n, len(steps))
    if count < n + 2:
        return None
    near = np.argpartition(squares, count - 1)[:count]
    scale = np.sqrt(squares[near].max())
    S, rises = steps[near], rises[near]
    rest = rises - 0.5 * np.einsum("ij,ij->i", S @ hessian, S)
    S = S / scale
    inner = S @ S.T
    # The change is the sum of weight * s s' over the points. The large factor leaves the constant
    # and the slope almost free, and the diagonal lets far points be missed by more.
    kernel = 0.5 * inner * inner + 1e3 * (inner + 1)
    kernel.flat[:: count + 1] += 1e-9 + 1e-5 * inner.diagonal() ** 3
    _, weights, failed = lapack.dposv(kernel, rest)
    slope, hessian = 1e3 * (weights @ S) / scale, hessian + (S.T * weights) @ S / scale**2
    if failed or not np.abs(hessian).sum() + np.abs(slope).sum() < 1e150:
        return None
    return slope, hessian


def _steps(
    slope: Floats, hessian: Floats, radius: float, room: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The model's best steps of several lengths, and a matrix that stretches along its valleys."""
    moving = np.where(slope > 0, room[0] < 0, room[1] > 0)
    values, vectors = np.linalg.eigh(hessian * np.outer(moving, moving))
    along = (slope * moving) @ vectors
    size = np.abs(values).max() + np.linalg.norm(along) / radius + 1e-300
    steps = -along / (values + (max(-values[0], 0) + size * _SHIFTS)[:, None])
    lengths = np.linalg.norm(steps, axis=1)
    chosen = (lengths <= radius * _LENGTHS[:, None]).argmax(axis=1)
    stretch = (np.abs(values) / size + 1e-3) ** -0.25
    shape = (vectors * stretch).T * np.where(moving, 1, 0.3)
    return np.clip(steps[chosen] @ vectors.T, *room), shape


def _rounded(
    moves: Floats,
    slope: Floats,
    hessian: Floats,
    room: tuple[Floats, Floats],
    unit: Floats,
    rng: np.random.Generator,
) -> Floats:
    """For each move, the model's best of several roundings, each improved by unit steps.

    The integers are rounded one by one, with some noise, and the variables that are left make up
    for each error as far as the model lets them (Babai's method).
    """
    n, tries = len(unit), 12
    order = np.lexsort([rng.random(n), unit > 0])
    inner = hessian[np.ix_(order, order)]
    for shift in (1e-9, 1e-4, 1e-2, 1.0):
        factor, failed = lapack.dpotrf(inner + shift * np.abs(inner).max() * np.eye(n))
        if not failed:
            break
    factor = np.eye(n) if failed else factor / factor.diagonal()[:, None]
    wanted = np.repeat(moves, tries, axis=0)
    points, errors = wanted.copy(), np.zeros(wanted.shape)
    noise = rng.uniform(-0.4, 0.4, wanted.T.shape) * rng.random(len(wanted))
    for k, j in reversed(list(enumerate(order.tolist()))):
        column = wanted[:, j] - errors @ factor[k]
        if unit[j]:
            column = np.rint(column / unit[j] + noise[j]) * unit[j]
        points[:, j] = column = np.minimum(np.maximum(column, room[0][j]), room[1][j])
        errors[:, k] = column - wanted[:, j]
    rows, bend = np.arange(len(points)), 0.5 * hessian.diagonal() * unit**2
    for _ in range(3):
        slopes = slope + points @ hessian
        steps = np.where(slopes > 0, -unit, unit)
        inside = (points + steps >= room[0] - 0.1 * unit) & (points + steps <= room[1] + 0.1 * unit)
        gains = np.where(inside, slopes * steps + bend, 0)
        j = gains.argmin(axis=1)
        points[rows, j] += steps[rows, j] * (gains[rows, j] < 0)
    values = np.einsum("ij,ij->i", points, slope + 0.5 * points @ hessian).reshape(-1, tries)
    return points[values.argmin(axis=1) + tries * np.arange(len(moves))]
