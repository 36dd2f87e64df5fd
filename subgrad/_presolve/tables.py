"""Puts a table of values in the place of each formula of a single integer variable.

Interval arithmetic overestimates a formula that names its variable twice. A table's range is exact.
"""

import dataclasses
from collections import defaultdict

import numpy as np

from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form, Graph
from subgrad._expr.intervals import Intervals
from subgrad._expr.operators import Op
from subgrad._expr.tape import Tape

#: The most values of a variable, and the most steps that computing all tables may take.
_WIDEST, _STEPS = 2048, 2 * 10**6
#: These go on after a NaN, or turn on the last digit of their operand.
_DELICATE = (Op.STEP, Op.FLOOR, Op.TABLE, Op.LARGER, Op.POW)


def tabulated(model: Formulas) -> Formulas:
    """The model must have scalar nodes only. The new one is for intervals alone."""
    graph, width = model.graph, model.upper - model.lower
    inner = graph.inner(model.atoms())
    # For each node of one variable: that variable, and how often it is named.
    owner = {~j: (~j, 1) for j in np.flatnonzero(model.integer & (width < _WIDEST)).tolist()}
    for k in inner:
        known = [owner.get(j, (0, 0)) for j in graph.nodes[k].operands if graph.value(j) is None]
        if len({variable for variable, _ in known}) == 1 and known[0][0] < 0:
            # A wave's extremes lie between the lattice points, which is as bad as a second name.
            waves = graph.nodes[k].op in (Op.SIN, Op.COS, Op.TAN)
            owner[k] = known[0][0], sum(count for _, count in known) + waves
    jumps = (graph.nodes[k] for k in inner if graph.nodes[k].op in _DELICATE)
    before_jumps = graph.reach(k for node in jumps for k in node.operands)

    def grouped(form: Form) -> int:
        # The terms of each variable, and under 0 all others.
        groups = defaultdict(list)
        for k, weight in form.terms.items():
            groups[owner[k][0] if k in owner else 0].append((new.get(k, k), weight))
        terms = groups.pop(0, [])
        for variable, group in groups.items():
            k, weight = group[0] if len(group) == 1 else (graph.sum(group), 1.0)
            terms.append((k, weight))
            if sum(owner[j][1] for j, _ in group) > 1 and graph.value(k) is None:
                found[k] = variable
        return graph.sum(terms, form.constant)

    new: dict[int, int] = {}
    found: dict[int, int] = {}
    for k in inner:
        op, operands, _, parameter = graph.nodes[k]
        if not (k in owner or k in before_jumps or op == Op.SUM):
            parts = (
                j if graph.value(j) is not None else grouped(graph.flatten(j)) for j in operands
            )
            new[k] = graph.node(op, *parts, parameter=parameter)
    roots = [grouped(form) for form in (model.objective, *(row.form for row in model.curved()))]
    tables = _tables(model, found)
    if not tables:
        return model
    objective, *forms = _replaced(graph, roots, tables)
    rows = [row._replace(form=form) for row, form in zip(model.curved(), forms, strict=True)]
    return dataclasses.replace(model, objective=objective, rows=rows)


def _tables(model: Formulas, variables: dict[int, int]) -> dict[int, int]:
    graph = model.graph
    if not variables:
        return {}
    # A step has a value even where its operand has none.
    code = model.code([Form({graph.node(Op.STEP, k): 1.0 for k in variables})])
    columns = ~np.array(list(variables.values()))
    count = int((model.upper - model.lower)[columns].max()) + 1
    if count * len(code.op) > _STEPS:
        return {}
    intervals, slots = Intervals(Tape(code), model.integer), [code.slot[k] for k in variables]
    ends = np.empty((2, count, len(slots)))
    for step in range(count):
        x = np.minimum(model.lower + step, model.upper)
        ends[:, step] = np.array(intervals.ranges(x, x))[:, slots]
    tables = {}
    for (k, variable), low, high in zip(variables.items(), ends[0].T, ends[1].T, strict=True):
        knots = np.arange(model.lower[~variable], model.upper[~variable] + 1)
        low, high = (np.where(low <= high, end, np.nan)[: len(knots)] for end in (low, high))
        tables[k] = graph.node(Op.TABLE, variable, parameter=graph.store(knots, low, high))
    return tables


def _replaced(graph: Graph, roots: list[int], tables: dict[int, int]) -> list[Form]:
    new = dict(tables)
    for k in graph.inner(roots):
        op, operands, weights, parameter = graph.nodes[k]
        moved = [new.get(j, j) for j in operands]
        if k not in new and op == Op.SUM:
            new[k] = graph.sum(zip(moved, weights, strict=True), parameter)
        elif k not in new:
            new[k] = graph.node(op, *moved, parameter=parameter)
    return [graph.flatten(new.get(k, k)) for k in roots]
