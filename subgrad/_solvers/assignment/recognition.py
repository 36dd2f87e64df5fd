"""Finds a quadratic assignment in equations of binaries, or in look-ups of distinct variables."""

import dataclasses
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from subgrad._base.arrays import Floats
from subgrad._expr import linear
from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Graph
from subgrad._expr.operators import Op
from subgrad._solvers.assignment.costs import Costs
from subgrad._solvers.cut.network import signs_along
from subgrad.model.constraints import LinearRows
from subgrad.model.objectives import AssignmentCost, Quadratic
from subgrad.model.problem import Problem

#: The most places; the most binaries; and the most different tables of two items.
_PLACES, _CELLS, _TABLES = 2000, 128**2, 16


def costs_of(problem: Problem) -> Costs | None:
    if problem.nonlinear or problem.counts or problem.lists or not problem.pure:
        return None
    if problem.distinct:
        return _of_distinct(problem)
    if problem.rows is not None and isinstance(problem.objective, Quadratic):
        return _of_binaries(problem, problem.objective)
    return None


def _of_binaries(problem: Problem, objective: Quadratic) -> Costs | None:
    """Each variable must be in the row of one item, and in that of one place."""
    rows, size = problem.rows, problem.n
    assert rows is not None
    if rows.A.nnz != 2 * size or size > _CELLS or problem.lower.min() < 0:
        return None
    A = rows.A.tocsc()
    scale = rows.upper[A.indices]
    if (np.diff(A.indptr) != 2).any() or (A.data != scale).any() or not (scale > 0).all():
        return None
    equation = rows.lower == rows.upper
    if not (equation | (rows.lower <= 0)).all():
        return None
    # The rows are the vertices of a bipartite graph, and the variables its edges.
    ends = A.indices.astype(np.int32).reshape(-1, 2)
    side = signs_along(len(equation), ends, np.ones(size, bool)) > 0
    links = sparse.coo_array((np.ones(size), tuple(ends.T)), shape=(len(side), len(side)))
    if (side[ends[:, 0]] == side[ends[:, 1]]).any() or connected_components(links, directed=False)[
        0
    ] > 1:
        return None
    is_item = side if equation[side].all() and 2 * side.sum() <= len(side) else ~side
    if 2 * side.sum() == len(side) and equation[is_item[0] == is_item].all():
        is_item = is_item[0] == is_item
    items, n = int(is_item.sum()), int((~is_item).sum())
    if not (equation[is_item].all() and 2 <= items <= n and n * n <= _CELLS):
        return None
    if items < n and equation[~is_item].any():
        return None
    number = np.where(is_item, is_item.cumsum(), (~is_item).cumsum()) - 1
    ends = np.where(is_item[ends[:, :1]], ends, ends[:, ::-1])
    item, place = number[ends].T
    cells = np.full((n, n), -1, np.int32)
    cells[item, place] = np.arange(size)
    if np.count_nonzero(cells >= 0) < size:
        return None
    allowed = (cells >= 0) & (problem.upper[cells] >= 1)
    for v in np.flatnonzero(problem.lower > 0):
        allowed[item[v]] &= np.arange(n) == place[v]
    allowed[items:] = True
    single, none = problem.sign * objective.c[cells] * (cells >= 0), np.empty((0, n, n))
    return Costs(
        items, problem.sign * objective.constant, single, allowed, none, none, cells=cells,
        Q=linear.dense(objective._matrix), sign=problem.sign,
        cancelled=float(np.abs(single).max(axis=1).sum()),
    )  # fmt: skip


def _of_distinct(problem: Problem) -> Costs | None:
    items, first, objective = problem.n, problem.lower.min(), problem.objective
    n = problem.upper.max() - first + 1
    if max(map(len, problem.distinct)) < items:
        return None
    if not items <= n <= min(_PLACES, 4 * items + 16):
        return None
    values = first + np.arange(n)
    if problem.rows is not None and not _are_implied(problem.rows, values, items):
        return None
    allowed = np.ones((len(values), len(values)), bool)
    allowed[:items] = (problem.lower[:, None] <= values) & (values <= problem.upper[:, None])
    if isinstance(objective, AssignmentCost) and (first, n) == (0, items):
        product = problem.sign * objective.flows, objective.distances
        return Costs.of_products(items, np.zeros(allowed.shape), allowed, [product])
    model = problem.formulas
    if model is None or not model.graph.traced or objective._blurred or objective._squared:
        return None
    found = _of_formulas(model, values)
    if found is None:
        return None
    single, products, size = found
    costs = Costs.of_products(items, single, allowed, products)
    return dataclasses.replace(
        costs, first=first, constant=model.sign * model.objective.constant,
        cancelled=costs.cancelled + size,
    )  # fmt: skip


