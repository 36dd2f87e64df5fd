from subgrad._base.arrays import Floats
from subgrad.model.compiled import Model

def rounded(model: Model, point: Floats, lower: Floats, upper: Floats) -> Floats: ...
