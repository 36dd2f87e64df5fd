"""How points and bounds pass between two forms of a problem."""

import math
import struct
from collections.abc import Iterable

from subgrad._base.arrays import Floats
from subgrad.model.problem import Problem


class Reformulation:
    """Another form of a problem, to be solved by `Run.reformulate`.

    The form must keep a best point of the original, at no greater value. This base class keeps the
    variables as they are, and the units of the original's oracle.
    """

    #: Whether the form leaves out some feasible points, though never all of the best ones.
    restricts = False
    #: Whether it has the same variables and feasible points. The original then judges a point that
    #: the form's own arithmetic cannot.
    same_points = False
    #: Whether it still calls the user's Python functions, which may then be traced.
    traceable = False
    #: The points that it leaves out have at least this value in the original.
    ceiling = math.inf

    def __init__(self, tag: str, problem: Problem) -> None:
        """``tag`` names the kind of form in checkpoints, so it must never change."""
        self.tag, self.problem = tag, problem

    def presolve(self, x: Floats) -> Floats | None:
        """The form's point for one of the original, if it has one."""
        return x

    def postsolve(self, y: Floats) -> Iterable[Floats]:
        """The points of the original for which y stands. All have the same value."""
        return [y]

    def checked_value(self, y: Floats, value: float, stated: float) -> float:
        """The value that the form keeps for y, which has ``value`` here and ``stated`` there."""
        return stated

    def original_value(self, value: float) -> float:
        """A value of the form, in the units of the original."""
        return value

    def original_bound(self, bound: float, slack: float) -> tuple[float, float]:
        """What a bound and a tie tolerance of the form amount to in the original."""
        return bound, slack

    def own_bound(self, bound: float) -> float:
        """The least bound of the form that amounts to this one in the original; else inf."""

        def reaches(own: float) -> bool:
            try:
                return self.original_bound(own, 0.0)[0] >= bound
            except (ArithmeticError, ValueError):
                return False

        if bound == math.inf or (reaches(bound) and not reaches(math.nextafter(bound, -math.inf))):
            return bound
        low, high = -_INFINITY, _INFINITY
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if reaches(_nth_double(middle)) else (middle, high)
        return _nth_double(high)

    @property
    def carries_rows(self) -> bool:
        """Whether it has all of the original's points, and a row of theirs means the same here."""
        return self.same_points and not self.restricts


#: Positive doubles have the order of their bits, and these are the bits of infinity.
_INFINITY = 0x7FF << 52


def _nth_double(count: int) -> float:
    return math.copysign(struct.unpack("<d", struct.pack("<q", abs(count)))[0], count)
