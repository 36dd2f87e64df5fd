from collections.abc import Callable

import numpy as np

from subgrad._base.arrays import Floats

class Reducer:
    ends: np.ndarray
    couplings: Floats
    error: float
    removed: int
    def __init__(self, n: int, ends: np.ndarray, couplings: Floats) -> None: ...
    @property
    def constants(self) -> tuple[float, float]: ...
    def run(self, check: Callable[[], None]) -> None: ...
    def complete(self, signs: Floats) -> None: ...
