from subgrad.core.model import Model
from subgrad.core.search import Bounder
from subgrad.lattices.frame import Frame

class LatticeBounder(Bounder):
    def __init__(self, model: Model, frame: Frame) -> None: ...
