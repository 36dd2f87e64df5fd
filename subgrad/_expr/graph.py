"""Formulas as a graph in which equal subexpressions are one node.

Variable j is the node ``~j``, which is negative. Every other node comes after its operands, so no
walk needs recursion. Sums stay nested as in the file; `Graph.flatten` multiplies them out.

A node may stand for a whole array, as a flat vector. Sums and operators then act entry by entry on
operands of its size, and only the linear maps of `linear.py` and the functions of a matrix mix
entries. Files give scalar nodes alone; `lowering.py` turns arrays into such nodes.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from subgrad._expr.nodes import Builder, Form, Node, Nodes
from subgrad._expr.operators import Op

__all__ = ["Form", "Graph", "Node", "dense_parts"]

_LEAST_STEPS = 50_000


class Graph(Builder):
    """The nodes, their arithmetic and the walks over them are compiled, in `Builder`."""

    #: Whether the graph stands for floating-point code; see intervals.pxd.
    traced = False
    #: Whether `cut_short` has had to end a block, so that later ones get less.
    tangled = False

    def __init__(self, nodes: Nodes | None = None) -> None:
        super().__init__(nodes)
        self.data: list[tuple[Any, ...]] = []
        #: What was dear to establish of a node, by the node and all else that it depends on.
        self.findings: dict[tuple[Any, ...], int] = {}
        self._alike: dict[tuple[Any, ...], list[int]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # The check belongs to a solve in this process.
        return Graph, (), vars(self) | {k: getattr(self, k) for k in ("nodes", "sizes", "budget")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if not isinstance(nodes := state["nodes"], Nodes):  # Earlier pickles hold a list.
            nodes = Nodes()
            nodes.extend(state["nodes"])
        Graph.__init__(self, nodes)
        for name in state.keys() & {*vars(self), "sizes", "budget", "traced", "tangled"}:
            setattr(self, name, state[name])

    def copy(self, check: Callable[[], None] | None = None) -> "Graph":
        """A graph whose walks call ``check``, or this graph's, now and then."""
        other = Graph(self.nodes.copy())
        other.sizes, other.data, other.traced = self.sizes.copy(), self.data.copy(), self.traced
        other.findings, other.tangled = self.findings.copy(), self.tangled
        other._check, other.budget = check or self._check, self.budget
        return other

    @contextmanager
    def cut_short(self) -> Iterator[None]:
        """Ends a block whose walks take far more steps than the graph has operands.

        That happens where each of many sums holds the one before, as the states of a simulation do.
        """
        before, self.budget = self.budget, _LEAST_STEPS
        self.budget += 0 if self.tangled else 6 * self.nodes.operand_count
        try:
            yield
        except ValueError:
            if self.budget >= 0:
                raise
            self.tangled = True
        finally:
            self.budget = before

    def size(self, k: int) -> int:
        return self.sizes.get(k, 1)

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

    def join(self, form: Form) -> int:
        return self.sum(form.terms.items(), form.constant)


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
