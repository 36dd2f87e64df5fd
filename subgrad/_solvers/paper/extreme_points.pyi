from collections.abc import Callable

from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle
from subgrad.model.plane import Plane

class Lifter:
    def __init__(
        self,
        oracle: Oracle,
        lower: Floats,
        upper: Floats,
        check: Callable[[], None],
        quadratic: bool,
        terms: float,
    ) -> None: ...
    def extreme_point(
        self,
        plane: Plane,
        i: int,
        direction: float,
        start: Floats,
        hessian: Floats,
        tolerance: float,
        calls: int,
    ) -> tuple[float, Floats]: ...
    def face_test(
        self,
        plane: Plane,
        i: int,
        direction: float,
        start: Floats,
        hessian: Floats,
        tolerance: float,
        calls: int,
    ) -> tuple[float, Floats]: ...

class ShiftedOracle(Oracle):
    def __init__(self, inner: Oracle, shift: Floats, lower: Floats, upper: Floats) -> None: ...
