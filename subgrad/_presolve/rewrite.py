"""Rewrites rows whose feasible set is convex although their formula is not."""

import dataclasses
import math

import numpy as np

from subgrad._base import tolerances
from subgrad._expr import quadratic
from subgrad._expr.curvature import Curvature
from subgrad._expr.formulas import Formulas, Row, form_range
from subgrad._expr.graph import Form
from subgrad._expr.operators import Op
from subgrad._expr.shapes import Range

_LARGEST_CONE = 1000
#: A new row is scaled, by at most this, so that its violation is at least that of the old row.
_LARGEST_GAIN = 1e3


def rewritten(model: Formulas) -> Formulas | None:
    """The model with cones, products and quotients in convex form; None if no row changes."""
    model = model.copy()
    ranges = model.ranges()
    curvature = Curvature(model.graph, ranges)
    rows = []
    for row in model.rows:
        better = None
        if not (row.form.linear or math.isfinite(row.upper - row.lower)):
            sign, side = (1.0, row.upper) if row.upper < math.inf else (-1.0, row.lower)
            form = Form(row.form.terms, row.form.constant - side).scaled(sign)
            if math.isfinite(side) and not curvature.of_form(form).convex:
                better = _single(form, curvature) or _cone(model, form, ranges)
        rows.append(row if better is None else Row(better, -math.inf, 0.0, row.number))
    if all(new is old for new, old in zip(rows, model.rows, strict=True)):
        return None
    return dataclasses.replace(model, rows=rows)


def _gained(form: Form, gain: float) -> Form:
    return form.scaled(min(max(gain, 1.0), _LARGEST_GAIN))


def _single(form: Form, curvature: Curvature) -> Form | None:
    """w g + c <= 0, as a root of g, or with g's positive denominator multiplied out."""
    (k, weight), *others = form.terms.items()
    if others:
        return None
    graph, shape, level = curvature.graph, curvature.of(k), -form.constant / weight
    p = shape.up if weight > 0 else shape.down
    if 0.1 <= p < math.inf and 1e-20 < level < 1e20:
        root = level ** (1 / p)
        new = Form({graph.unary(Op.POWER, k, 1 / p): 1.0}, -root).scaled(math.copysign(1, weight))
        return _gained(new, abs(weight) * p * level / root)
    op, operands, _, _ = graph.nodes[k]
    if op == Op.DIVIDE and (least := curvature.span(operands[1])[0]) > 0:
        both = zip(operands, (weight, form.constant), strict=True)
        return _gained(graph.flatten(graph.sum(both)), 1 / least)
    return None


def _cone(model: Formulas, form: Form, ranges: dict[int, Range]) -> Form | None:
    """A sum of squares less one square r ** 2, where r keeps its sign, as norm - |r| <= 0."""
    graph = model.graph
    leaves, matrix, rest, _ = quadratic.expand(graph, form)
    if rest or len(leaves) > _LARGEST_CONE or not np.isfinite(matrix.data).all():
        return None
    names = [*leaves, graph.constant(1.0)]
    alone, squares = matrix.diagonal(), []
    for block in quadratic.blocks(matrix):
        alone[block] = 0
        for weight, side in quadratic.squares(matrix[block][:, block].toarray()):
            side[np.abs(side) < tolerances.ROUNDING] = 0
            terms = zip((names[i] for i in block), side.tolist(), strict=True)
            squares.append((graph.sum(terms), weight))
    squares += [(names[i], float(alone[i])) for i in np.flatnonzero(alone)]
    negative = [(k, weight) for k, weight in squares if weight < 0]
    if len(negative) != 1:
        return None
    radius = graph.flatten(negative[0][0]).scaled(math.sqrt(-negative[0][1]))
    low, high = form_range(radius, ranges)
    if low < 0 < high:
        return None
    total = graph.sum((graph.unary(Op.POWER, k, 2.0), w) for k, w in squares if w > 0)
    norm = graph.unary(Op.POWER, total, 0.5)
    cone = graph.sum([(norm, 1.0), (graph.join(radius), -1.0 if low >= 0 else 1.0)])
    return _gained(graph.flatten(cone), 2 * max(high, -low))
