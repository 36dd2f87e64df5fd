from subgrad._base.arrays import Floats
from subgrad._expr.operators import Operator

def line(
    rule: Operator, parameter: float, way: int, low: float, high: float, x: float
) -> Floats | None: ...
