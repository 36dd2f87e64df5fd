"""Draws a problem from a seed, in coordinates z where its optimum lies near the origin."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from subgrad._base.arrays import Flags, Floats
from subgrad.bench.campaign.losses import FORMS, LOSSES

T = TypeVar("T")

#: The most variables for which enumeration stays quick.
SMALL = {"binary": 10, "boxed": 5, "free": 4, "mixed": 5}
MEDIUM = {"binary": (14, 21), "boxed": (8, 13), "free": (6, 10), "mixed": (10, 20)}
MEDIUM_KINDS = (
    ("Quadratic", "squares"), ("Quadratic", "saddle"), ("Norm", "l1"), ("Norm", "l2"),
    ("Norm", "linf"), ("MaxAffine", "max"), ("smooth", "squares"), ("nonsmooth", "l1"),
    ("nonsmooth", "linf"),
)  # fmt: skip


@dataclass
class Case:
    """Minimise ``loss(b - Az)`` within the bounds, the rows and the ball."""

    form: str
    loss: str
    domain: str
    matrix: str
    A: Floats
    b: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    rows: Floats
    row_lower: Floats
    row_upper: Floats
    #: |z - centre|^2 <= square, which is infinite without a ball.
    centre: Floats
    square: float = np.inf

    @property
    def n(self) -> int:
        return len(self.lower)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower).all())

    @property
    def unbounded(self) -> bool:
        """Only cases that were built so have no optimum; the origin is feasible in them."""
        return self.matrix == "ray"

    def values(self, z: Floats) -> Floats:
        return LOSSES[self.loss].value(self.b - z @ self.A.T)

    def holds(self, z: Floats) -> Flags:
        """Whether each point satisfies the rows and the ball, up to rounding."""
        activity = z @ self.rows.T
        inside = (activity >= self.row_lower - 1e-12) & (activity <= self.row_upper + 1e-12)
        return np.asarray(
            inside.all(-1) & (((z - self.centre) ** 2).sum(-1) <= self.square + 1e-12)
        )


def pick(rng: np.random.Generator, choices: Sequence[T]) -> T:
    return choices[int(rng.random() * len(choices))]


def _whole(rng: np.random.Generator, low: int, high: int, *shape: int) -> Floats:
    return rng.integers(low, high + 1, shape).astype(float)


def draw_case(rng: np.random.Generator, medium: bool) -> Case:
    domain = pick(rng, tuple(SMALL))
    if medium:
        form, loss = pick(rng, MEDIUM_KINDS)
        n = int(rng.integers(*MEDIUM[domain]))
        if loss == "saddle":
            domain, n = "binary", int(rng.integers(12, 17))
        matrix = pick(rng, ("whole", "real"))
    else:
        form = pick(rng, ("Quadratic", "Norm", "Quadratic", "Norm", *FORMS))
        loss = pick(rng, FORMS[form])
        n = 0 if rng.random() < 0.005 else int(rng.integers(1, SMALL[domain] + 1))
        matrix = pick(
            rng, ("whole", "whole", "real", "real", "graded", "close", "singular", "ties")
        )
    if domain == "free" and not (LOSSES[loss].coercive or loss == "max"):
        domain = "boxed"

    lower, upper, integer = _domain(rng, domain, n, loss, medium)
    near = rng.uniform(np.maximum(lower, -1.5) - 0.3, np.minimum(upper, 1.5) + 0.3)
    A, b = _data(rng, matrix, near)
    none = np.zeros(0)
    case = Case(
        form, loss, domain, matrix, A, b, lower, upper, integer, A[:0], none, none, 0 * near
    )
    if loss == "max" and not case.bounded:
        case.A, case.b = np.vstack([A, -A]), np.concatenate([b, -b + rng.integers(-2, 3, len(b))])
    if not medium and n and loss in ("linear", "max") and rng.random() < 0.05:
        case.matrix = "ray"
        case.A, case.b = np.round(case.A), np.round(case.b)
        case.A[:, 0], case.upper[0] = rng.integers(1, 4, len(case.A)), np.inf
    elif n:
        _constrain(rng, case, medium)
    return case


def _domain(
    rng: np.random.Generator, domain: str, n: int, loss: str, medium: bool
) -> tuple[Floats, Floats, Flags]:
    lower, upper, integer = np.zeros(n), np.ones(n), np.ones(n, bool)
    if domain != "binary":
        lower, upper = _whole(rng, -2, 0, n), _whole(rng, 1, 2, n)
    if domain == "mixed" and n:
        integer[-(n // 2 if medium else pick(rng, (1, 1, 2))) :] = False
        if LOSSES[loss].coercive and rng.random() < 0.3:
            j = pick(rng, (0, -1))
            lower[j], upper[j] = -np.inf, np.inf
    if domain == "free":
        share = pick(rng, (1.0, 1.0, 0.7))
        lower[rng.random(n) < share], upper[rng.random(n) < share] = -np.inf, np.inf
    if rng.random() < 0.15:
        fixed = rng.random(n) < 0.3
        lower[fixed] = upper[fixed] = rng.integers(0, 2)
    return lower, upper, integer


def _data(rng: np.random.Generator, matrix: str, near: Floats) -> tuple[Floats, Floats]:
    """A and b, with a small residual at ``near``. All but "real" data have few binary digits."""
    n = len(near)
    m = max(n + int(rng.integers(0, n + 2)), 1)
    if matrix == "real":
        A = rng.normal(size=(m, n))
        return A, A @ near + rng.normal(size=m) * pick(rng, (0.0, 0.3, 1.0))
    if matrix == "ties":
        A = np.eye(m, n) if rng.random() < 0.5 else _whole(rng, -1, 1, m, n)
        return A, A @ (np.round(2 * near) / 2)
    A = _whole(rng, -4, 4, m, n)
    # A'A reaches a condition number of about 1e12.
    small = 2.0 ** -int(rng.integers(4, 19))
    if matrix == "graded":
        A *= small ** rng.integers(0, 2, pick(rng, ((1, n), (m, 1))))
    elif matrix == "close" and n > 1:
        A[:, 0] = A[:, -1] + small * A[:, 0]
    elif matrix == "singular" and n:
        A[:, 0] = pick(rng, (0, 1, -2)) * A[:, -1]
        A[0] = pick(rng, (0, 1)) * A[-1]
        A = A[: int(rng.integers(1, m + 1))]
    noise = rng.integers(-4, 5, len(A)) * pick(rng, (0.0, 0.25, 1.0))
    return A, A @ (np.round(8 * near) / 8) + noise


def _constrain(rng: np.random.Generator, case: Case, medium: bool) -> None:
    """Adds rows and a ball that mostly, but not always, leave a chosen lattice point feasible."""
    point = np.round(rng.uniform(np.maximum(case.lower, -2), np.minimum(case.upper, 2)))
    count = pick(rng, (0, 0, 0, 1, 1, 2, 3))
    rows = _whole(rng, -3, 3, count, case.n)
    if count and rng.random() < 0.3:
        rows[0] = pick(rng, (0 * rows[0], rows[-1], 1 + 0 * rows[0]))
    activity = rows @ point + (rng.random(count) < 0.1) * rng.integers(-4, 5, count) / 2
    room = np.array([0, 0, 0.5, 2, np.inf, np.inf])[rng.integers(0, 6, (2, count))]
    case.rows, case.row_lower, case.row_upper = rows, activity - room[0], activity + room[1]
    if not medium and rng.random() < 0.1:
        case.centre = point + rng.integers(-2, 3, case.n) / 2
        case.square = float(((point - case.centre) ** 2).sum()) + pick(rng, (0.0, 0.3, 2.0, -0.2))
