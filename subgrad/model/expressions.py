"""A `Problem` whose objective and rows are formulas."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from subgrad._base import arrays, tolerances
from subgrad._base.arrays import Flags, Floats
from subgrad._expr.formulas import Formulas, Row, sides
from subgrad._expr.intervals import Intervals
from subgrad._expr.shapes import UNKNOWN, Shape
from subgrad._expr.tape import Tape
from subgrad._oracle.oracle import Oracle
from subgrad.model.constraints import LinearRows, NonlinearRows
from subgrad.model.objectives import Objective
from subgrad.model.problem import Problem


class Expression(Objective):
    """An objective on a tape. Without a ``shape`` its convexity is assumed."""

    _tag = "formula"

    def __init__(self, model: Formulas, shape: Shape | None) -> None:
        self._sign, self._shape = model.sign, shape or UNKNOWN
        self._code = model.code([model.objective.scaled(model.sign)])
        self._size = self._code.n
        self._trusted, self._blurred = shape is None, self._code.blurred

    def _convex(self, sign: float) -> bool:
        return self._shape.signed(sign).convex or (
            self._trusted and sign == self._sign and self._curvature >= 0
        )

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> Tape:
        return Tape(self._code if sign == self._sign else self._code.negated())

    def _arrays(self) -> tuple[Any, ...]:
        return self._code.arrays()

    def _overflow_bound(self, sign: float, x: Floats) -> float:
        tape = self._oracle(sign, x, x)
        value = tape.value(x)
        doubtful = tape.extreme or self._code.careful is not None
        return float(_ranges(tape, x)[0][0]) if doubtful else value

    def __call__(self, x: Any) -> float:
        return self._sign * Tape(self._code).value(arrays.vector(x, "x", self._size)) + 0.0


class ExpressionRows(NonlinearRows):
    """Rows on a tape. Without ``shapes`` their convexity is assumed."""

    #: Whether the rows narrow boxes by interval arithmetic, since planes may say nothing of them.
    narrows = False

    def __init__(self, model: Formulas, rows: list[Row], shapes: Sequence[Shape] | None) -> None:
        self._code = code = model.code([row.form for row in rows])
        self.lower, self.upper = sides(rows)
        self.scale = np.array([max(map(abs, row.form.terms.values())) for row in rows])
        entries = np.ones(len(code.column)), code.column, code.row_start
        self.pattern = sparse.csr_array(entries, shape=(len(rows), code.n))
        inside = [model.graph.reach(k for k in row.form.terms if k >= 0) for row in rows]
        columns = [sorted(code.slot[k] for k in seen if k < 0) for seen in inside]
        start = np.cumsum([0, *map(len, columns)])
        entries = np.ones(start[-1]), np.fromiter(chain.from_iterable(columns), np.int32), start
        #: The part of the pattern that is in nonlinear terms.
        self.curved = sparse.csr_array(entries, shape=self.pattern.shape)
        if shapes is not None:
            self.convex = np.array([shape.convex for shape in shapes])
            self.concave = np.array([shape.concave for shape in shapes])
        self.blurred = code.blurred
        self.narrows = model.graph.traced and (
            shapes is None or not all(map(is_convex, rows, shapes))
        )

    def oracle(self, lower: Floats, upper: Floats) -> Oracle:
        return Tape(self._code, self.lower, self.upper)

    def intervals(self, integer: Flags) -> Intervals | None:
        return (
            Intervals(Tape(self._code, self.lower, self.upper), integer) if self.narrows else None
        )

    def may_hold(self, x: Floats) -> bool:
        tape = Tape(self._code, self.lower, self.upper)
        low = high = values = tape.values(x)
        if self._code.careful is not None:
            low, high = _ranges(tape, x)
        elif tape.extreme:
            low, high = np.where(np.isfinite(values), values, _ranges(tape, x))
        room = tolerances.FEASIBILITY
        return bool(((low <= self.upper + room) & (high >= self.lower - room)).all())

    def arrays(self) -> tuple[Any, ...]:
        return self.lower, self.upper, *self._code.arrays()


def is_convex(row: Row, shape: Shape) -> bool:
    """Whether a row whose formula has this shape bounds a convex set."""
    above, below = row.upper == np.inf or shape.convex, row.lower == -np.inf or shape.concave
    return above and below and (shape.convex or shape.concave)


def _ranges(tape: Tape, x: Floats) -> Floats:
    """The least and greatest value that each output may have at x; empty outside the domain."""
    found = Intervals(tape, np.zeros(len(x), bool)).ranges(x, x)
    if found is None:
        return np.full((2, tape.m), np.inf) * [[1], [-1]]
    return np.array(found)[:, -tape.m :]


def stated_problem(model: Formulas) -> Problem:
    """The problem as a file states it, with nothing known of its convexity."""
    curved = model.curved()
    return assemble(model, UNKNOWN, [(curved, [UNKNOWN] * len(curved))])


def assemble(
    model: Formulas,
    objective: Objective | Shape | None,
    blocks: Sequence[tuple[list[Row], list[Shape] | None]],
) -> Problem:
    """The model as a `Problem`. A shape of None means that convexity is assumed."""
    problem = Problem(
        objective if isinstance(objective, Objective) else Expression(model, objective),
        *model.box(),
        model.integer[model.columns],
        model.sense,
        _linear_rows(model),
        tuple(ExpressionRows(model, rows, shapes) for rows, shapes in blocks if rows),
        None if model.x0 is None else model.x0[model.columns],
        "nl",
    )
    problem.formulas = model
    return problem


def _linear_rows(model: Formulas) -> LinearRows | None:
    rows = [row for row in model.rows if row.form.linear]
    if not rows:
        return None
    forms = [row.form for row in rows]
    variables = ~np.fromiter(chain.from_iterable(form.terms for form in forms), np.intp)
    entries = np.fromiter(chain.from_iterable(form.terms.values() for form in forms), float)
    start = np.cumsum([0, *(len(form.terms) for form in forms)])
    columns = np.searchsorted(model.columns, variables)
    A = sparse.csr_array((entries, columns, start), shape=(len(rows), len(model.columns)))
    A.sort_indices()
    constants = np.array([form.constant for form in forms])
    lower, upper = sides(rows)
    return LinearRows(A, lower - constants, upper - constants)
