import numpy as np

from subgrad._base.arrays import Floats

class FaceModel:
    points: Floats
    tilt: Floats
    def __init__(
        self,
        H: Floats,
        lower: Floats,
        upper: Floats,
        variables: np.ndarray,
        directions: Floats,
        tilt: Floats,
    ) -> None: ...
    def sweep(self, start: int, stop: int, sweeps: int, tolerance: float) -> bool: ...
    def balance(self, heights: Floats) -> float: ...
    def tangents(self) -> Floats: ...
