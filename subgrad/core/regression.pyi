from subgrad.core.model import Model
from subgrad.core.oracle import Oracle
from subgrad.core.search import Bounder
from subgrad.model.arrays import Floats
from subgrad.model.subsets import SubsetFit

class FitOracle(Oracle):
    def __init__(self, fit: SubsetFit) -> None: ...
    def coefficients(self, x: Floats) -> Floats: ...

class DroppingBounder(Bounder):
    def __init__(self, model: Model, margin: float) -> None: ...
