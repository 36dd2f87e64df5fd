from subgrad._base.arrays import Flags, Floats
from subgrad._lp.simplex import Simplex
from subgrad._solvers.tree.minimax import MinimaxBounder
from subgrad.model.compiled import Model

class CuttingBounder(MinimaxBounder):
    def __init__(
        self,
        model: Model,
        lp: Simplex,
        gains: Floats,
        first: int,
        curved: bool,
        signs: Floats,
        affine: Flags,
        start: Floats,
    ) -> None: ...
