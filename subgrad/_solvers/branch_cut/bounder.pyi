from collections.abc import Callable

from subgrad._base.arrays import Floats
from subgrad._search.search import Bounder
from subgrad._solvers.branch_cut.cuts.pool import CutPool
from subgrad._solvers.branch_cut.relaxation import LinearRelaxation
from subgrad.model.constraints import LinearRows

class BranchCutBounder(Bounder):
    relaxation: LinearRelaxation
    cuts: CutPool
    follow: Callable[[], None] | None
    whole: int
    def __init__(self, relaxation: LinearRelaxation, seed: int = 0) -> None: ...
    def add_rows(self, rows: LinearRows) -> None: ...
    def look(self, turn: int, work: float) -> None: ...
    def round_by_locks(self, work: float) -> None: ...
    def start_at(self, z: Floats) -> None: ...
