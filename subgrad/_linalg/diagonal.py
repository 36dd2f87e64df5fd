"""A diagonal that lies below a quadratic's Hessian: the curvature that bounds may count on."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from subgrad._base import tolerances
from subgrad._base.arrays import Flags, Floats
from subgrad._linalg.definite import is_semidefinite

#: Above these sizes the barrier method, and then the eigenvalue, take too long between two looks
#: at the clock.
_BARRIER, _EIGENVALUE = 400, 1200
#: A scaled eigenvalue below this makes the Newton steps take a ridge.
_REGULAR = 1e-11


def diagonal_below(
    Q: Floats, width: Floats, integer: Flags, check: Callable[[], None]
) -> tuple[Floats, bool] | None:
    """d with Q - diag(d) semidefinite, and whether Q, shifted where d < 0, may be singular.

    Q is zero for fixed variables. d < 0 only where the width is finite; None if that cannot be.
    """
    d = np.zeros(len(Q))
    used = Q.any(axis=0)
    singular = not (used | (width == 0)).all()
    if not used.any():
        return d, True
    if not used.all():
        Q, width, integer = Q[np.ix_(used, used)], width[used], integer[used]
    n, diagonal = len(Q), Q.diagonal()
    margin = 8 * tolerances.EPS * (n + 4)
    least = -np.inf
    if (diagonal > 0).all() and n <= _EIGENVALUE:
        root = np.sqrt(diagonal)
        least = _least_eigenvalue(Q / root / root[:, None])
    two_valued = integer & (width == 1)
    convex = least > margin or is_semidefinite(Q)
    if convex and not (two_valued.sum() > 8 and n <= _BARRIER and least > 1e-6):
        d[used] = max(0.99 * least - margin, 0) * diagonal
        return d, singular or least < _REGULAR

    # Continuous and unbounded variables keep their own curvature, if it is positive.
    shifted = two_valued if convex else integer & np.isfinite(width)
    reduced = _eliminated(Q, shifted)
    if reduced is None:
        shifted = np.isfinite(width)
        reduced = _eliminated(Q, shifted)
    if reduced is None:
        return None
    part = np.zeros(n)
    weights = width[shifted]
    part[shifted] = _largest_trace(reduced * weights * weights[:, None], check) / weights**2
    part[~shifted] = 1e-3 * np.linalg.eigvalsh(Q[np.ix_(~shifted, ~shifted)]).min(initial=np.inf)
    part[~shifted] = np.minimum(part[~shifted], 1e-3 * np.maximum(least, 0) * diagonal[~shifted])
    part[shifted] -= margin * (np.abs(Q[shifted]).max(axis=1) + np.abs(part[shifted]))
    for _ in range(2):
        if is_semidefinite(Q - np.diag(part)):
            d[used] = part
            return d, singular
        part[~shifted] = 0
    return (d, True) if convex else None


def _least_eigenvalue(M: Floats) -> float:
    values, *_, failed = lapack.dsyevr(M, compute_v=False, range="I", il=1, iu=1)
    return -np.inf if failed else float(values[0])


def _eliminated(Q: Floats, kept: Flags) -> Floats | None:
    """The Schur complement on ``kept``; None unless the rest is positive definite."""
    if kept.all():
        return Q
    factor, failed = lapack.dpotrf(Q[np.ix_(~kept, ~kept)] * 0.99, lower=True)
    if failed or not kept.any():
        return None
    half = lapack.dtrtrs(factor, Q[np.ix_(~kept, kept)], lower=True)[0]
    return Q[np.ix_(kept, kept)] - half.T @ half


def _largest_trace(M: Floats, check: Callable[[], None]) -> Floats:
    """Follows the central path of max sum(d) + mu logdet(M - diag d) part of the way."""
    n, size = len(M), np.abs(M).max() or 1.0
    M = M / size
    if n > _EIGENVALUE:
        return size * (2 * M.diagonal().clip(max=0) - np.abs(M).sum(axis=1) - 1e-3)
    least = _least_eigenvalue(M)
    spread = max(M.diagonal().mean() - least, 1e-3)
    if not 6 < n <= _BARRIER:
        return np.full(n, size * (least - 1e-3 * spread))
    d, mu = np.full(n, least - 0.3 * spread), 0.5 * spread
    factor = lapack.dpotrf(M - np.diag(d), lower=True)[0]
    for _ in range(14):
        check()
        half = lapack.dtrtri(factor, lower=True)[0]
        inverse = half.T @ half
        *_, step, failed = lapack.dposv(inverse * inverse, 1 / mu - inverse.diagonal())
        if failed or not np.isfinite(step).all():
            break
        failed, length = True, 2.0
        while failed:
            length /= 2
            failed = lapack.dpotrf(M - np.diag(d + 1.25 * length * step), lower=True)[1]
        d += length * step
        factor = lapack.dpotrf(M - np.diag(d), lower=True)[0]
        if length >= 0.5:
            mu = max(0.5 * mu, 0.005 * spread)
    return size * d
