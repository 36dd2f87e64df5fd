"""Tangent planes by finite differences that stay below a convex function, even at a kink."""

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle

STEP = 2.0**-17


def bracketed(oracle: Oracle, x: Floats, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    """The values and the Jacobian at an inner point x, and how far each plane may be off.

    Each entry of a subgradient lies between the backward and the forward difference. Their mean
    is the slope, and half their distance is its error.
    """
    values = oracle.values(x)
    jacobian, error = np.zeros((len(values), len(x))), np.zeros(len(values))
    for j in np.flatnonzero(lower < upper):
        step = max(STEP, 4 * tolerances.EPS * abs(x[j]))
        ahead, behind = x.copy(), x.copy()
        ahead[j], behind[j] = min(x[j] + step, upper[j]), max(x[j] - step, lower[j])
        forward = (oracle.values(ahead) - values) / (ahead[j] - x[j])
        backward = (values - oracle.values(behind)) / (x[j] - behind[j])
        jacobian[:, j] = (forward + backward) / 2
        spread = np.abs(forward - backward) / 2 + 4 * tolerances.EPS * np.abs(values) / step
        error += spread * min(upper[j] - lower[j], tolerances.DIFFERENCES_REACH)
    return values, jacobian, error
