"""The local solver for continuous problems. It finds points, and no bound rests on it."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from subgrad._base.arrays import Floats

#: A solution this far out, relative to the start, has run off on an unbounded problem.
_FARTHEST = 2.0**40


def local_minimum(
    tangent: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    box: tuple[Floats, Floats] | None = None,
    constraints: Sequence[Any] = (),
    *,
    iterations: int,
    tolerance: float = 0.0,
) -> Floats:
    """A point of the box near a local minimum, or else ``start``.

    ``tangent`` gives the value and the gradient; ``constraints`` are in SciPy's forms.
    """
    lower, upper = box or (np.full(len(start), -np.inf), np.full(len(start), np.inf))

    def guarded(x: Floats) -> tuple[float, Floats]:
        # A slope of 0/0 or an overflow must not lead to a call of the user's function at NaN.
        if not np.isfinite(x).all():
            return np.inf, np.zeros_like(x)
        value, slope = tangent(np.clip(x, lower, upper))
        return value, np.where(np.isfinite(slope), slope, 0.0)

    settings: dict[str, Any] = {"options": {"ftol": tolerance, "maxiter": iterations}}
    if constraints:
        settings |= {"method": "SLSQP", "constraints": constraints}
    else:
        settings["method"] = "L-BFGS-B"
        settings["options"] |= {"gtol": 0, "maxfun": 2 * iterations}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        bounds = optimize.Bounds(lower, upper)
        x = optimize.minimize(guarded, start, jac=True, bounds=bounds, **settings).x
    near = np.abs(x).max() < _FARTHEST + 2 * np.abs(start).max()
    return np.clip(x, lower, upper) if near else start
