from collections.abc import Callable

from subgrad.core.model import Model
from subgrad.core.oracle import Oracle
from subgrad.core.relaxed import RelaxedBounder
from subgrad.core.sqp import ModelBounder
from subgrad.model.arrays import Flags, Floats

class NewtonBounder(ModelBounder):
    hasty: bool
    def __init__(
        self,
        model: Model,
        objective: Oracle,
        bend: Floats,
        shift: Floats,
        ridge: float,
        signs: Floats,
        affine: Flags,
        start: Floats,
        make_reserve: Callable[[], RelaxedBounder | None] | None = None,
    ) -> None: ...
