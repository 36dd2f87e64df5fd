"""Turns the guards of a traced objective into rows.

Code such as ``if x.sum() > 9: return 1e9`` states a constraint. Written as a row, it leaves an
objective whose structure and curvature can be seen.
"""

import dataclasses
import math

from subgrad._expr import lowering
from subgrad._expr.code import is_sensitive
from subgrad._expr.formulas import Formulas, Row
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op

#: The dearest test that is written out in scalars.
_WRITTEN_OUT = 10**5
#: A constant that a guard returns is taken for a penalty from this size on.
_PENALTY = 1e3


def without_guards(model: Formulas) -> tuple[Formulas, float]:
    """The model of the points that pass all guards, and the least minimised value of the rest."""
    graph, form, least = model.graph, model.objective, math.inf
    rows: list[Row] = []
    while len(form.terms) == 1 and form.constant == 0:
        [(k, weight)] = form.terms.items()
        if weight != 1 or graph.operand(k, Op.SELECT) is None:
            break
        test, *branches = graph.nodes[k].operands
        values = [_constant(graph, branch, model.sign) for branch in branches]
        if max(values) < _PENALTY:
            break
        passes = values[1] > values[0]
        [written] = lowering.lowered_forms(graph, [graph.flatten(test)], _WRITTEN_OUT)
        rows += _rows(graph, Form(written.terms, written.constant - 0.5), passes)
        form, least = graph.flatten(branches[not passes]), min(least, max(values))
    if not rows:
        return model, least
    return dataclasses.replace(model, objective=form, rows=model.rows + rows), least


def _constant(graph: Graph, k: int, sign: float) -> float:
    """The minimised value of a constant, inf for one that has none, and -inf for a formula."""
    if (value := graph.value(k)) is not None:
        return sign * value
    argument = graph.operand(k, Op.LOG)
    return math.inf if argument is not None and graph.value(argument) == 0 else -math.inf


def _rows(graph: Graph, form: Form, positive: bool) -> list[Row]:
    """Rows that hold wherever a form is positive, or else wherever it is not."""
    form = form.scaled(-1.0) if positive else form
    if form.terms and all(_is_test(graph, k) for k in form.terms):
        least = form.constant + sum(min(weight, 0.0) for weight in form.terms.values())
        if least + min(map(abs, form.terms.values())) > 0:
            # No test may differ from the outcome that keeps the sum lowest.
            return [row for k, w in form.terms.items() for row in _outcome(graph, k, w < 0)]
    return [Row(form, -math.inf, 0.0)]


def _is_test(graph: Graph, k: int) -> bool:
    """Whether a node is 0 or 1."""
    if graph.operand(k, Op.STEP) is not None:
        return True
    if graph.operand(k, Op.TIMES) is None and graph.operand(k, Op.MAXIMUM) is None:
        return False
    forms = map(graph.flatten, graph.nodes[k].operands)
    return all(
        (*form.terms.values(), form.constant) in ((1, 0), (-1, 1)) and _is_test(graph, *form.terms)
        for form in forms
    )


def _outcome(graph: Graph, k: int, holds: bool) -> list[Row]:
    op, operands, _, _ = graph.nodes[k]
    if op == Op.STEP:
        # Where the operand is NaN, a row would fail though the test may come out right.
        inner = (graph.nodes[j] for j in graph.inner(operands))
        if not any(is_sensitive(node) and node.op not in (Op.STEP, Op.FLOOR) for node in inner):
            return _rows(graph, graph.flatten(operands[0]), holds)
    elif holds == (op == Op.TIMES):
        halves = (graph.flatten(graph.sum([(j, 1.0)], -0.5)) for j in operands)
        return [row for half in halves for row in _rows(graph, half, holds)]
    return [Row(Form({k: 1.0}), float(holds), float(holds))]
