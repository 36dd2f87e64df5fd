from collections.abc import Callable

from subgrad._base.arrays import Flags, Floats
from subgrad._oracle.oracle import Oracle
from subgrad._solvers.tree.relaxed import RelaxedBounder
from subgrad._solvers.tree.sqp import ModelBounder
from subgrad.model.compiled import Model

class NewtonBounder(ModelBounder):
    stop_at_first: bool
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
        make_fallback: Callable[[], RelaxedBounder | None] | None = None,
    ) -> None: ...
