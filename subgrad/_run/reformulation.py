"""Solves a problem through another form of it."""

import dataclasses
import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Run
from subgrad.model.problem import Problem


class Relayed(Run):
    """A run on another form of its parent's problem, which it tells of points and bounds.

    Only the parent's own rows and objective decide whether a point is kept there, and what it is
    worth.
    """

    def __init__(self, parent: Run, problem: Problem, gap: float, solutions: int) -> None:
        options = dataclasses.replace(
            parent.options,
            callback=None,
            verbose=False,
            gap=gap,
            solutions=solutions,
            node_limit=parent.nodes_left(),
        )
        super().__init__(problem, options, parent.team, parent.started, parent)
        self._original = parent
        self._forwarded = 0
        #: The least value here of a point that the parent refused, or found to be worse.
        self._unmatched = math.inf

    def report(self, *, final: bool = False) -> None:
        self._forward()
        super().report(final=final)

    def solve(self, method: Callable[[Run], bool | None]) -> bool:
        """Runs ``method``, and returns False if that declines."""
        original, declined = self._original, False
        try:
            declined = method(self) is False
        finally:
            self.close()
            if not declined:
                self._forward()
                original.nfev += self.nfev + sum(model.objective.nfev for model in self.models)
                original.njev += self.njev + sum(model.objective.njev for model in self.models)
                original.notes += self.notes
        if declined:
            return False
        original.unbounded = self.unbounded
        original.doubt = self.doubt or "the best point misses a constraint by rounding"
        return True

    def _originals(self, x: Floats) -> Iterable[Floats]:
        """The parent's points for which x stands."""
        raise NotImplementedError

    def _carried(self, bound: float) -> tuple[float, float]:
        """What a bound here proves for the parent, and how close two values are that tie there."""
        return bound, self.pool.slack

    def _forward(self) -> None:
        original = self._original
        original.method, original.nit = self.method, self.nit
        bound = self.pool.floor if self.proved else min(self.bound, self.pool.floor)
        bound, slack = self._carried(bound)
        original.pool.set_tie_tolerance(self.pool.step, slack)
        if self._forwarded != self.pool.version:
            self._forwarded, self._unmatched = self.pool.version, math.inf
            for row in self.pool.table():
                tie = max(original.pool.gap, tolerances.TIE) * abs(row[0]) + slack
                for point in self._originals(row[1:]):
                    value = math.inf
                    if original.model.is_feasible(point):
                        original.pool.add(point, value := original.model.objective.value(point))
                    if value > row[0] + tie:
                        self._unmatched = min(self._unmatched, row[0])
        original.raise_bound(min(bound, self._unmatched))


class Extended(Relayed):
    """A run on a relaxation whose first variables are the parent's; ``extend`` adds the others."""

    def __init__(
        self, parent: Run, problem: Problem, extend: Callable[[Floats], Floats], gap: float
    ) -> None:
        super().__init__(parent, problem, gap, parent.options.solutions)
        self._extend = extend
        for row in parent.pool.table():
            self.pool.add(extend(row[1:]), row[0])

    def offer(self, x: ArrayLike) -> bool:
        original = self._original
        point = np.array(x, dtype=float)[: original.problem.n]
        if not original.model.is_feasible(point):
            return False
        value = original.model.objective.value(point)
        original.pool.add(point, value)
        return self.pool.add(self._extend(point), value)

    def _originals(self, x: Floats) -> Iterable[Floats]:
        return [x[: self._original.problem.n]]
