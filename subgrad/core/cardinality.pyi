from collections.abc import Callable

from subgrad.core.model import Model
from subgrad.core.oracle import Oracle
from subgrad.core.perspective import Relaxation
from subgrad.core.search import Bounder
from subgrad.model.arrays import Floats

class VarianceOracle(Oracle):
    def __init__(self, exact: Relaxation) -> None: ...
    def weights(self, x: Floats) -> Floats: ...

class PerspectiveBounder(Bounder):
    def __init__(self, model: Model, relaxation: Relaxation, check: Callable[[], None]) -> None: ...
