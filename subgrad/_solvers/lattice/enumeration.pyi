from subgrad._search.search import Bounder
from subgrad._solvers.lattice.frame import Frame
from subgrad.model.compiled import Model

class LatticeBounder(Bounder):
    def __init__(self, model: Model, frame: Frame) -> None: ...
