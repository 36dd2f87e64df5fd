"""A start for a steep objective. From afar, planes and Newton steps gain only a unit at a time."""

import math

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._expr.formulas import Formulas, Row, sides
from subgrad._expr.graph import Form, Graph
from subgrad._expr.intervals import Intervals
from subgrad._expr.operators import Op
from subgrad._expr.tape import Tape

_SWEEPS = 12
#: The given start is kept unless a slope there differs by this factor.
_FAR = 1e6
_EXPONENTIAL = (Op.EXP, Op.RAISE, Op.POW, Op.SINH, Op.COSH)


def level_start(model: Formulas, start: Floats) -> Floats | None:
    """The middle of the lowest level set that intervals cannot rule out, if ``start`` is far off.

    No proof rests on the point.
    """
    graph, objective = model.graph, model.objective.scaled(model.sign)
    operations = graph.operations(objective.terms)
    if not any(op in _EXPONENTIAL or (op == Op.POWER and power > 2) for op, power in operations):
        return None
    model = model.copy()
    rows = [*model.rows, Row(_without_cosh(model.graph, objective), -math.inf, math.inf)]
    lower, upper = sides(rows)
    code = model.code([row.form for row in rows])
    tape = Tape(code, lower, upper)
    intervals = Intervals(tape, model.integer[model.columns])
    ranges = intervals.ranges(*model.box())
    if ranges is None or not abs(least := float(ranges[0][-1])) < 1e300:
        return None

    def middle(exponent: int) -> Floats | None:
        upper[-1], box = least + 2.0**exponent, model.box()
        for _ in range(_SWEEPS):
            graph.spend(len(rows))
            if (narrower := intervals.narrowed(*box)) is None:
                return None
            if (narrower[0] == box[0]).all() and (narrower[1] == box[1]).all():
                break
            box = narrower
        point, bounded = np.clip(start, *box), np.isfinite(box[1] - box[0])
        point[bounded] = (box[0][bounded] + box[1][bounded]) / 2
        return point

    # Bisection on the exponent of the level's height above the least value.
    low, high, point = max(math.frexp(least)[1] - 30, -100) if least else -100, 1000, None
    while high - low > 1:
        exponent = (low + high) // 2
        if (found := middle(exponent)) is None:
            low = exponent
        else:
            high, point = exponent, found
    if point is None:
        return None
    upper[-1] = math.inf
    here, there = (np.abs(tape.sparse(x)[1][code.row_start[-2] :]) for x in (start, point))
    alike = (here <= _FAR * there) & (there <= _FAR * here)
    return point if np.isfinite(there).all() and not alike.all() else None


def _without_cosh(graph: Graph, form: Form) -> Form:
    """The form with sums of exponentials, whose arguments intervals can narrow."""
    terms: dict[int, float] = {}
    for k, weight in form.terms.items():
        a = graph.operand(k, Op.COSH)
        halves = [k] if a is None else [graph.unary(Op.EXP, graph.scale(a, s)) for s in (1, -1)]
        for half in halves:
            terms[half] = terms.get(half, 0.0) + weight / len(halves)
    return Form(terms, form.constant)
