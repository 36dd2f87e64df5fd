from numpy.typing import ArrayLike

from subgrad._base.arrays import Floats
from subgrad._expr.code import Code
from subgrad._oracle.oracle import Oracle

class Tape(Oracle):
    code: Code
    steps: int
    slots: int
    extreme: bool
    def __init__(
        self, code: Code, lower: Floats | None = None, upper: Floats | None = None
    ) -> None: ...
    def sparse(self, x: ArrayLike) -> tuple[Floats, Floats]: ...
