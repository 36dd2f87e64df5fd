from subgrad.core.cube import Cube
from subgrad.core.model import Model
from subgrad.core.search import Bounder, Worker
from subgrad.model.arrays import Floats

class BinaryBounder(Bounder):
    def __init__(self, cube: Cube, seed: int, scale: float, model: Model) -> None: ...
    def survey(self, worker: Worker, lower: Floats, upper: Floats) -> None: ...
