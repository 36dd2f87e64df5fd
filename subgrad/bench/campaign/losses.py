"""The campaign's objectives, in plain NumPy. Each is a loss of the residuals r = b - Az."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subgrad._base.arrays import Floats


@dataclass(frozen=True)
class Loss:
    #: Of residuals along the last axis.
    value: Callable[[Floats], Floats]
    #: A subgradient, of one vector of residuals.
    slope: Callable[[Floats], Floats]
    #: The second derivatives of a smooth separable loss, and the least that they can be.
    second: Callable[[Floats], Floats] | None = None
    least: float = 0.0
    #: Whether it grows in every direction, so that free variables have an optimum.
    coercive: bool = True


def _norm(p: float) -> Loss:
    def value(r: Floats) -> Floats:
        return np.asarray((np.abs(r) ** p).sum(axis=-1) ** (1 / p))

    # At r = 0 the slope is 0/0, as it is in the code that people write.
    return Loss(value, lambda r: np.sign(r) * (np.abs(r) / value(r)) ** (p - 1))


def _largest(r: Floats) -> Floats:
    return np.asarray(np.arange(len(r)) == r.argmax(), float)


def _signs(r: Floats) -> Floats:
    return np.where(np.arange(r.shape[-1]) % 2, 1.0, -1.0)


def _barrier(r: Floats) -> Floats:
    inside = r > -3
    return np.where(inside, r - 3 * np.log(np.where(inside, r + 3, 1)), np.inf).sum(axis=-1)


LOSSES = {
    "squares": Loss(lambda r: (r * r).sum(-1), lambda r: 2 * r, lambda r: 2 + 0 * r, 2.0),
    "saddle": Loss(
        lambda r: (r * r) @ _signs(r), lambda r: 2 * r * _signs(r), lambda r: 2 * _signs(r), -2.0,
        coercive=False,
    ),
    "linear": Loss(lambda r: r.sum(-1), np.ones_like, np.zeros_like, coercive=False),
    "l1": Loss(lambda r: np.abs(r).sum(-1), np.sign),
    "l1.5": _norm(1.5),
    "l2": _norm(2),
    "l3": _norm(3),
    "linf": Loss(lambda r: np.abs(r).max(-1), lambda r: np.sign(r) * _largest(np.abs(r))),
    "max": Loss(lambda r: r.max(-1), _largest, coercive=False),
    "hinge": Loss(lambda r: np.maximum(np.abs(r) - 1, 0).sum(-1), lambda r: np.sign(np.trunc(r))),
    "quartic": Loss(lambda r: ((r * r) ** 2).sum(-1), lambda r: 4 * r**3, lambda r: 12 * r * r),
    "logcosh": Loss(lambda r: np.logaddexp(r, -r).sum(-1), np.tanh, lambda r: 1 - np.tanh(r) ** 2),
    "barrier": Loss(_barrier, lambda r: r / (r + 3), lambda r: 3 / (r + 3) ** 2),
    "wavy": Loss(
        lambda r: (r * r / 8 + np.cos(r)).sum(-1), lambda r: r / 4 - np.sin(r),
        lambda r: 0.25 - np.cos(r), -0.75, coercive=False,
    ),
}  # fmt: skip

#: The losses that each way of stating an objective can take.
FORMS = {
    "Quadratic": ("squares", "squares", "squares", "saddle", "saddle", "linear"),
    "Norm": ("l1", "l1", "l2", "l2", "l2", "linf", "linf", "l1.5", "l3"),
    "MaxAffine": ("max",),
    "smooth": ("squares", "saddle", "quartic", "logcosh", "barrier", "wavy"),
    "nonsmooth": ("l1", "l2", "linf", "max", "hinge"),
    "compiled": ("squares", "quartic", "logcosh", "barrier", "l1", "linf"),
}
