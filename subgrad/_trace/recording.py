"""The state of a trace that is under way."""

import math
from contextvars import ContextVar
from typing import Any

import numpy as np

from subgrad._base.arrays import Flags, Floats
from subgrad._expr import linear
from subgrad._expr.code import Code
from subgrad._expr.graph import Form, Graph
from subgrad._expr.intervals import Intervals
from subgrad._expr.lowering import Lowering
from subgrad._expr.operators import Op
from subgrad._expr.tape import Tape

#: The most paths through a function that are followed, and the most tests on one of them.
PATHS, DEPTH = 128, 64
_INDEPENDENT = 12
#: The most steps that building a graph may take. Each is about a microsecond.
_STEPS = 3 * 10**6


class Untraceable(BaseException):
    """Ends a trace. The argument completes the sentence "it ...".

    It is no ``Exception``, so that nothing on its way can take it for an error of its own.
    """


class Branches(BaseException):
    """A run that was to follow one path has met a test that it cannot decide."""


class Recording:
    def __init__(self, graph: Graph, lower: Floats, upper: Floats, integer: Flags) -> None:
        self.graph, graph.traced = graph, True
        self.lower, self.upper, self.integer, self.n = lower, upper, integer, len(lower)
        self.lowering = Lowering(self.graph)
        self.all_variables = linear.node(graph, np.ones(self.n), range(-1, ~self.n, -1))
        #: Counts the changes to arrays. What is known of an array holds until the next.
        self.changes = 0
        #: For each STEP node, the value of which it tells whether that is above 0.
        self.tests: dict[int, Any] = {}
        #: For a node that is a whole number over a whole constant, the two.
        self.quotients: dict[int, Any] = {}
        #: Conditions that fail only where a log-determinant has no value.
        self.regular: set[int] = set()
        self._ranges: dict[int, tuple[Floats, Floats]] = {}
        self.restart(merges=False, branches=False)

    def restart(self, *, merges: bool, branches: bool) -> None:
        """Starts on a function, whose branches may be turned into selections, or followed."""
        self.merges, self._branches, self.graph.budget = merges, branches, _STEPS
        #: Whether a selection has taken the place of a branch.
        self.merged = False
        #: The stand-in of each outer object, by its id, beside the object.
        self.stand_ins: dict[int, tuple[Any, Any]] = {}
        self._paths = 1
        #: The tests on the first path.
        self._first: set[int] = set()
        self.begin([])

    def begin(self, script: list[bool]) -> None:
        """Starts a run whose first tests have these outcomes. Later ones come out true."""
        self._script = script
        #: The conditions that this run has branched on, in order.
        self.conditions: list[Any] = []
        self.decided: dict[int, bool] = {}

    def ranges(self, k: int) -> tuple[Floats, Floats]:
        """The least and greatest value of each entry of a node, over the box."""
        if k not in self._ranges:
            columns = ~np.array(sorted(j for j in self.graph.reach([k]) if j < 0), np.intp)
            # Only a scalar can be an output. A step has a value whatever its operand does.
            first = self.graph.node(Op.STEP, k)
            size = self.graph.size(k)
            parameter = self.graph.store(np.ones((1, size)), None)
            total = self.graph.node(Op.LINEAR, first, parameter=parameter, size=1)
            code = Code(self.graph, [Form({total: 1.0})], columns)
            found = Intervals(Tape(code), self.integer[columns], rounding=True).ranges(
                self.lower[columns], self.upper[columns]
            )
            assert found is not None
            entries = slice(code.slot[k], code.slot[k] + size)
            self._ranges[k] = found[0][entries], found[1][entries]
        return self._ranges[k]

    def span(self, k: int) -> tuple[float, float]:
        """A range that holds all entries of a node."""
        if k < 0:
            return float(self.lower[~k]), float(self.upper[~k])
        low, high = self.ranges(k)
        return (
            (float(low.min()), float(high.max())) if (low <= high).all() else (-math.inf, math.inf)
        )

    def decide(self, condition: Any) -> bool:
        """The outcome of a test on this run."""
        k = condition.node
        if k not in self.decided:
            low, high = self.span(k)
            if low > 0.5 or high < 0.5:
                return low > 0.5
            depth = len(self.conditions)
            if not self._branches:
                raise Branches
            # Each new test leaves one more path to follow.
            self._paths += depth >= len(self._script)
            if not self._script:
                self._first.add(k)
            # If many tests come up whatever the others show, there are far too many paths.
            again = depth >= len(self._script) > 0 and k in self._first
            if depth >= DEPTH or self._paths > PATHS or (again and len(self._first) > _INDEPENDENT):
                raise Untraceable("branches on the variables too often")
            self.decided[k] = self._script[depth] if depth < len(self._script) else True
            self.conditions.append(condition)
        return self.decided[k]


CURRENT: ContextVar[Recording] = ContextVar("recording")
current = CURRENT.get
