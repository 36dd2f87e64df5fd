"""Lays formulas out as the arrays that a `Tape` runs."""

import copy
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subgrad._base.arrays import Flags
from subgrad._expr import linear
from subgrad._expr.graph import Form, Graph, Node
from subgrad._expr.operators import OPERATORS, Op

#: The operations for which no Hessian is offered.
_ROUGH = {op for op, rule in OPERATORS.items() if rule.kinked}
_ROUGH |= {Op.TABLE, Op.SELECT, Op.LARGEST, Op.LOGSUMEXP, Op.INVERSE, Op.LOGDET}
#: The operations at which the rounding of an operand can decide much.
_SENSITIVE = {op for op, rule in OPERATORS.items() if rule.jumps or rule.restricted} | {Op.TABLE}
#: A Hessian takes one sweep for each variable. Above this many steps it is not offered.
_HESSIAN_STEPS = 10**6
#: A matrix with a smaller share of nonzeros is applied as a sparse one.
_DENSE = 0.2


def is_sensitive(node: Node) -> bool:
    """Whether a node jumps, or may have no value."""
    whole_power = node.op == Op.POWER and node.parameter > 0 and node.parameter % 1 == 0
    return node.op in _SENSITIVE and not whole_power


class Code:
    """``forms`` as outputs, in the variables ``columns``. tape.pxd describes the fields."""

    #: None where each step has one slot.
    base: NDArray[np.int32] | None = None
    #: For each step of a traced graph, whether intervals allow for its rounding.
    careful: Flags | None = None
    #: Whether the traced code may fall on the other side of a jump than the tape does.
    blurred = False
    #: For each step that needs them, the arguments of its table or its `ArrayStep`.
    data: Mapping[int, tuple[Any, ...]] = {}

    def __init__(self, graph: Graph, forms: Sequence[Form], columns: NDArray[np.intp]) -> None:
        self.n = len(columns)
        reached = [graph.reach(form.terms) for form in forms]
        inner = sorted({k for seen in reached for k in seen if k >= 0})
        step = {k: i for i, k in enumerate(chain((~columns).tolist(), inner))}
        #: The first slot of each variable and node.
        self.slot = slot = step
        nodes = [Node(Op.SUM, ())] * self.n + [graph.nodes[k] for k in inner]
        nodes += [Node(Op.SUM, tuple(t), tuple(t.values()), constant) for t, constant in forms]
        if graph.sizes:
            self.base = np.cumsum([0, *map(graph.size, step), *[1] * len(forms)], dtype=np.int32)
            self.slot = slot = dict(zip(step, self.base.tolist(), strict=False))
        if graph.sizes or graph.data:
            held = (k for k in inner if graph.nodes[k].op >= Op.TABLE)
            self.data = {step[k]: data for k in held if (data := self._laid_out(graph, k))}
        if graph.traced:
            self.blurred = any(node.op in (Op.STEP, Op.FLOOR) for node in nodes)
            self.careful = np.zeros(len(nodes), bool)
            edges = (graph.nodes[k] for k in inner if is_sensitive(graph.nodes[k]))
            self.careful[[step[k] for k in graph.reach(k for e in edges for k in e.operands)]] = 1

        self.op = np.array([node.op for node in nodes], np.int32)
        self.parameter = np.array([node.parameter for node in nodes], float)
        self.start = np.cumsum([0, *(len(node.operands) for node in nodes)], dtype=np.int32)
        self.operand = np.array([slot[k] for node in nodes for k in node.operands], np.int32)
        weights = (node.weights or (1.0,) * len(node.operands) for node in nodes)
        self.weight = np.fromiter(chain.from_iterable(weights), float)

        end = len(step)
        firsts = [min((step[k] for k in seen if k >= 0), default=end) for seen in reached]
        self.first = np.array(firsts, np.int32)
        rows = [sorted(slot[k] for k in seen if k < 0) for seen in reached]
        self.row_start = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        self.column = np.fromiter(chain.from_iterable(rows), np.int32)
        #: Whether an objective gets a Hessian.
        self.smooth = self.base is None and len(self.column) * len(nodes) <= _HESSIAN_STEPS
        self.smooth &= not any(node.op in _ROUGH for node in nodes)

    def _laid_out(self, graph: Graph, k: int) -> tuple[Any, ...]:
        op, operands, _, _ = graph.nodes[k]
        if op in (Op.TABLE, Op.SELECT):
            return graph.data_of(k)
        if max(operands) < 0:
            slots = np.array([self.slot[j] for j in operands], np.int32)
        else:
            runs = (np.arange(graph.size(j), dtype=np.int32) + self.slot[j] for j in operands)
            slots = np.concatenate(list(runs))
        if op != Op.LINEAR:
            return (slots,) if op >= Op.INVERSE else (slots, graph.size(k))
        matrix, offset = graph.data_of(k)
        if matrix.ndim == 1:
            return slots, matrix, np.arange(len(slots) + 1, dtype=np.int32), offset
        if isinstance(matrix, np.ndarray):
            # A zero times an operand that has no value must not spoil the result.
            if (matrix != 0).sum() >= matrix.size * (_DENSE if max(operands) < 0 else 1):
                return slots, matrix, offset
            start, indices, entries = linear.compressed(matrix)
        else:
            start, indices, entries = matrix.indptr, matrix.indices, matrix.data
        return slots[indices], entries, start.astype(np.int32), offset

    def arrays(self) -> tuple[np.ndarray, ...]:
        data = (array for arrays in self.data.values() for array in arrays if array is not None)
        return self.op, self.start, self.operand, self.weight, self.parameter, *data

    def negated(self) -> "Code":
        """The same code with the sign of its last output changed."""
        other = copy.copy(self)
        other.weight, other.parameter = self.weight.copy(), self.parameter.copy()
        other.weight[self.start[-2] :] *= -1
        other.parameter[-1] *= -1
        return other
