from subgrad.algebra.quadratics import Quadratics
from subgrad.core.model import Model
from subgrad.core.search import Bounder
from subgrad.core.tape import Tape
from subgrad.model.arrays import Flags

class IntervalBounder(Bounder):
    def __init__(
        self, model: Model, tape: Tape, integer: Flags, quadratics: Quadratics | None = None
    ) -> None: ...
