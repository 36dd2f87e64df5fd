"""Establishes which formulas of a model are convex, and recognises a quadratic objective."""

import math

import numpy as np
from scipy import sparse

from subgrad._base.arrays import Floats
from subgrad._expr import quadratic
from subgrad._expr.curvature import Curvature
from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form
from subgrad._expr.monomials import Monomials
from subgrad._expr.shapes import Shape
from subgrad.model.expressions import assemble, is_convex
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem

#: The most variables for which a quadratic objective is held dense: where the model is a plain
#: integer quadratic, and elsewhere.
_DENSE_PURE, _DENSE = 5000, 300
#: Squares are multiplied out only if the constants that then cancel are at most this many times
#: the least curvature, or if the arithmetic is exact.
_CANCELLATION = 1e6
#: A negative eigenvalue of this relative size may stem from the digits that a file keeps.
_ROUNDED_DATA = 1e-5


def analysed(model: Formulas, *, convex: bool = False) -> Problem:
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
        if not is_convex(row, shape):
            sign = 1.0 if row.upper < math.inf else -1.0
            if math.isinf(row.upper - row.lower) and _assumed(model, row.form.scaled(sign)):
                assumed.append(row)
                continue
            kind = "a nonlinear equality" if row.lower == row.upper else "not known to be convex"
            obstacle = obstacle or f"constraint {row.number} is {kind}"
        known.append(row)
        shapes.append(shape)
    problem = assemble(model, None if trusted else objective, [(known, shapes), (assumed, None)])
    problem.obstacle = obstacle
    return problem


def _assumed(model: Formulas, form: Form) -> bool:
    """Whether ``assume_convex`` applies. It does not to a quadratic with a negative eigenvalue."""
    if not model.assume_convex:
        return False
    _, matrix, rest, _ = quadratic.expand(model.graph, form)
    Q = matrix[:-1, :-1]
    shift = sparse.eye_array(Q.shape[0]) * _ROUNDED_DATA * np.abs(Q.data).max(initial=0)
    return bool(rest) or quadratic.semidefinite(sparse.csr_array(Q + shift))


def keeps_digits(curvatures: Floats, entries: Floats, offset: float) -> bool:
    """Whether a quadratic is accurate when multiplied out, where constants of ``offset`` cancel."""
    if not np.isfinite(2 * entries).all():
        return False
    if not offset or offset <= _CANCELLATION * np.abs(curvatures[curvatures != 0]).min(
        initial=math.inf
    ):
        return True
    return bool(offset < 2**50 and (4 * entries % 1 == 0).all())


def as_quadratic(model: Formulas) -> Quadratic | None:
    """The objective as dense matrices, if it is a quadratic that they hold accurately."""
    n = len(model.columns)
    plain = model.integer[model.columns].all() and not model.curved()
    if model.objective.linear or n > (_DENSE_PURE if plain else _DENSE):
        return None
    expansion = Monomials(model.graph, model.objective)
    if expansion.rest:
        return None
    at = np.append(np.searchsorted(model.columns, ~np.array(expansion.leaves(), np.intp)), n)
    entries, columns, start = expansion.matrix()
    i, j = np.repeat(at, np.diff(start)), at[columns]
    offset = expansion.sizes()[0] - abs(model.objective.constant)
    if not keeps_digits(entries[(i < n) & (j < n)], entries, offset):
        return None
    dense = np.zeros((n + 1, n + 1))
    dense[i, j] = 2 * entries
    return Quadratic(dense[:n, :n], dense[n, :n], dense[n, n] / 2)
