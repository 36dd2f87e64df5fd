from enum import IntEnum

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._search.search import Bounder
from subgrad._solvers.cut.narrow import Sweep
from subgrad._solvers.cut.network import Adjacency
from subgrad.model.compiled import Model

WIDEST: int

class Move(IntEnum):
    GROW = ...
    SWAP = ...
    SHRINK = ...
    TURN = ...

def order_along(graph: Adjacency, guide: Floats, tries: int) -> tuple[np.ndarray, float]: ...

class FrontierBounder(Bounder):
    def __init__(self, model: Model, plan: Sweep, columns: np.ndarray, corner: Floats) -> None: ...
