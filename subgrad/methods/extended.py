"""Solves a problem through another form of it, whose first variables are the problem's own."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from subgrad.methods.run import Run
from subgrad.model import tolerances
from subgrad.model.arrays import Floats
from subgrad.model.problem import Problem


class Extended(Run):
    """A run on a relaxation of its parent's problem, which it tells of points and bounds.

    Only the parent's own rows and objective decide whether a point is kept there, and what it is
    worth. ``extend`` adds the other variables to a point of the parent.
    """

    def __init__(
        self, parent: Run, problem: Problem, extend: Callable[[Floats], Floats], gap: float
    ) -> None:
        options = dataclasses.replace(
            parent.options,
            callback=None,
            verbose=False,
            gap=gap,
            node_limit=parent.nodes_left(),
        )
        super().__init__(problem, options, parent.team, parent.started, parent)
        self._original, self._extend = parent, extend
        self._forwarded = 0
        #: The least value here of a point that the parent refused, or found to be worse.
        self._unmatched = math.inf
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

    def _forward(self) -> None:
        original = self._original
        original.method, original.nit = self.method, self.nit
        original.pool.resolve(self.pool.step, self.pool.slack)
        if self._forwarded != self.pool.version:
            self._forwarded, self._unmatched = self.pool.version, math.inf
            for row in self.pool.table():
                point, value = row[1 : 1 + original.problem.n], math.inf
                if original.model.is_feasible(point):
                    original.pool.add(point, value := original.model.objective.value(point))
                tie = max(original.pool.gap, tolerances.TIE) * abs(row[0]) + self.pool.slack
                if value > row[0] + tie:
                    self._unmatched = min(self._unmatched, row[0])
        bound = self.pool.floor if self.proved else min(self.bound, self.pool.floor)
        original.raise_bound(min(bound, self._unmatched))
