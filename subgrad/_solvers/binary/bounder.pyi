from subgrad._search.search import Bounder
from subgrad._solvers.binary.cube import Cube
from subgrad.model.compiled import Model

class BinaryBounder(Bounder):
    def __init__(self, cube: Cube, seed: int, scale: float, model: Model) -> None: ...
