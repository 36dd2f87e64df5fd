"""Writes the entries of array nodes as scalar nodes, for the rules that know only those."""

import dataclasses
import functools

import numpy as np

from subgrad._expr import linear
from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op

Entry = tuple[int, int]
#: An entry that needs more nonlinear entries than this is picked from its array, not written out.
_WIDE = 12


class Lowering:
    """With ``whole``, scalars that sum over arrays are written out too."""

    def __init__(self, graph: Graph, *, whole: bool = False) -> None:
        self._graph, self._whole = graph, whole
        self._known: dict[Entry, int] = {}
        self._ends: dict[int, np.ndarray] = {}
        self._wide: dict[int, bool] = {}

    def entry(self, k: int, i: int = 0) -> int:
        """The scalar node of entry i of node k."""
        if k < 0:
            return k
        if not self._whole and (k, i) not in self._known and self._is_wide(k):
            return self._picked(k, i)
        stack: list[tuple[Entry, tuple[list[Entry], list[float], float] | None]] = [((k, i), None)]
        while stack:
            entry, parts = stack.pop()
            if parts is not None:
                operands = [self._known.get(each, each[0]) for each in parts[0]]
                self._known[entry] = self._built(entry[0], operands, *parts[1:])
            elif entry not in self._known and (parts := self._parts(*entry)) is not None:
                self._graph.spend(len(parts[0]))
                stack += [(entry, parts), *((each, None) for each in parts[0] if each[0] >= 0)]
        return self._known[k, i]

    def _parts(self, k: int, i: int) -> tuple[list[Entry], list[float], float] | None:
        """The entries that an entry depends on, and for a sum their weights and its constant."""
        graph = self._graph
        op, operands, weights, parameter = graph.nodes[k]
        if op == Op.LOGDET or not (self._whole or graph.size(k) > 1):
            self._known[k, i] = k
        elif op == Op.INVERSE or (
            # A weighted sum of an inverse's entries has a curvature that they do not have.
            op == Op.LINEAR and any(graph.operand(j, Op.INVERSE) is not None for j in operands)
        ):
            self._known[k, i] = self._picked(k, i)
        elif op == Op.LINEAR:
            return self._row(k, i)
        elif op > Op.LINEAR:
            length = graph.size(operands[0]) // graph.size(k)
            return [(operands[0], i * length + j) for j in range(length)], [], 0.0
        else:
            return [(j, i) for j in operands], list(weights), parameter
        return None

    def _picked(self, k: int, i: int) -> int:
        return linear.node(self._graph, np.eye(1, self._graph.size(k), i), [k])

    def _is_wide(self, k: int) -> bool:
        """Whether an entry of an array depends on many nonlinear entries, as a maximum does."""
        if k not in self._wide:
            graph = self._graph
            curved = (graph.nodes[j] for j in graph.inner([k]))
            reads = (a.operands[0] for a in curved if a.op not in (Op.SUM, Op.LINEAR))
            self._wide[k] = sum(graph.sizes.get(j, 0) for j in reads) > _WIDE * graph.size(k)
        return self._wide[k]

    def _row(self, k: int, i: int) -> tuple[list[Entry], list[float], float]:
        operands, (matrix, offset) = self._graph.nodes[k].operands, self._graph.data_of(k)
        if matrix.ndim == 1:
            columns, weights = np.array([i]), matrix[i : i + 1]
        elif isinstance(matrix, np.ndarray):
            weights = matrix[i, columns := matrix[i].nonzero()[0]]
        else:
            span = slice(*matrix.indptr[i : i + 2])
            columns, weights = matrix.indices[span], matrix.data[span]
        if k not in self._ends:
            self._ends[k] = np.cumsum([0, *map(self._graph.size, operands)])
        which = self._ends[k].searchsorted(columns, "right") - 1
        pairs = zip(which.tolist(), (columns - self._ends[k][which]).tolist(), strict=True)
        entries = [(operands[j], lane) for j, lane in pairs]
        if not weights.all():
            entries, weights = [], weights[:0]
        return entries, weights.tolist(), 0.0 if offset is None else float(offset[i])

    def _built(self, k: int, operands: list[int], weights: list[float], constant: float) -> int:
        graph, op = self._graph, self._graph.nodes[k].op
        if op in (Op.SUM, Op.LINEAR):
            return graph.sum(zip(operands, weights, strict=True), constant)
        if op == Op.SELECT and (known := graph.value(operands[0])) is not None:
            return operands[1 if known else 2]
        if op > Op.LINEAR:
            pair = Op.MAXIMUM if op == Op.LARGEST else Op.LOGADDEXP
            return functools.reduce(functools.partial(graph.binary, pair), operands)
        if op < Op.TABLE:
            try:
                if len(operands) == 2:
                    return graph.binary(op, *operands)
                return graph.unary(op, operands[0], constant)
            except ValueError:  # A constant without a value stays a formula.
                pass
        return graph.node(op, *operands, parameter=constant)


def cost(graph: Graph, k: int) -> int:
    """About the number of operands that a node has when it is written out."""
    inner = graph.inner([k])
    matrices = (graph.data_of(j)[0] for j in inner if graph.nodes[j].op == Op.LINEAR)
    return sum(matrix.size for matrix in matrices) + 8 * sum(map(graph.size, inner))


def lowered_forms(graph: Graph, forms: list[Form], most: int) -> list[Form]:
    """The forms with each term written out that costs at most ``most``."""
    lowering = Lowering(graph, whole=True)

    def put(form: Form) -> Form:
        if graph.sizes.keys().isdisjoint(graph.reach(form.terms)):
            return form
        terms = (
            (lowering.entry(k) if cost(graph, k) <= most else k, w) for k, w in form.terms.items()
        )
        return graph.flatten(graph.sum(terms, form.constant))

    with graph.cut_short():
        forms = list(map(put, forms))
    return forms


def lowered(model: Formulas, most: int) -> Formulas:
    forms = [model.objective, *(row.form for row in model.rows)]
    objective, *forms = lowered_forms(model.graph, forms, most)
    rows = [row._replace(form=form) for row, form in zip(model.rows, forms, strict=True)]
    return dataclasses.replace(model, objective=objective, rows=rows)


def has_arrays(model: Formulas) -> bool:
    graph = model.graph
    return bool(graph.sizes) and not graph.sizes.keys().isdisjoint(graph.reach(model.atoms()))
