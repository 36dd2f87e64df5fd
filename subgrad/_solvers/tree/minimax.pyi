from subgrad._base.arrays import Floats
from subgrad._lp.simplex import Simplex
from subgrad._solvers.tree.relaxed import RelaxedBounder
from subgrad.model.compiled import Model

class MinimaxBounder(RelaxedBounder):
    lp: Simplex
    def __init__(self, model: Model, lp: Simplex, gains: Floats) -> None: ...
