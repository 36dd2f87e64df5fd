"""The presolve that every model given by formulas goes through first."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._expr.formulas import Formulas
from subgrad._expr.tape import Tape
from subgrad._presolve.analysis import analysed, as_quadratic
from subgrad._presolve.bounds import tightened, whole_if_fixed, without_fixed
from subgrad._presolve.eliminate import eliminate
from subgrad._presolve.start import level_start
from subgrad.model.reformulation import Reformulation


class Presolved(Reformulation):
    """The model without the variables that only name a formula, and with tighter bounds."""

    def __init__(
        self, stated: Formulas, check: Callable[[], None] | None = None, *, format_1: bool = False
    ) -> None:
        """``format_1`` leaves out the rules that are newer than checkpoints of that format."""
        model = without_fixed(stated.copy(check))
        smaller, definitions = eliminate(model if format_1 else whole_if_fixed(model), not format_1)
        problem = analysed(tight := tightened(smaller))
        if (start := level_start(tight, problem.start())) is not None:
            problem.x0 = np.where(problem.integer, np.rint(start), start)
        if not problem.objective._trusted:
            problem.objective = as_quadratic(smaller) or problem.objective
        super().__init__("presolved", problem)
        # From here on the user's limits end the work, and the reader's budget does not.
        smaller.graph.budget = math.inf
        self._kept, self._gone = smaller.columns, np.array(list(definitions), np.intp)
        self._code = smaller.code(list(definitions.values()))
        self._box = stated.lower[self._gone], stated.upper[self._gone]

    def presolve(self, x: Floats) -> Floats:
        return x[self._kept]

    def postsolve(self, y: Floats) -> list[Floats]:
        x = np.empty(len(self._kept) + len(self._gone))
        x[self._kept] = y
        if len(self._gone):
            x[self._gone] = np.clip(self._tape.values(y), *self._box)
        return [x + 0.0]

    @cached_property
    def _tape(self) -> Tape:
        free = np.full(len(self._gone), np.inf)
        return Tape(self._code, -free, free)
