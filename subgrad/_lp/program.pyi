from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from subgrad._base.arrays import Flags, Floats
from subgrad._lp.matrix import Matrix
from subgrad._lp.rows import Rows

class LinearProgram:
    n: int
    m: int
    base: int
    rows: Matrix
    work: float
    pivots: int
    outcome: int
    bound: float
    excess: float
    point: Floats
    multipliers: Floats
    reduced_costs: Floats
    check: Callable[[], None] | None
    def __init__(
        self, cost: Floats, rows: Rows, check: Callable[[], None] | None = None
    ) -> None: ...
    def extend(self, rows: Rows, flags: int = 0) -> None: ...
    def pin(self) -> None: ...
    def row_flags(self) -> NDArray[np.uint8]: ...
    def shrink(self, kept: Flags) -> None: ...
    def minimize(self, lower: Floats, upper: Floats, cutoff: float = ...) -> float: ...
