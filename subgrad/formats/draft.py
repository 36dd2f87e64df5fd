"""A model as the lines of an LP or MPS file build it up."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from subgrad.formats import limits
from subgrad.formats.numbers import Cursor, quote
from subgrad.formats.program import Products, QuadraticProgram
from subgrad.model.disjunctions import OrderedSet

#: The weight of ``x[i] * x[j]`` for each pair (i, j).
Pairs = dict[tuple[int, int], float]


class Draft(Cursor):
    """Variables are numbered as they first appear. They start continuous, from 0 up."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.sense, self.constant = "min", 0.0
        self.columns: dict[str, int] = {}
        self.costs: dict[int, float] = {}
        self.products: Pairs = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.integer: set[int] = set()
        self.binary: set[int] = set()
        self.semicontinuous: set[int] = set()
        #: The rows: their sides, their entries as three lists, and their quadratic terms.
        self.low: list[float] = []
        self.high: list[float] = []
        self.entries: tuple[list[int], list[int], list[float]] = [], [], []
        self.curved: dict[int, Pairs] = {}
        #: For each indicator row, its variable and the value at which the row holds.
        self.conditions: dict[int, tuple[int, bool]] = {}
        #: The width of each special ordered set, and the weights of its members.
        self.sets: list[tuple[int, dict[int, float]]] = []

    def column(self, label: str) -> int:
        if (j := self.columns.get(label)) is None:
            j = self.columns[label] = len(self.columns)
            if j == limits.VARIABLES:
                limits.check(j + 1, limits.VARIABLES, "variables", self.where)
        return j

    def new_row(self, low: float, high: float) -> int:
        if len(self.low) == limits.ROWS:
            limits.check(limits.ROWS + 1, limits.ROWS, "constraints", self.where)
        self.low.append(low)
        self.high.append(high)
        return len(self.low) - 1

    def add_member(self, label: str, weight: float) -> None:
        """Puts a variable into the last set."""
        members = self.sets[-1][1]
        if (j := self.column(label)) in members:
            raise self.error(f"{quote(label)} is in this set twice")
        members[j] = weight

    def program(self) -> QuadraticProgram:
        if not (n := len(self.columns)):
            raise ValueError(f"{self.name}: the model has no variables")

        def vector(values: dict[int, float], default: float) -> np.ndarray:
            array = np.full(n, default)
            array[list(values)] = list(values.values())
            return array

        def flags(chosen: Iterable[int]) -> np.ndarray:
            return vector(dict.fromkeys(chosen, 1.0), 0.0) > 0

        lower, upper, binary = vector(self.lower, 0.0), vector(self.upper, math.inf), self.binary
        held = flags(binary)
        lower[held], upper[held] = lower[held].clip(min=0), upper[held].clip(max=1)
        lower[lower <= -limits.INFINITY], upper[upper >= limits.INFINITY] = -math.inf, math.inf
        i, j, values = self.entries
        A = sparse.csr_array((np.array(values, float), (i, j)), shape=(len(self.low), n))
        A.eliminate_zeros()
        # The lower triangle, column by column.
        first, second, weights = _arrays(self.products)
        pairs = np.maximum(first, second), np.minimum(first, second)
        triangle = sparse.csc_array((weights, pairs), shape=(n, n)).tocoo()
        triangle.eliminate_zeros()
        return QuadraticProgram(
            self.sense,
            (triangle.row, triangle.col, triangle.data),
            vector(self.costs, 0.0),
            self.constant,
            A,
            np.array(self.low, float),
            np.array(self.high, float),
            lower,
            upper,
            flags(self.integer | binary),
            list(self.columns),
            {k: _arrays(terms) for k, terms in self.curved.items() if terms},
            conditions=self.conditions,
            sets=[OrderedSet(w, sorted(own, key=own.__getitem__)) for w, own in self.sets],
            semicontinuous=sorted(self.semicontinuous),
        )


def _arrays(terms: Pairs) -> Products:
    i, j = np.array(list(terms), np.intp).reshape(-1, 2).T
    return i, j, np.array(list(terms.values()), float)
