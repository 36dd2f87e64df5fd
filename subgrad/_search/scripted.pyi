from collections.abc import Callable

from subgrad._base.arrays import Floats
from subgrad._search.search import Bounder
from subgrad.model.compiled import Model

class ScriptedBounder(Bounder):
    def __init__(
        self,
        model: Model,
        hints: int,
        step: Callable[[Floats], tuple[list[Floats], float]],
        reason: str,
    ) -> None: ...
