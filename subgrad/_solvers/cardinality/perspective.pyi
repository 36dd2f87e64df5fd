from collections.abc import Callable

from subgrad._base.arrays import Floats
from subgrad._solvers.cardinality.relaxation import Relaxation

class PerspectiveRelaxation(Relaxation):
    def __init__(
        self,
        P: Floats,
        d: Floats,
        k: int,
        b: Floats | None = None,
        constant: float = 0,
        excess: Floats | None = None,
        least: Floats | None = None,
    ) -> None: ...
    def minimize(self, check: Callable[[], None] | None = None) -> tuple[float, Floats | None]: ...
