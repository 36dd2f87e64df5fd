"""A `Problem` whose objective and rows are formulas."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from subgrad._base import arrays, tolerances
from subgrad._base.arrays import Flags, Floats
from subgrad._expr import layout
from subgrad._expr.formulas import Formulas, Row, sides
from subgrad._expr.intervals import Intervals
from subgrad._expr.shapes import UNKNOWN, Shape
from subgrad._expr.tape import Tape
from subgrad._oracle.oracle import Oracle
from subgrad.model.constraints import LinearRows, NonlinearRows
from subgrad.model.disjunctions import Disjunctions, with_binaries
from subgrad.model.objectives import Objective
from subgrad.model.problem import Problem


class Expression(Objective):
    """An objective on a tape. Without a ``shape`` its convexity is assumed."""

    _tag = "formula"
    #: The number of variables that are the user's, where others follow them.
    _visible: int | None = None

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

    def _shown(self, x: np.ndarray) -> np.ndarray:
        return x[: self._visible]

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
        forms = layout.forms_of(rows)
        self._code = code = model.code(forms)
        self.lower, self.upper = sides(rows)
        self.scale = layout.largest_weights(forms)
        if shapes is not None:
            self.convex = np.array([shape.convex for shape in shapes])
            self.concave = np.array([shape.concave for shape in shapes])
        self.blurred = code.blurred
        self.narrows = model.graph.traced and (
            shapes is None or not all(map(is_convex, rows, shapes))
        )

    @cached_property
    def pattern(self) -> sparse.csr_array:  # type: ignore[override]
        code = self._code
        entries = np.ones(len(code.column)), code.column, code.row_start
        return sparse.csr_array(entries, shape=(len(self.lower), code.n))

    @cached_property
    def curved(self) -> sparse.csr_array:
        """The part of the pattern that is in nonlinear terms."""
        part = self.pattern.copy()
        part.data *= self._code.curved
        part.eliminate_zeros()
        return part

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


def stated_problem(model: Formulas, disjunctions: Disjunctions | None = None) -> Problem:
    """The problem as a file states it, with nothing known of its convexity."""
    curved = model.curved()
    problem = assemble(model, UNKNOWN, [(curved, [UNKNOWN] * len(curved))])
    problem.disjunctions = disjunctions or None
    return problem


def with_disjunctions(stated: Problem, solutions: int) -> Problem:
    """The problem with rows and binaries for its disjunctions. Its results hide those binaries."""
    if not stated.disjunctions:
        return stated
    assert stated.formulas is not None
    if solutions > 1 and stated.disjunctions.repeats_points(stated.formulas):
        raise ValueError("solutions must be 1 where a special ordered set holds more than binaries")
    with np.errstate(all="ignore"):
        problem = stated_problem(with_binaries(stated.formulas, stated.disjunctions, stated.x0))
    assert isinstance(problem.objective, Expression)
    problem.objective._visible, problem.format = stated.n, stated.format
    return problem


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
    rows = layout.select(model.rows, linear=True)
    if not rows:
        return None
    start, terms, entries, constants = layout.packed(layout.forms_of(rows))
    place = np.zeros(len(model.lower), np.int32)
    place[model.columns] = np.arange(len(model.columns))
    A = sparse.csr_array((entries, place[~terms], start), shape=(len(rows), len(model.columns)))
    A.sort_indices()
    lower, upper = sides(rows)
    return LinearRows(A, lower - constants, upper - constants)