def _are_implied(rows: LinearRows, values: Floats, items: int) -> bool:
    """Whether the rows only bound the sum of distinct values, as the one that comes with them."""
    if rows.A.nnz != len(rows.lower) * items or (rows.A.data != 1).any():
        return False
    least, most = values[:items].sum(), values[-items:].sum()
    return bool(rows.lower.max() <= least and most <= rows.upper.min())


def _of_formulas(
    model: Formulas, values: Floats
) -> tuple[Floats, list[tuple[Floats, Floats]], float] | None:
    """Each term must be a table, a power or an absolute value of ``u x_i + v x_j + w``.

    Returns the costs of single cells, an F and a D for each such function, and the size of the
    terms that were added up, times how many there were in one place.
    """
    graph, n, items = model.graph, len(values), len(model.columns)
    single, sizes = np.zeros((n, n)), np.zeros((2, n))
    flows: dict[tuple[float, ...], Floats] = defaultdict(lambda: np.zeros((n, n)))
    tables: dict[tuple[float, ...], Floats] = {}
    for k, weight in model.objective.scaled(model.sign).terms.items():
        graph.spend(20)
        if k < 0:
            single[~k] += weight * values
            sizes[:, ~k] += abs(weight) * np.abs(values).max(), 1
            continue
        weights = np.full(1, weight)
        if (array := graph.operand(k, Op.LINEAR)) is not None:
            k, weights = array, weight * graph.data_of(k)[0][0]
        op, operands, _, parameter = graph.nodes[k]
        if op not in (Op.TABLE, Op.ABS, Op.POWER):
            return None
        if (entries := _pairs_in(graph, operands[0], items)) is None:
            return None
        (i, j), slopes = entries[0][:, weights != 0], entries[1][weights != 0]
        weights = weights[weights != 0]
        alone = slopes[:, 1] == 0
        if alone.any():
            costs = _applied(graph, k, slopes[alone, :1] * values + slopes[alone, 2:])
            np.add.at(single, i[alone], weights[alone, None] * costs)
            np.add.at(sizes[0], i[alone], np.abs(weights[alone]) * np.abs(costs).max(axis=1))
            np.add.at(sizes[1], i[alone], 1)
        left = ~alone
        while left.any():
            u, v, w = own = slopes[left.argmax()]
            if (key := (op, parameter, u, v, w)) not in tables:
                if len(tables) == _TABLES:
                    return None
                tables[key] = _applied(graph, k, u * values[:, None] + v * values + w)
                np.fill_diagonal(tables[key], 0)
            same = (slopes == own).all(axis=1)
            np.add.at(flows[key], (i[same], j[same]), weights[same])
            sizes[0, 0] += np.abs(weights[same]).sum() * np.abs(tables[key]).max()
            left &= ~same
    products = [(flows[key], tables[key]) for key in tables]
    size = float(sizes[0].sum() * (1 + sizes[1].max() / 32))
    return (single, products, size) if np.isfinite(size) else None


def _applied(graph: Graph, k: int, argument: Floats) -> Floats:
    """The function of node k, which is NaN where it has no value or might be rounded."""
    op, _, _, parameter = graph.nodes[k]
    if op == Op.TABLE:
        knots, heights = graph.data_of(k)[:2]
        index = knots.searchsorted(argument).clip(max=len(knots) - 1)
        return np.where(knots[index] == argument, heights[index], np.nan)
    whole = np.where(4096 * argument % 1 == 0, argument, np.nan)
    return np.abs(whole) if op == Op.ABS else whole**parameter


def _pairs_in(graph: Graph, k: int, n: int) -> tuple[np.ndarray, Floats] | None:
    """The (i, j), and the (u, v, w), of an array whose entries are ``u x_i + v x_j + w``.

    u is the larger in size, or else the greater. v is 0 where there is no second variable.
    """
    if not linear.is_affine(graph, k):
        return None
    if graph.size(k) == 1:
        terms, constant = graph.flatten(k)
        A = np.zeros((1, n))
        A[0, [~j for j in terms]], offset = list(terms.values()), np.full(1, constant)
    elif graph.size(k) * n <= 2e7:
        A, offset = linear.coefficients(graph, k, n)
    else:
        return None
    if np.count_nonzero(A, axis=1).max() > 2:
        return None
    rows, keys = np.arange(len(A)), np.abs(A) * np.where(A > 0, 1 + 1e-9, 1)
    i = keys.argmax(axis=1)
    keys[rows, i] = -1
    j = keys.argmax(axis=1)
    return np.array([i, j]), np.column_stack([A[rows, i], A[rows, j], offset])
