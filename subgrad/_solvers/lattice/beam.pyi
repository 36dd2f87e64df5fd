from collections.abc import Callable

from subgrad._base.arrays import Floats

def nearest_plane(factor: Floats, target: Floats, reals: int) -> Floats: ...
def beam(
    factor: Floats, target: Floats, width: int, limit: float, wanted: int, check: Callable[[], None]
) -> tuple[Floats, float]: ...
