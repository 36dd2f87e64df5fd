from collections.abc import Callable

from subgrad._base.arrays import Floats
from subgrad._solvers.branch_cut.domain import NodeDomain

class Probing:
    tightened: int
    twin_table: Floats
    switches: tuple[Floats, Floats]
    def __init__(self, domain: NodeDomain, edits: bool) -> None: ...
    def run(self, work: float, check: Callable[[], None]) -> bool: ...
