from collections.abc import Callable

from subgrad.model.arrays import Floats

class Relaxation:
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
