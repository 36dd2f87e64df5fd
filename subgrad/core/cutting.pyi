from subgrad.core.minimax import MinimaxBounder
from subgrad.core.model import Model
from subgrad.core.simplex import Simplex
from subgrad.model.arrays import Flags, Floats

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
