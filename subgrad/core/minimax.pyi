from subgrad.core.model import Model
from subgrad.core.relaxed import RelaxedBounder
from subgrad.core.simplex import Simplex
from subgrad.model.arrays import Floats

class MinimaxBounder(RelaxedBounder):
    lp: Simplex
    def __init__(self, model: Model, lp: Simplex, gains: Floats) -> None: ...
