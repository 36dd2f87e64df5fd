from collections.abc import Callable

from subgrad._base.arrays import Floats
from subgrad._lp.bases import Bases
from subgrad._lp.program import LinearProgram
from subgrad._search.pool import Pool
from subgrad._solvers.branch_cut.domain import NodeDomain
from subgrad._solvers.branch_cut.forms.form import ExtendedForm
from subgrad._solvers.branch_cut.planes import Planes
from subgrad._solvers.branch_cut.terms import TermTable
from subgrad.model.compiled import Model

class LinearRelaxation:
    form: ExtendedForm
    terms: TermTable
    domain: NodeDomain
    program: LinearProgram
    bases: Bases
    planes: Planes
    nonconvex: bool
    bound: float
    fractionals: int
    spent: float
    target: float
    def __init__(
        self, form: ExtendedForm, model: Model, pool: Pool, check: Callable[[], None] | None = None
    ) -> None: ...
    def bound_root(self, least: float = ...) -> int: ...
    def settle(self, work: float) -> bool: ...
    def set_box(self, lower: Floats, upper: Floats) -> None: ...
