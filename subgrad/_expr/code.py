"""Lays formulas out as the arrays that a `Tape` runs."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subgrad._base.arrays import Flags
from subgrad._expr import linear
from subgrad._expr.graph import Form, Graph, Node
from subgrad._expr.layout import dependence, steps
from subgrad._expr.operators import OPERATORS, Op

#: The operations for which no Hessian is offered.
_ROUGH = {op for op, rule in OPERATORS.items() if rule.kinked}
_ROUGH |= {Op.TABLE, Op.SELECT, Op.LARGEST, Op.LOGSUMEXP, Op.INVERSE, Op.LOGDET}
_IS_ROUGH = np.isin(np.arange(max(Op) + 1), list(_ROUGH))
_JUMPS = np.isin(np.arange(max(Op) + 1), [Op.STEP, Op.FLOOR])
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
        #: ``order`` has the variable or node of each step but the outputs.
        self.order, self.op, self.parameter, self.start, self.operand, self.weight = steps(
            graph, forms, columns
        )
        #: ``curved`` says of each entry of ``column`` whether it is in a nonlinear term.
        self.first, self.row_start, self.column, self.curved = dependence(graph, self, len(forms))
        if graph.sizes:
            sizes = map(graph.size, self.order.tolist())
            self.base = np.cumsum([0, *sizes, *[1] * len(forms)], dtype=np.int32)
            self.operand = self.base[self.operand]
        if graph.sizes or graph.data:
            held = np.flatnonzero(self.op >= Op.TABLE).tolist()
            self.data = {i: data for i in held if (data := self._laid_out(graph, self.order[i]))}
        if graph.traced:
            self.blurred = bool(_JUMPS[self.op].any())
            self.careful = np.zeros(len(self.op), bool)
            nodes = map(graph.nodes.__getitem__, self.order[self.n :].tolist())
            near = graph.reach(k for node in nodes if is_sensitive(node) for k in node.operands)
            self.careful[: len(self.order)] = [k in near for k in self.order.tolist()]
        #: Whether an objective gets a Hessian.
        self.smooth = self.base is None and len(self.column) * len(self.op) <= _HESSIAN_STEPS
        self.smooth = self.smooth and not _IS_ROUGH[self.op].any()

    @cached_property
    def slot(self) -> dict[int, int]:
        """The first slot of each variable and node."""
        firsts = range(len(self.order)) if self.base is None else self.base.tolist()
        return dict(zip(self.order.tolist(), firsts, strict=False))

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
