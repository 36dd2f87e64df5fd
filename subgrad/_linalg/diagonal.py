"""Diagonal shifts: vectors d for which a Hessian minus diag(d) stays semidefinite."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from subgrad._base import tolerances
from subgrad._base.arrays import Flags, Floats
from subgrad._linalg.definite import is_semidefinite

#: Above these sizes the barrier method, and then the eigenvalue, take too long between two looks
#: at the clock.
_BARRIER, _EIGENVALUE = 400, 1200
#: With a scaled eigenvalue below this, Q counts as singular and Newton steps are regularised.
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
        least = least_eigenvalue(Q, diagonal)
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


def least_eigenvalue(M: Floats, shape: Floats | None = None) -> float:
    """The largest m for which M - m diag(shape) is semidefinite; ``shape`` is positive."""
    if shape is not None:
        root = np.sqrt(shape)
        M = M / root / root[:, None]
    values, *_, failed = lapack.dsyevr(M, compute_v=False, range="I", il=1, iu=1)
    return -np.inf if failed else float(values[0])


def uniform_diagonal(M: Floats, shape: Floats, margin: float = 0.0) -> Floats:
    """The largest multiple d of ``shape`` that leaves M - diag(d) semidefinite beyond rounding.

    A further ``margin`` is relative to the largest eigenvalue.
    """
    scale = shape**-0.5
    M = M * scale * scale[:, None]
    if len(M) > _EIGENVALUE:
        # Gershgorin's discs.
        values = np.sort(M.diagonal() + np.abs(M.diagonal()) - np.abs(M).sum(axis=1))
    else:
        values = np.linalg.eigvalsh(M)
    return shape * (values[0] - max(margin, 8 * tolerances.EPS * len(M)) * np.abs(values).max())


def positive_diagonal(
    H: Floats, weights: Floats, check: Callable[[], None], largest: int = _BARRIER
) -> Floats:
    """A d >= 0 with H - diag(d) semidefinite, and a large weighted sum of d_j / H_jj.

    With more than ``largest`` variables, all d_j / H_jj are the same.
    """
    d, used = np.zeros(len(H)), H.diagonal() > 0
    sizes = H.diagonal()[used]
    unit = H[np.ix_(used, used)] / np.sqrt(np.outer(sizes, sizes))
    check()
    if used.any() and (least := least_eigenvalue(unit)) >= 1e-8:
        found = np.full(len(unit), 0.99 * least)
        if len(unit) <= largest:
            weights = weights[used]
            found = _central_path(unit, weights, found / 2, weights.mean(), check, positive=True)
        d[used] = found * sizes
    return d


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
    """A d with a large sum that leaves M - diag(d) positive definite."""
    n, size = len(M), np.abs(M).max() or 1.0
    M = M / size
    if n > _EIGENVALUE:
        return size * (2 * M.diagonal().clip(max=0) - np.abs(M).sum(axis=1) - 1e-3)
    least = least_eigenvalue(M)
    spread = max(M.diagonal().mean() - least, 1e-3)
    if not 6 < n <= _BARRIER:
        return np.full(n, size * (least - 1e-3 * spread))
    start = np.full(n, least - 0.3 * spread)
    return size * _central_path(M, np.ones(n), start, 0.5 * spread, check, positive=False)


def _central_path(
    M: Floats, weights: Floats, d: Floats, mu: float, check: Callable[[], None], *, positive: bool
) -> Floats:
    """Damped Newton steps on ``weights'd / mu + logdet(M - diag d)``, while mu falls.

    A ``positive`` d has the term ``sum log d`` too. The steps end well short of the optimum, where
    M - diag(d) would be singular.
    """

    def has_room(d: Floats) -> bool:
        return not (positive and d.min() <= 0) and not lapack.dpotrf(M - np.diag(d + 1e-10))[1]

    least_mu = mu / 100
    for _ in range(60 if positive else 14):
        check()
        half = lapack.dtrtri(lapack.dpotrf(M - np.diag(d), lower=True)[0], lower=True)[0]
        inverse, barrier = half.T @ half, 1 / d if positive else 0 * d
        slope = weights / mu - inverse.diagonal() + barrier
        *_, step, failed = lapack.dposv(inverse * inverse + np.diag(barrier**2), slope)
        length = 1.0
        while length > 1e-9 and not (failed or has_room(d + 1.25 * length * step)):
            length /= 2
        if failed or not (length > 1e-9 and np.isfinite(step).all()):
            break
        d = d + length * step
        if length >= 0.5:
            # The duality gap on the central path is at most mu n.
            if positive and mu * len(d) < 0.1 * (weights @ d):
                break
            mu = mu / 2 if positive else max(mu / 2, least_mu)
    return d
