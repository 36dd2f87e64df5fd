"""A model as formulas, and their ranges by interval arithmetic."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subgrad._base.arrays import Flags, Floats
from subgrad._expr import layout
from subgrad._expr.code import Code
from subgrad._expr.graph import Form, Graph
from subgrad._expr.intervals import Intervals
from subgrad._expr.shapes import Range
from subgrad._expr.tape import Tape


class Row(NamedTuple):
    form: Form
    lower: float
    upper: float
    #: The row's number in the file, for messages.
    number: int = -1


@dataclass
class Formulas:
    """The arrays have an entry for every variable, but only ``columns`` are still in the model."""

    graph: Graph
    objective: Form
    sense: str
    rows: list[Row]
    lower: Floats
    upper: Floats
    integer: Flags
    columns: NDArray[np.intp]
    x0: Floats | None = None
    assume_convex: bool = False

    @property
    def sign(self) -> float:
        return 1.0 if self.sense == "min" else -1.0

    def copy(self, check: Callable[[], None] | None = None) -> "Formulas":
        """The model on a graph of its own, which may grow. See `Graph.copy`."""
        return replace(self, graph=self.graph.copy(check))

    def curved(self) -> list[Row]:
        return layout.select(self.rows, linear=False)

    def atoms(self) -> set[int]:
        """The nonlinear terms of the objective and of the rows."""
        return layout.atoms(self.objective, self.rows)

    def code(self, forms: list[Form]) -> Code:
        return Code(self.graph, forms, self.columns)

    def box(self) -> tuple[Floats, Floats]:
        return self.lower[self.columns], self.upper[self.columns]

    def ranges(self) -> dict[int, Range]:
        """The range of each variable over the box and, unless one is nowhere defined, each node.

        That of an array holds all its entries.
        """
        code = self.code([Form(dict.fromkeys(self.atoms(), 1.0))])
        found = Intervals(Tape(code), self.integer[self.columns]).ranges(*self.box())
        low, high = found or self.box()
        if found and code.base is not None:
            firsts = code.base[:-1]
            low, high = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
        return layout.by_node(code.order, low, high)


def sides(rows: list[Row]) -> tuple[Floats, Floats]:
    return layout.sides(rows)


def form_range(form: Form, ranges: dict[int, Range]) -> Range:
    low = high = form.constant
    for k, weight in form.terms.items():
        least, most = ranges.get(k, (-math.inf, math.inf))
        low += weight * (least if weight > 0 else most)
        high += weight * (most if weight > 0 else least)
    return low, high
