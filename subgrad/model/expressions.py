"""Turns formulas into the `Problem` that the methods read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from subgrad._base import arrays
from subgrad._base.arrays import Floats
from subgrad._expr import quadratic
from subgrad._expr.curvature import Curvature
from subgrad._expr.formulas import Formulas, Row, sides
from subgrad._expr.graph import Form
from subgrad._expr.shapes import UNKNOWN, Shape
from subgrad._expr.tape import Tape
from subgrad._oracle.oracle import Oracle
from subgrad._presolve.bounds import tightened, without_fixed
from subgrad._presolve.eliminate import eliminate
from subgrad.model.constraints import LinearRows, NonlinearRows
from subgrad.model.objectives import Objective, Quadratic
from subgrad.model.problem import Problem

#: The most variables for which a quadratic objective is held dense: where the model is a plain
#: integer quadratic, and elsewhere.
_DENSE_PURE, _DENSE = 5000, 300
#: Multiplying squares out may cancel constants this many times the least curvature.
_CANCELLATION = 1e6
#: A negative eigenvalue of this relative size may stem from the digits that a file keeps.
_ROUNDED_DATA = 1e-5


class Expression(Objective):
    """An objective on a tape. Without a ``shape`` its convexity is the user's word."""

    def __init__(self, model: Formulas, shape: Shape | None) -> None:
        self._sign, self._shape = model.sign, shape or UNKNOWN
        self._code = model.code([model.objective.scaled(model.sign)])
        self._size = self._code.n
        self._trusted = shape is None

    def _convex(self, sign: float) -> bool:
        return self._shape.signed(sign).convex or (self._trusted and sign == self._sign)

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> Oracle:
        return Tape(self._code if sign == self._sign else self._code.negated())

    def _arrays(self) -> tuple[Any, ...]:
        return self._code.arrays()

    def __call__(self, x: Any) -> float:
        return self._sign * Tape(self._code).value(arrays.vector(x, "x", self._size)) + 0.0


class ExpressionRows(NonlinearRows):
    """Rows on a tape. Without ``shapes`` their convexity is the user's word."""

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

    def oracle(self, lower: Floats, upper: Floats) -> Oracle:
        return Tape(self._code, self.lower, self.upper)

    def arrays(self) -> tuple[Any, ...]:
        return self.lower, self.upper, *self._code.arrays()


@dataclass(eq=False, repr=False)
class AlgebraicProblem(Problem):
    #: The formulas behind the problem. `dataclasses.replace` leaves them out, as they would no
    #: longer describe it.
    formulas: Formulas | None = field(default=None, init=False)
    #: Why the problem is not known to be convex; None if it is, or is assumed to be.
    obstacle: str | None = field(default=None, init=False)


def read_problem(model: Formulas) -> Problem:
    """The problem as the file states it. Its ``equivalent`` is the form that is solved."""
    smaller, restore = eliminate(without_fixed(model))
    solved = analysed(tightened(smaller))
    if not solved.objective._trusted:
        solved.objective = _as_quadratic(smaller) or solved.objective
    solved.restore = restore
    curved = model.curved()
    stated = _assemble(model, UNKNOWN, [(curved, [UNKNOWN] * len(curved))])
    stated.equivalent = solved
    return stated


def analysed(model: Formulas, *, convex: bool = False) -> AlgebraicProblem:
    """The problem with its convexity established; ``convex`` if it is so by construction."""
    curvature = Curvature(model.graph, {} if convex else model.ranges())
    objective = curvature.of_form(model.objective)
    established = objective.signed(model.sign).convex
    trusted = not established and _assumed(model, model.objective.scaled(model.sign))
    obstacle = None
    if not (established or trusted):
        obstacle = f"the objective is not known to be {'convex' if model.sign > 0 else 'concave'}"
    known, shapes, assumed = [], [], []
    for row in model.curved():
        shape = Shape(row.upper < math.inf, row.lower > -math.inf)
        if not convex:
            shape = curvature.of_form(row.form)
        if not _is_convex(row, shape):
            sign = 1.0 if row.upper < math.inf else -1.0
            if math.isinf(row.upper - row.lower) and _assumed(model, row.form.scaled(sign)):
                assumed.append(row)
                continue
            kind = "a nonlinear equality" if row.lower == row.upper else "not known to be convex"
            obstacle = obstacle or f"constraint {row.number} is {kind}"
        known.append(row)
        shapes.append(shape)
    problem = _assemble(model, None if trusted else objective, [(known, shapes), (assumed, None)])
    problem.formulas, problem.obstacle = model, obstacle
    return problem


def _assumed(model: Formulas, form: Form) -> bool:
    """Whether the user's word makes a form convex. It does not outweigh a negative eigenvalue."""
    if not model.assume_convex:
        return False
    _, matrix, rest, _ = quadratic.expand(model.graph, form)
    Q = matrix[:-1, :-1]
    shift = sparse.eye_array(Q.shape[0]) * _ROUNDED_DATA * np.abs(Q.data).max(initial=0)
    return bool(rest) or quadratic.semidefinite(sparse.csr_array(Q + shift))


def _is_convex(row: Row, shape: Shape) -> bool:
    """Whether a row whose formula has this shape bounds a convex set."""
    above, below = row.upper == math.inf or shape.convex, row.lower == -math.inf or shape.concave
    return above and below and (shape.convex or shape.concave)


def _assemble(
    model: Formulas, objective: Shape | None, blocks: list[tuple[list[Row], list[Shape] | None]]
) -> AlgebraicProblem:
    return AlgebraicProblem(
        Expression(model, objective),
        *model.box(),
        model.integer[model.columns],
        model.sense,
        _linear_rows(model),
        tuple(ExpressionRows(model, rows, shapes) for rows, shapes in blocks if rows),
        None if model.x0 is None else model.x0[model.columns],
        "nl",
    )


def _linear_rows(model: Formulas) -> LinearRows | None:
    rows = [row for row in model.rows if row.form.linear]
    if not rows:
        return None
    forms: list[Form] = [row.form for row in rows]
    variables = ~np.fromiter(chain.from_iterable(form.terms for form in forms), np.intp)
    entries = np.fromiter(chain.from_iterable(form.terms.values() for form in forms), float)
    start = np.cumsum([0, *(len(form.terms) for form in forms)])
    columns = np.searchsorted(model.columns, variables)
    A = sparse.csr_array((entries, columns, start), shape=(len(rows), len(model.columns)))
    A.sort_indices()
    constants = np.array([form.constant for form in forms])
    lower, upper = sides(rows)
    return LinearRows(A, lower - constants, upper - constants)


def _as_quadratic(model: Formulas) -> Quadratic | None:
    n = len(model.columns)
    plain = model.integer[model.columns].all() and not model.curved()
    if model.objective.linear or n > (_DENSE_PURE if plain else _DENSE):
        return None
    _, matrix, rest, _ = expansion = quadratic.expand(model.graph, model.objective)
    offset = expansion.sizes[0] - abs(model.objective.constant)
    if rest or not np.isfinite(2 * matrix.data).all():
        return None
    curvatures = np.abs(matrix[:-1, :-1].data)
    if offset > _CANCELLATION * curvatures[curvatures > 0].min(initial=math.inf) and not (
        offset < 2**50 and (4 * matrix.data % 1 == 0).all()
    ):
        return None
    dense = quadratic.dense(expansion, model.columns)
    return Quadratic(dense[:n, :n], dense[n, :n], dense[n, n] / 2)
