from subgrad._base.arrays import Floats
from subgrad._lp.matrix import Matrix
from subgrad._solvers.branch_cut.forms.form import ExtendedForm
from subgrad._solvers.branch_cut.terms import TermTable

class NodeDomain:
    rows: Matrix
    def __init__(self, form: ExtendedForm, terms: TermTable) -> None: ...
    def settle(self, cutoff: float = ...) -> bool: ...
    def box(self) -> tuple[Floats, Floats]: ...
