from collections.abc import Callable

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle
from subgrad._solvers.paper.faces import FaceTest
from subgrad.model.plane import Plane

class Lifter(FaceTest):
    def __init__(
        self, oracle: Oracle, lower: Floats, upper: Floats, check: Callable[[], None], terms: float
    ) -> None: ...
    def tangents(self, points: Floats) -> Floats: ...
    def solve(
        self,
        extreme: bool,
        plane: Plane,
        variables: np.ndarray,
        directions: Floats,
        starts: Floats,
        hessian: Floats,
        tolerance: float,
        calls: int,
    ) -> tuple[Floats, Floats, Floats]: ...

class ShiftedOracle(Oracle):
    def __init__(
        self,
        inner: Oracle,
        shift: Floats,
        lower: Floats,
        upper: Floats,
        tilt: Floats,
        offset: float,
    ) -> None: ...
