"""Formulas as a graph in which equal subexpressions are one node.

Variable j is the node ``~j``, which is negative. Every other node comes after its operands, so no
walk needs recursion. Sums stay nested as in the file; `Graph.flatten` multiplies them out.

A node may stand for a whole array, as a flat vector. Sums and operators then act entry by entry on
operands of its size, and only the linear maps of `linear.py` and the functions of a matrix mix
entries. Files give scalar nodes alone; `lowering.py` turns arrays into such nodes.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from subgrad._expr.operators import Op, apply

_STEPS_BETWEEN_CHECKS = 1000
_LEAST_STEPS = 50_000


class Node(NamedTuple):
    op: Op
    operands: tuple[int, ...]
    #: Of the operands of a sum. A sum without operands is a constant.
    weights: tuple[float, ...] = ()
    #: A number; the index in `Graph.data` for a table or a linear map; the size of a reduction.
    parameter: float = 0.0


class Form(NamedTuple):
    """``constant`` plus weighted terms: variables, and nodes that are not sums."""

    terms: dict[int, float]
    constant: float = 0.0

    @property
    def linear(self) -> bool:
        return max(self.terms, default=-1) < 0

    def scaled(self, factor: float) -> "Form":
        return Form({k: factor * w for k, w in self.terms.items()}, factor * self.constant)


class Graph:
    #: Whether the graph stands for floating-point code; see intervals.pxd.
    traced = False
    #: Whether `cut_short` has had to end a block, so that later ones get less.
    tangled = False
    _unchecked = 0

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Node, int] = {}
        #: The number of entries of each node that has more than one.
        self.sizes: dict[int, int] = {}
        self.data: list[tuple[Any, ...]] = []
        #: What was dear to establish of a node, by the node and all else that it depends on.
        self.findings: dict[tuple[Any, ...], int] = {}
        self._alike: dict[tuple[Any, ...], list[int]] = {}
        #: Steps that walks may still take. Only a formula that is shared very often uses them up.
        self.budget = math.inf
        self._check: Callable[[], None] | None = None

    def __getstate__(self) -> dict[str, object]:
        # The check belongs to a solve in this process.
        return vars(self) | {"_check": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(vars(Graph()) | state)

    def copy(self, check: Callable[[], None] | None = None) -> "Graph":
        """A graph whose walks call ``check``, or this graph's, now and then."""
        other = Graph()
        other.nodes, other._known = self.nodes.copy(), self._known.copy()
        other.sizes, other.data, other.traced = self.sizes.copy(), self.data.copy(), self.traced
        other.findings, other.tangled = self.findings.copy(), self.tangled
        other._check, other.budget = check or self._check, self.budget
        return other

    def spend(self, steps: int) -> None:
        self.budget -= steps
        if self.budget < 0:
            raise ValueError("the shared subexpressions are too large when written out")
        self._unchecked += steps + 1
        if self._unchecked > _STEPS_BETWEEN_CHECKS and self._check is not None:
            self._unchecked = 0
            self._check()

    @contextmanager
    def cut_short(self) -> Iterator[None]:
        """Ends a block whose walks take far more steps than the graph has operands.

        That happens where each of many sums holds the one before, as the states of a simulation do.
        """
        before, self.budget = self.budget, _LEAST_STEPS
        self.budget += 0 if self.tangled else 6 * sum(len(node.operands) for node in self.nodes)
        try:
            yield
        except ValueError:
            if self.budget >= 0:
                raise
            self.tangled = True
        finally:
            self.budget = before

    def _add(self, node: Node, size: int = 0) -> int:
        index = self._known.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
            if not size and self.sizes and node.operands:
                size = self.sizes.get(node.operands[0], 1)
            if size > 1:
                self.sizes[index] = size
        return index

    def size(self, k: int) -> int:
        return self.sizes.get(k, 1)

    def node(self, op: Op, *operands: int, parameter: float = 0.0, size: int = 0) -> int:
        """A node as it is given, with the size of its first operand unless ``size`` is set."""
        return self._add(Node(op, operands, (), parameter), size)

    def store(self, *arrays: Any) -> float:
        """The parameter of a node with these data. Equal data are stored once."""
        parts = dense_parts(arrays)
        alike = self._alike.setdefault(tuple(_sample(part) for part in parts), [])
        for index in alike:
            pairs = zip(parts, dense_parts(self.data[index]), strict=True)
            if all(a is b or np.array_equal(a, b) for a, b in pairs):
                return float(index)
        alike.append(len(self.data))
        self.data.append(arrays)
        return float(alike[-1])

    def drop_unused_data(self, roots: Iterable[int]) -> None:
        """Frees the arrays of the nodes that ``roots`` do not depend on, which must not be used."""
        used = {self.nodes[k].parameter for k in self.inner(roots) if self.data_of(k)}
        self.data = [arrays if i in used else () for i, arrays in enumerate(self.data)]
        self._alike = {}

    def data_of(self, k: int) -> tuple[Any, ...]:
        """The points of a table, or the matrix and offset of a linear map; else nothing."""
        op, _, _, parameter = self.nodes[k]
        return self.data[int(parameter)] if op in (Op.TABLE, Op.LINEAR) else ()

    def constant(self, value: float) -> int:
        if not math.isfinite(value):
            raise ValueError("a constant is undefined or too large for a double")
        return self._add(Node(Op.SUM, (), (), value))

    def value(self, k: int) -> float | None:
        """The value of a node that is a constant."""
        return None if k < 0 or self.nodes[k].operands else self.nodes[k].parameter

    def operand(self, k: int, op: Op) -> int | None:
        """The first operand of a node that applies ``op``."""
        return self.nodes[k].operands[0] if k >= 0 and self.nodes[k].op == op else None

    def _unscaled(self, k: int) -> tuple[int, float]:
        if k >= 0 and len((node := self.nodes[k]).weights) == 1 and node.parameter == 0:
            return node.operands[0], node.weights[0]
        return k, 1.0

    def sum(self, terms: Iterable[tuple[int, float]], constant: float = 0.0) -> int:
        merged: dict[int, float] = {}
        for k, weight in terms:
            if (value := self.value(k)) is not None:
                constant += weight * value
            else:
                k, factor = self._unscaled(k)
                merged[k] = merged.get(k, 0.0) + weight * factor
        merged = {k: weight for k, weight in merged.items() if weight}
        if not merged:
            return self.constant(constant)
        if not (math.isfinite(constant) and all(map(math.isfinite, merged.values()))):
            raise ValueError("a coefficient is too large for a double")
        if constant == 0 and list(merged.values()) == [1.0]:
            return next(iter(merged))
        return self._add(Node(Op.SUM, tuple(merged), tuple(merged.values()), constant))

    def join(self, form: Form) -> int:
        return self.sum(form.terms.items(), form.constant)

    def scale(self, k: int, factor: float) -> int:
        return k if factor == 1 else self.sum([(k, factor)])

    def unary(self, op: Op, a: int, parameter: float = 0.0) -> int:
        if (value := self.value(a)) is not None:
            return self.constant(apply(op, value, parameter))
        return self._add(Node(op, (a,), (), parameter))

    def binary(self, op: Op, a: int, b: int) -> int:
        left, right = self.value(a), self.value(b)
        if left is not None and right is not None:
            return self.constant(apply(op, left, right))
        if op == Op.TIMES:
            if left is not None:
                return self.scale(b, left)
            if right is not None:
                return self.scale(a, right)
            (a, u), (b, v) = self._unscaled(a), self._unscaled(b)
            if a == b:
                return self.scale(self.unary(Op.POWER, a, 2.0), u * v)
            return self.scale(self._add(Node(op, (min(a, b), max(a, b)))), u * v)
        if op == Op.DIVIDE and right == 0:
            raise ValueError("a division by zero")
        if op == Op.POW and right is not None:
            if right in (0, 1):
                return a if right else self.constant(1.0)
            return self.unary(Op.POWER, a, right)
        if op == Op.POW and left is not None and left > 0:
            return a if left == 1 else self.unary(Op.RAISE, b, left)
        return self._add(Node(op, (a, b)))

    def substitute(self, roots: Iterable[int], variables: dict[int, int]) -> dict[int, int]:
        """What each node under ``roots`` becomes when nodes take the places of ``variables``."""
        new = dict(variables)
        for k in self.inner(roots):
            op, operands, weights, parameter = self.nodes[k]
            moved = [new.get(j, j) for j in operands]
            if op == Op.SUM:
                new[k] = self.sum(zip(moved, weights, strict=True), parameter)
            elif op >= Op.TABLE:
                new[k] = self.node(op, *moved, parameter=parameter, size=self.size(k))
            elif len(moved) == 2:
                new[k] = self.binary(op, *moved)
            else:
                new[k] = self.unary(op, moved[0], parameter)
        return new

    def flatten(self, k: int) -> Form:
        """A node with its nested sums, and divisions by constants, multiplied out."""
        if k < 0:
            return Form({k: 1.0})
        terms, constant, steps = {k: 1.0}, 0.0, 0
        # The latest node first, so that each is opened once, with its whole weight.
        queue = [-k]
        while queue:
            k = -heapq.heappop(queue)
            op, operands, weights, parameter = self.nodes[k]
            if op == Op.DIVIDE and (divisor := self.value(operands[1])):
                operands, weights = operands[:1], (1 / divisor,)
            elif op != Op.SUM:
                continue
            factor = terms.pop(k)
            constant += factor * parameter
            steps += len(operands)
            for operand, weight in zip(operands, weights, strict=True):
                if operand >= 0 and operand not in terms:
                    heapq.heappush(queue, -operand)
                terms[operand] = terms.get(operand, 0.0) + factor * weight
        self.spend(steps)
        if not (math.isfinite(constant) and all(map(math.isfinite, terms.values()))):
            raise ValueError("a coefficient is too large for a double")
        return Form({k: weight for k, weight in terms.items() if weight}, constant)

    def reach(self, roots: Iterable[int]) -> set[int]:
        """The nodes and variables that ``roots`` depend on, themselves included."""
        seen = set(roots)
        stack = [k for k in seen if k >= 0]
        while stack:
            operands = self.nodes[stack.pop()].operands
            if len(operands) > 8 and max(operands) < 0:
                seen.update(operands)
                continue
            for k in operands:
                if k not in seen:
                    seen.add(k)
                    if k >= 0:
                        stack.append(k)
        self.spend(len(seen))
        return seen

    def inner(self, roots: Iterable[int]) -> list[int]:
        """The same without the variables, each node after its operands."""
        return sorted(k for k in self.reach(roots) if k >= 0)


def dense_parts(arrays: tuple[Any, ...]) -> list[np.ndarray]:
    """The dense arrays that make up the data of a node."""
    found = []
    for array in arrays:
        if isinstance(array, np.ndarray):
            found.append(array)
        elif array is not None:
            found += [array.data, array.indices, array.indptr]
    return found


def _sample(array: np.ndarray) -> tuple[Any, ...]:
    return array.shape, array.ravel()[:: array.size // 61 + 1].tobytes()
