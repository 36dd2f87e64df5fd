from collections.abc import Callable

from subgrad._base.arrays import Floats
from subgrad._solvers.tree.quadratic import Factored
from subgrad._solvers.tree.relaxed import RelaxedBounder
from subgrad.model.compiled import Model

class QuadraticBounder(RelaxedBounder):
    def __init__(self, model: Model, form: Factored) -> None: ...
    def fits(self, model: Model) -> bool: ...
    def load(
        self,
        model: Model,
        c: Floats,
        constant: float,
        guide: Floats | None,
        make_fallback: Callable[[Model], RelaxedBounder] | None,
    ) -> None: ...
    def unload(self) -> None: ...
