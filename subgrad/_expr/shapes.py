"""What is known of a function's curvature, and how each operation passes it on.

"Convex" means convex as a function that is +inf outside its domain, and "concave" as one that is
-inf there. Both therefore say that the domain is convex, so a tangent plane at any point of it is
valid on all of it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats

Range = tuple[float, float]


class Shape(NamedTuple):
    """The three exponents apply to f >= 0, and recognise norms, geometric means and signomials."""

    convex: bool = False
    concave: bool = False
    #: The largest p for which f ** (1 / p) is convex; inf if log f is; 0 if none is known.
    up: float = 0.0
    #: The least s for which f ** (1 / s) is concave; inf if none is known.
    down: float = math.inf
    #: The least s for which f ** (-1 / s) is concave.
    inverse: float = math.inf

    @property
    def affine(self) -> bool:
        return self.convex and self.concave

    def signed(self, weight: float) -> "Shape":
        return self if weight > 0 else Shape(self.concave, self.convex)

    def nonnegative(self) -> "Shape":
        """The shape of a function that is known to be at least 0."""
        up, down = max(self.up, float(self.convex)), min(self.down, 1 if self.concave else math.inf)
        return Shape(self.convex, self.concave, up, down, self.inverse)


UNKNOWN = Shape()
AFFINE = Shape(True, True)
POSITIVE_CONSTANT = Shape(True, True, math.inf, 0.0, 0.0)


def _from_powers(up: float = 0.0, down: float = math.inf, inverse: float = math.inf) -> Shape:
    if inverse < math.inf:
        up = math.inf
    # Exponents such as ten times 0.1 miss 1 by rounding alone.
    return Shape(up >= 1 - tolerances.ROUNDING, down <= 1 + tolerances.ROUNDING, up, down, inverse)


def power(g: Shape, span: Range, p: float) -> Shape:
    """The shape of g ** p."""
    return _power(g, span[0] < 0, span[1] <= 0, p)


# A large model asks for the same few shapes again and again.
@lru_cache(maxsize=256)
def _power(g: Shape, may_be_negative: bool, never_positive: bool, p: float) -> Shape:
    if may_be_negative and g.up == 0 and g.down == math.inf:
        if p != math.floor(p):
            # The domain is cut at g = 0, which leaves it convex only where g is concave.
            g = g.nonnegative() if g.concave else UNKNOWN
        elif never_positive:
            return power(g.signed(-1).nonnegative(), (0, math.inf), p).signed(-1 if p % 2 else 1)
        else:
            return _from_powers(p) if g.affine and p > 0 and p % 2 == 0 else UNKNOWN
    if p > 0:
        return _from_powers(p * g.up, p * g.down, p * g.inverse)
    return _from_powers(0.0, -p * g.inverse, -p * g.down)


@lru_cache(maxsize=256)
def product(a: Shape, b: Shape) -> Shape:
    """Weighted geometric means of concave functions are concave, and so is 1 / (v^s / u^p)."""
    if a.up == b.up == math.inf:
        up = math.inf
    else:
        # u ** p / v ** s, with u convex and v concave, is a convex function to the power p - s.
        ups = (f.up - g.inverse for f, g in ((a, b), (b, a)) if g.inverse < math.inf)
        up = max([0.0, *ups])
    return _from_powers(up, a.down + b.down, a.inverse + b.inverse)


@lru_cache(maxsize=256)
def exponential(g: Shape) -> Shape:
    return _from_powers(math.inf) if g.convex else UNKNOWN


@lru_cache(maxsize=256)
def logarithm(g: Shape) -> Shape:
    return Shape(g.up == math.inf, g.concave or g.down < math.inf)


def side(span: Range) -> int:
    """The sign of all numbers in a range; 0 if it has both."""
    return 1 if span[0] >= 0 else -1 if span[1] <= 0 else 0


def composed(g: Shape, bend: int, slope: int) -> Shape:
    """The shape of h(g), given the signs of h'' and h' over the range of g; 0 if they change."""
    if g.affine or (slope and g.signed(bend * slope).convex):
        return Shape(bend > 0, bend < 0)
    return UNKNOWN


def of_points(g: Shape, knots: Floats, heights: Floats, span: Range) -> Shape:
    """The shape of h(g), where h joins the points by straight lines and g ranges over ``span``."""
    if np.isnan(heights).any() or not (g.affine or knots[0] <= span[0] <= span[1] <= knots[-1]):
        return UNKNOWN
    widths = np.diff(knots)
    slopes = np.diff(heights) / widths
    noise = tolerances.EPS * (np.abs(heights[1:]) + np.abs(heights[:-1])) / widths
    slope = side((slopes.min(initial=0), slopes.max(initial=0)))
    # Each slope is compared with all before it, so that bends within rounding cannot add up.
    convex, concave = (
        (way * slopes + noise >= np.maximum.accumulate(way * slopes - noise)).all()
        and composed(g, way, slope) != UNKNOWN
        for way in (1, -1)
    )
    return Shape(bool(convex), bool(concave))
