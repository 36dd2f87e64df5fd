from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle
from subgrad._search.search import Bounder
from subgrad._solvers.cardinality.objectives import SubsetFit
from subgrad.model.compiled import Model

class FitOracle(Oracle):
    def __init__(self, fit: SubsetFit) -> None: ...
    def coefficients(self, x: Floats) -> Floats: ...

class DroppingBounder(Bounder):
    def __init__(self, model: Model, margin: float, widest: int) -> None: ...
