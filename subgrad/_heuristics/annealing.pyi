import numpy as np

from subgrad._base.arrays import Floats
from subgrad._heuristics.escort import Heuristic

class Couplings:
    n: int
    def __init__(
        self,
        columns: np.ndarray,
        corner: Floats,
        entries: np.ndarray,
        start: np.ndarray | None = None,
        index: np.ndarray | None = None,
    ) -> None: ...

class Annealer(Heuristic):
    def __init__(self, J: Couplings, seed: int) -> None: ...
