import numpy as np

from subgrad._base.arrays import Floats
from subgrad._heuristics.escort import Heuristic
from subgrad._search.search import Bounder
from subgrad._solvers.cut.network import Adjacency
from subgrad.model.compiled import Model

class CycleBounder(Bounder):
    def __init__(
        self,
        model: Model,
        graph: Adjacency,
        columns: np.ndarray,
        corner: Floats,
        constant: float,
        polisher: Heuristic,
    ) -> None: ...
