from collections.abc import Callable

from subgrad.core.model import Model
from subgrad.core.pool import Pool

class SmallLattice:
    nodes: int
    def __init__(self, model: Model, rows: int) -> None: ...
    def solve(self, pool: Pool, budget: int, check: Callable[[], None]) -> bool: ...
