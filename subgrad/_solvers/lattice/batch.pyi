import numpy as np

from subgrad._base.arrays import Floats

class Decoder:
    nodes: int
    def __init__(self, m: int, lower: Floats, upper: Floats, budget: int) -> None: ...
    def solve(
        self,
        columns: Floats,
        sizes: Floats,
        targets: Floats,
        offset_size: float,
        points: Floats,
        proved: np.ndarray,
        first: int,
        seconds: float,
    ) -> int: ...
