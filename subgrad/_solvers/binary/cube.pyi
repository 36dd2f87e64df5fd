from subgrad._base.arrays import Floats
from subgrad.model.compiled import Model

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
