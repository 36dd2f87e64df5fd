from subgrad.core.cube import Cube
from subgrad.core.model import Model
from subgrad.core.search import Bounder

class BinaryBounder(Bounder):
    def __init__(self, cube: Cube, seed: int, model: Model) -> None: ...
