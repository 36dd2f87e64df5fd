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
from subgrad.model.expressions import analysed
from subgrad.model.objectives import MaxAffine
from subgrad.model.problem import Problem

#: A new variable gets no bound beyond this.
_LARGE = 1e12


class Extension:
    """A subclass adds variables and rows, and sets ``model`` by `_finished`. It must be convex."""

    model: Formulas

    def __init__(self, original: Formulas) -> None:
        self._graph = original.graph.copy()
        self._source = dataclasses.replace(original, graph=self._graph)
        self._rows = [row for row in original.rows if row.form.linear]
        #: The value of each new variable, in the original ones, and whether it is integer.
        self._definitions: list[Form] = []
        self._integer: list[bool] = []
        #: For each nonlinear row, how much its violation counts in a row of the original.
        self._gains: list[float] = []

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

    def _finished(self, objective: Form, bounds: Floats) -> Formulas:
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

    def problem(self) -> Problem:
        problem = analysed(self.model, convex=True)
        problem.formulas = None
        terms, constant = self.model.objective
        slope = np.array([[terms.get(~j, 0.0) for j in self.model.columns.tolist()]])
        problem.objective = MaxAffine(slope, [constant])
        for rows in problem.nonlinear:
            rows.scale = np.minimum(rows.scale, 1.0) / self._gains
        return problem

    @cached_property
    def _tape(self) -> Tape:
        free = np.full(len(self._definitions), math.inf)
        return Tape(self._source.code(self._definitions), -free, free)

    def extend(self, x: Floats) -> Floats:
        """A point of the original with the values of the new variables."""
        return np.clip(np.append(x, self._tape.values(x)), *self.model.box())
