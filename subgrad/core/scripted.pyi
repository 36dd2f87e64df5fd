from collections.abc import Callable

from subgrad.core.model import Model
from subgrad.core.search import Bounder
from subgrad.model.arrays import Floats

class ScriptedBounder(Bounder):
    def __init__(
        self,
        model: Model,
        hints: int,
        step: Callable[[Floats], tuple[list[Floats], float]],
        reason: str,
    ) -> None: ...
