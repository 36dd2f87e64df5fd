from subgrad.core.model import Model
from subgrad.model.arrays import Floats

def instruction_sets() -> list[str]: ...

class Cube:
    step: float
    floor: float
    coupled: bool
    def __init__(
        self,
        model: Model,
        sign: float,
        Q: Floats,
        c: Floats,
        A: Floats | None = None,
        instructions: int = 0,
    ) -> None: ...

class Face:
    def __init__(self, cube: Cube, model: Model) -> None: ...
