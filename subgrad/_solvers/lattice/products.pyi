from collections.abc import Callable

from subgrad._base.arrays import Floats

def paths() -> list[str]: ...
def choose(name: str) -> None: ...
def product(
    left: Floats,
    right: Floats,
    right_low: Floats | None = None,
    start: Floats | None = None,
    check: Callable[[], None] | None = None,
) -> tuple[Floats, Floats]: ...
def norm_of_magnitudes(left: Floats, right: Floats) -> float: ...
