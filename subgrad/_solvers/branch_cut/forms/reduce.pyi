import numpy as np
from numpy.typing import NDArray

from subgrad._base.arrays import Floats
from subgrad._lp.rows import Rows
from subgrad._solvers.branch_cut.domain import NodeDomain

def replacements(domain: NodeDomain, twins: Floats) -> Floats | None: ...
def substituted(
    rows: Rows, table: Floats, lower: Floats, upper: Floats, role: NDArray[np.uint8], clean: bool
) -> Rows: ...
