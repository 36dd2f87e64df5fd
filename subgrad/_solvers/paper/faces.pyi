import numpy as np

from subgrad._base.arrays import Floats
from subgrad.model.plane import Plane

class FaceTest:
    box: tuple[Floats, Floats]
    def __init__(
        self, lower: Floats, upper: Floats, terms: float = 0, noise: float = 0
    ) -> None: ...
    def margins(
        self, plane: Plane, variables: np.ndarray, directions: Floats, tangents: Floats
    ) -> Floats: ...
    def certified(
        self,
        plane: Plane,
        variables: np.ndarray,
        directions: Floats,
        tangents: Floats,
        lift: Floats,
        heights: Floats,
    ) -> Floats: ...
