"""Lays formulas out as the arrays that a `Tape` runs."""

import copy
from collections.abc import Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from subgrad._expr.graph import Form, Graph, Node
from subgrad._expr.tape import Op

_KINKS = (Op.ABS, Op.MAXIMUM, Op.FLOOR)
#: A Hessian takes one sweep for each variable. Above this many steps it is not offered.
_HESSIAN_STEPS = 10**6


class Code:
    """``forms`` as outputs, in the variables ``columns``. tape.pxd describes the fields."""

    def __init__(self, graph: Graph, forms: Sequence[Form], columns: NDArray[np.intp]) -> None:
        self.n = len(columns)
        reached = [graph.reach(form.terms) for form in forms]
        inner = sorted({k for seen in reached for k in seen if k >= 0})
        #: The slot of each variable and node.
        self.slot = slot = {k: i for i, k in enumerate(chain((~columns).tolist(), inner))}
        nodes = [Node(Op.SUM, ())] * self.n + [graph.nodes[k] for k in inner]
        nodes += [Node(Op.SUM, tuple(t), tuple(t.values()), constant) for t, constant in forms]

        self.op = np.array([node.op for node in nodes], np.int32)
        self.parameter = np.array([node.parameter for node in nodes], float)
        self.start = np.cumsum([0, *(len(node.operands) for node in nodes)], dtype=np.int32)
        self.operand = np.array([slot[k] for node in nodes for k in node.operands], np.int32)
        weights = (node.weights or (1.0,) * len(node.operands) for node in nodes)
        self.weight = np.fromiter(chain.from_iterable(weights), float)

        end = len(slot)
        firsts = [min((slot[k] for k in seen if k >= 0), default=end) for seen in reached]
        self.first = np.array(firsts, np.int32)
        rows = [sorted(slot[k] for k in seen if k < 0) for seen in reached]
        self.row_start = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        self.column = np.fromiter(chain.from_iterable(rows), np.int32)
        #: Whether an objective gets a Hessian.
        self.smooth = len(self.column) * len(nodes) <= _HESSIAN_STEPS and not any(
            node.op in _KINKS for node in nodes
        )

    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.op, self.start, self.operand, self.weight, self.parameter

    def negated(self) -> "Code":
        """The same code with the sign of its last output changed."""
        other = copy.copy(self)
        other.weight, other.parameter = self.weight.copy(), self.parameter.copy()
        other.weight[self.start[-2] :] *= -1
        other.parameter[-1] *= -1
        return other
