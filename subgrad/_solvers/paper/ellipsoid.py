"""Problem (9) in closed form, for a quadratic.

With u the distance from the point into the cube, and the slope raised by ``lift``, S is the
ellipsoid ``u'Qu/2 <= lift'u``. Its centre is z = inv(Q) lift, and with r^2 = z'Qz it extends to
``z_i + r sqrt(inv(Q)_ii)`` along u_i.
"""

import numpy as np
from scipy.linalg import lapack

from subgrad._base.arrays import Floats
from subgrad._nlp.local import local_minimum

#: Q counts as singular when a diagonal entry of its inverse, at unit diagonal, is above this.
SINGULAR = 1e10
#: Beyond this many variables, a dense constrained solve costs more than it gains.
DENSE_LIMIT = 100


def inverse(Q: Floats) -> Floats | None:
    """The inverse of a safely positive definite matrix, or None."""
    if not (Q.diagonal() > 0).all():
        return None
    scale = Q.diagonal() ** -0.5
    factor, failed = lapack.dpotrf(Q * scale * scale[:, None])
    if failed:
        return None
    root = lapack.dtrtri(factor)[0]
    unit = root @ root.T
    return unit * scale * scale[:, None] if unit.diagonal().max() < SINGULAR else None


def distances(W: Floats, lift: Floats) -> Floats:
    """d(s), for W = inv(Q)."""
    z = W @ lift
    return 1 - z - np.sqrt(max(float(z @ lift), 0.0) * W.diagonal())


def best_lift(Q: Floats, W: Floats, *, exact: bool = True) -> Floats:
    """The lift that minimises |d| subject to d >= 0, for W = inv(Q).

    Where d = 0 has no solution, that takes a constrained solve, which is made only if ``exact``.
    """
    sigma = np.sqrt(W.diagonal())
    # d = 0 means z = 1 - r sigma, and then r^2 = z'Qz reads a r^2 - 2 b r + c = 0.
    a, b, c = sigma @ Q @ sigma - 1, Q.sum(axis=0) @ sigma, Q.sum()
    if b > 0 and b * b >= a * c:
        lift = Q @ (1 - c / (b + np.sqrt(b * b - a * c)) * sigma)
    else:
        lift = _nearest(W, 1 / sigma) if exact else 1 / sigma
    # S grows in proportion to the lift, so this puts it exactly against the boundary of A.
    return lift / (1 - distances(W, lift)).max()


def _nearest(W: Floats, start: Floats) -> Floats:
    """Problem (9) where d = 0 has no solution. The unknown is the centre z."""
    start = start / (1 - distances(W, start)).max()
    if len(W) > DENSE_LIMIT:
        return start
    # With z = L v and W = L L', r is |v|: a well-scaled problem whatever Q is.
    L, failed = lapack.dpotrf(W, lower=True)
    if failed:
        return start
    sigma = np.sqrt(W.diagonal())
    L, sigma = L / sigma.max(), sigma / sigma.max()

    def d(v: Floats) -> Floats:
        return 1 - L @ v - np.linalg.norm(v) * sigma

    def jacobian(v: Floats) -> Floats:
        return -L - np.outer(sigma, v / np.linalg.norm(v))

    def squared(v: Floats) -> tuple[float, Floats]:
        return float(d(v) @ d(v)) / 2, d(v) @ jacobian(v)

    inside = {"type": "ineq", "fun": d, "jac": jacobian}
    first = L.T @ start * W.diagonal().max()
    found = local_minimum(squared, first, None, [inside], iterations=50, tolerance=1e-8)
    lift = lapack.dtrtrs(L, found, lower=True, trans=1)[0] / W.diagonal().max()
    return lift if np.isfinite(lift).all() and lift.any() else start
