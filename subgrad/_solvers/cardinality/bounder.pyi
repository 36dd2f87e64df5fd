from collections.abc import Callable

from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle
from subgrad._search.search import Bounder
from subgrad._solvers.cardinality.perspective import PerspectiveRelaxation
from subgrad._solvers.cardinality.relaxation import Relaxation
from subgrad.model.compiled import Model

class VarianceOracle(Oracle):
    def __init__(self, exact: PerspectiveRelaxation) -> None: ...
    def weights(self, x: Floats) -> Floats: ...

class PerspectiveBounder(Bounder):
    def __init__(
        self, model: Model, relaxation: Relaxation, check: Callable[[], None], frontier: int
    ) -> None: ...
