from subgrad._base.arrays import Floats
from subgrad._lp.rows import Rows

def bound_of(
    rows: Rows, multipliers: Floats, cost: Floats, lower: Floats, upper: Floats, point: Floats
) -> float: ...
