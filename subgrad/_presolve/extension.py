"""A model with further variables, each of which stands for a formula of the original ones."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._expr.formulas import Formulas, Row, form_range
from subgrad._expr.graph import Form
from subgrad._expr.tape import Tape
from subgrad._presolve.analysis import analysed
from subgrad.model.objectives import MaxAffine
from subgrad.model.reformulation import Reformulation

#: A new variable gets no bound beyond this.
_LARGE = 1e12


class Extension(Reformulation):
    """A subclass adds variables and rows, and ends with `_finish`. Its model must be convex."""

    extends = True

    def __init__(self, original: Formulas) -> None:
        self._source = original.copy()
        self._graph = self._source.graph
        self._rows = [row for row in original.rows if row.form.linear]
        #: The value of each new variable, in the original ones, and whether it is integer.
        self._definitions: list[Form] = []
        self._integer: list[bool] = []

    def _variable(self, definition: Form, *, integer: bool = False) -> int:
        self._definitions.append(definition)
        self._integer.append(integer)
        return ~(len(self._source.lower) + len(self._definitions) - 1)

    def _derived_bounds(self) -> Floats:
        terms = {k: 1.0 for form in self._definitions for k in form.terms}
        ranges = dataclasses.replace(self._source, objective=Form(terms), rows=[]).ranges()
        low, high = np.reshape([form_range(f, ranges) for f in self._definitions], (-1, 2)).T
        low, high = low - tolerances.TIE * np.abs(low), high + tolerances.TIE * np.abs(high)
        low = np.where(low > -_LARGE, low.clip(max=_LARGE), -np.inf)
        return np.array([low, np.where(high < _LARGE, high.clip(min=-_LARGE), np.inf)])

    def _extended(self, objective: Form, bounds: Floats) -> Formulas:
        """The model that minimises a linear ``objective``, with the new variables last."""
        source = self._source
        return Formulas(
            self._graph,
            objective,
            "min",
            self._rows,
            np.append(source.lower, bounds[0]),
            np.append(source.upper, bounds[1]),
            np.append(source.integer, np.array(self._integer, bool)),
            np.append(source.columns, len(source.lower) + np.arange(len(self._integer))),
        )

    def _require(self, form: Form, low: float = -math.inf, high: float = math.inf) -> None:
        self._rows.append(Row(form, low, high))

    def _finish(self, tag: str, model: Formulas) -> None:
        problem = analysed(model, convex=True)
        terms, constant = model.objective
        slope = np.array([[terms.get(~j, 0.0) for j in model.columns.tolist()]])
        problem.objective = MaxAffine(slope, [constant])
        super().__init__(tag, problem)

    @cached_property
    def _tape(self) -> Tape:
        free = np.full(len(self._definitions), math.inf)
        return Tape(self._source.code(self._definitions), -free, free)

    def presolve(self, x: Floats) -> Floats:
        added = np.nan_to_num(self._tape.values(x))
        return np.clip(np.append(x, added), self.problem.lower, self.problem.upper)

    def postsolve(self, y: Floats) -> list[Floats]:
        return [y[: len(self._source.columns)]]
