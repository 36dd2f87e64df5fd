import numpy as np
from numpy.typing import NDArray

from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle

class Loss:
    rows: int
    n: int
    kept: int
    def __init__(
        self,
        matrix: Floats,
        places: NDArray[np.int32],
        scale: Floats,
        others: Floats,
        offset: Floats,
        weight: Floats | None,
        ridge: Floats,
        linear: Floats,
        constant: float,
    ) -> None: ...

class Fitter:
    def __init__(self, loss: Loss, most: int) -> None: ...

class LossOracle(Oracle):
    bound: float
    settled: bool
    def __init__(self, loss: Loss, k: int) -> None: ...
    def weights(self, x: Floats) -> Floats: ...
