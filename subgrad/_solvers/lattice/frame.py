"""The coordinates of an enumeration, with the allowance for rounding that makes it a proof."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln

from subgrad._base.arrays import Floats
from subgrad._base.tolerances import EPS
from subgrad._linalg.diagonal import least_eigenvalue
from subgrad._solvers.lattice.basis import Basis
from subgrad._solvers.lattice.forms import GramForm, NormForm


@dataclass(eq=False)
class Frame:
    """At x = point + y @ vectors, whatever the continuous variables are, f >= base + scale * d.

    The distance d is |y @ factor - target|^2, plus stiffness'y^2 + pull'y in a shifted frame.
    """

    point: Floats
    vectors: Floats
    factor: Floats
    target: Floats
    reach: Floats
    base: float
    scale: float
    #: f and d at y = 0.
    value: float
    distance: float
    #: How far f at y = 0 lies above its continuous minimum.
    height: float
    #: A whole step that leaves f as it is.
    null_step: Floats | None = None
    stiffness: Floats | None = None
    pull: Floats | None = None

    @property
    def error(self) -> float:
        """The rounding allowance at y = 0: f minus its bound there."""
        return self.value - self.base - self.scale * self.distance

    def radius(self, value: float) -> float:
        return (value - self.base) / self.scale

    def widths(self, radius: float) -> Floats:
        """The Gaussian heuristic's nodes within ``radius``, level by level from the top."""
        half = 0.5 * np.arange(1, len(self.target) + 1)
        logs = half * math.log(math.pi * max(radius, 1e-300)) - gammaln(half + 1)
        logs -= np.log(self.factor.diagonal()[::-1]).cumsum()
        return np.exp(np.minimum(logs, 200))


def frame_at(form: GramForm, basis: Basis, point: Floats, target: Floats, value: float) -> Frame:
    """The frame around a point, given its target and its value."""
    reals, count = basis.reals, len(target)
    square = float(target @ target)
    # A step of length p from the point has an error below a p^2 + b p + c. One part comes from
    # the Gram matrix, its factor and the enumeration, each a sum of `terms` roundings; the other
    # from the products in twice the precision, which start from terms of size `far + spread p`.
    condition, moves = basis.sensitivity(form)
    condition += 2
    terms = 3 * count + 12
    twice = (len(point) + 2) ** 2 * EPS**2
    far = float(np.abs(point) @ form.lengths)
    spread = float(moves @ form.lengths)
    if isinstance(form, NormForm):
        rounding, residual = 0.5 * EPS * (terms + len(form.shift)), value**0.5
        a = rounding * condition**2 + 2 * twice * spread
        b = 2 * rounding * condition * residual + 2 * twice * (2 * far + spread * residual)
        c = 4 * twice * far * residual
    else:
        rounding = 0.5 * EPS * terms
        a = rounding * condition**2 + 2 * twice * spread**2
        b = twice * float(moves @ np.abs(form.shift))
        c = twice * (2 * far**2 + 2 * float(np.abs(point) @ np.abs(form.shift)))
    b += 2 * rounding * condition * square**0.5
    c += rounding * square + 2.5 * EPS * abs(value)
    # For any s, 2 p <= p^2 / s + s; and p^2 <= 2 d + 2 |target|^2.
    s = max(square**0.5, 1e7 * b)
    loss = 2 * a + (b / s if s else 0.0)
    base = value - square - loss * square - 0.5 * b * s - c
    if not loss < 0.5:
        base, loss = -math.inf, 0.5

    factor = basis.factor
    if reals:
        factor, target = factor[reals:, reals:].copy(), target[reals:]
        square = float(target @ target)
    return Frame(
        point, basis.vectors[reals:], factor, target, basis.reach[reals:], base, 1 - loss, value,
        square, square,
    )  # fmt: skip


def shifted_frame(frame: Frame) -> Frame | None:
    """A frame with a much smaller radius, which a nearly orthogonal basis has; or None.

    With |pull| <= stiffness, no whole y makes stiffness y^2 + pull y negative. So these terms can
    be taken out of the quadratic, whose minimum then rises, and be added level by level.
    """
    factor = frame.factor
    diagonal = np.einsum("ij,ij->i", factor, factor)
    if (diagonal * frame.reach**2).max() > 20 or frame.scale < 1 - 1e-4:
        return None
    gram, slope = factor @ factor.T, -factor @ frame.target
    coupled = np.count_nonzero(gram, axis=1) > 1
    least = 1.0
    if coupled.any():
        least = max(least_eigenvalue(gram[np.ix_(coupled, coupled)], diagonal[coupled]), 0.0)
    best = frame
    for share in (0.7, 0.95, 0.999):
        stiffness = diagonal * np.where(coupled, share * least, 1 - 2.0**-46)
        pull = np.clip(2 * slope, -stiffness, stiffness)
        upper, failed = lapack.dpotrf(gram - np.diag(stiffness))
        if failed:
            break
        target = lapack.dtrtrs(upper, 0.5 * pull - slope, trans=1)[0]
        distance = float(target @ target)
        if distance < min(best.distance, 0.7 * frame.distance):
            # The second factorisation errs like the first, on a Gram matrix that is no larger.
            loss = 4 * (1 - frame.scale)
            base = frame.base + frame.distance - distance - loss * 2 * frame.distance
            best = dataclasses.replace(
                frame, factor=upper.T, target=target, distance=distance, base=base,
                scale=1 - loss, stiffness=stiffness, pull=pull,
            )  # fmt: skip
    return None if best is frame else best
