from subgrad._base.arrays import Floats
from subgrad._search.search import Bounder, Worker
from subgrad._solvers.binary.cube import Cube
from subgrad.model.compiled import Model

class BinaryBounder(Bounder):
    def __init__(self, cube: Cube, seed: int, scale: float, model: Model) -> None: ...
    def preprocess(self, worker: Worker, lower: Floats, upper: Floats) -> None: ...
