"""Smaller graphs in the place of a larger one, and the way back from their points."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._solvers.cut.graph import SignedGraph
from subgrad.model.reformulation import Reformulation


class Layout(NamedTuple):
    """Variable ``columns[i]`` is one above ``corner`` where sign i + 1 differs from the first."""

    columns: np.ndarray
    corner: Floats

    @classmethod
    def of(cls, graph: SignedGraph) -> "Layout":
        """That of the graph's own `problem`."""
        return cls(np.arange(graph.n - 1, dtype=np.int32), np.zeros(graph.n - 1))

    def signs(self, x: Floats) -> Floats:
        return np.append(1.0, 1 - 2 * (x - self.corner)[self.columns])

    def point(self, signs: Floats) -> Floats:
        x = self.corner.copy()
        x[self.columns] += signs[1:] != signs[0]
        return x


class Subgraph(Reformulation):
    """A graph on some of the ``vertices`` of another, whose other signs follow from theirs.

    ``complete`` is given the signs of the larger graph, and sets those that are not known yet.
    """

    restricts = True

    def __init__(
        self,
        tag: str,
        graph: SignedGraph,
        vertices: np.ndarray,
        layout: Layout,
        complete: Callable[[Floats], None],
    ) -> None:
        problem, self.shortfall = graph.problem()
        super().__init__(tag, problem)
        # The bounds of the graph must hold for the problem, whose values may be lower.
        self.graph = dataclasses.replace(graph, error=math.fsum([graph.error, self.shortfall]))
        self._vertices, self._layout, self._complete = vertices, layout, complete

    def presolve(self, x: Floats) -> Floats:
        signs = self._layout.signs(x)[self._vertices]
        return (signs[1:] != signs[0]).astype(float)

    def postsolve(self, y: Floats) -> Iterable[Floats]:
        signs = np.ones(len(self._layout.columns) + 1)
        signs[self._vertices[1:]] = 1 - 2 * y
        self._complete(signs)
        return [self._layout.point(signs)]
