from collections.abc import Callable

from subgrad._search.pool import Pool
from subgrad.model.compiled import Model

class SmallLattice:
    nodes: int
    def __init__(self, model: Model, rows: int) -> None: ...
    def solve(self, pool: Pool, budget: int, check: Callable[[], None]) -> bool: ...
