"""Finds the traced rows that limit the number of nonzero variables."""

import dataclasses
import math

import numpy as np

from subgrad._base import tolerances
from subgrad._expr import lowering
from subgrad._expr.formulas import Formulas, Row
from subgrad._expr.intervals import Intervals
from subgrad._expr.operators import Op
from subgrad._expr.tape import Tape
from subgrad.model.logic import Count

#: The dearest term that is written out in scalars.
_WRITTEN_OUT = 50_000


def as_counts(model: Formulas) -> tuple[tuple[Count, ...], Formulas]:
    """The counts, and the model without their rows."""
    found = [_count(model, row) for row in model.rows]
    if not any(found):
        return (), model
    rows = [row for row, count in zip(model.rows, found, strict=True) if count is None]
    return tuple(filter(None, found)), dataclasses.replace(model, rows=rows)


def _count(model: Formulas, row: Row) -> Count | None:
    """The row must rise by the same step for each of its variables that is not zero."""
    graph = model.graph
    if not any(graph.nodes[k].op == Op.STEP for k in graph.inner(row.form.terms)):
        return None
    form = None
    with graph.cut_short():
        [form] = lowering.lowered_forms(graph, [row.form], _WRITTEN_OUT)
    if form is None or min(form.terms, default=-1) < 0:
        return None
    owners = [[j for j in graph.reach([k]) if j < 0] for k in form.terms]
    if any(len(own) != 1 or graph.size(k) != 1 for k, own in zip(form.terms, owners, strict=True)):
        return None
    variables, place = np.unique(~np.array(owners).ravel(), return_inverse=True)
    lower, upper, unit = model.lower, model.upper, np.where(model.integer, 1, tolerances.NONZERO)
    if not ((lower <= 0) & (upper >= 0) & (lower < upper))[variables].all():
        return None
    code, weights = model.code([form]), np.array(list(form.terms.values()))
    intervals, slots = Intervals(Tape(code), model.integer), [code.slot[k] for k in form.terms]
    # A variable without values on one side of zero takes those on the other.
    positive, negative = np.array([unit, upper]), np.array([lower, -unit])
    sides = np.where(upper > 0, positive, negative), np.where(lower < 0, negative, positive)
    levels = []
    for low, high in (np.zeros((2, len(lower))), *sides):
        box = np.array([lower, upper])
        box[:, variables] = low[variables], high[variables]
        ranges = intervals.ranges(box[0], box[1])
        if ranges is None or not np.array_equal(ranges[0][slots], ranges[1][slots]):
            return None
        levels.append(np.bincount(place, weights * ranges[0][slots]))
    step, base = (levels[1] - levels[0])[0], levels[0].sum() + form.constant
    if not (step and step % 1 == 0 and (np.array(levels[1:]) - levels[0] == step).all()):
        return None
    fewest, most = sorted([(row.lower - base) / step, (row.upper - base) / step])
    # A side that nearly meets a whole number is left to the tolerance of rows.
    if fewest > 0 or not (math.isfinite(most) and most % 1 < 0.99):
        return None
    return Count(math.floor(most), variables.astype(np.int32))
