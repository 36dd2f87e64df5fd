from subgrad._base.arrays import Flags
from subgrad._expr.tape import Tape
from subgrad._search.search import Bounder
from subgrad._solvers.spatial.quadratics import Quadratics
from subgrad.model.compiled import Model

class IntervalBounder(Bounder):
    def __init__(
        self, model: Model, tape: Tape, integer: Flags, quadratics: Quadratics | None = None
    ) -> None: ...
