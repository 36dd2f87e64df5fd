"""The known-optimum check: finds the step at which a solve would lose a given point."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._search.checked import CheckedBounder
from subgrad._search.pool import Pool
from subgrad._search.search import Bounder
from subgrad.model.compiled import Model
from subgrad.model.reformulation import Reformulation

_GIVEN: ContextVar[tuple[Floats, float, list[float]] | None] = ContextVar("known", default=None)


@contextmanager
def known_optimum(x: ArrayLike, margin: float = 0.0) -> Iterator[list[float]]:
    """Solves within raise `AssertionError` where a bound passes x, or x is cut off.

    The point is followed through presolve and other reformulations, and into the minimax problems
    of Algorithm 1. The list that is yielded gets the bound of every node that held it. A bound
    may pass the point's value by ``margin``, for an objective whose terms cancel.
    """
    visits: list[float] = []
    token = _GIVEN.set((np.array(x, dtype=float), margin, visits))
    try:
        yield visits
    finally:
        _GIVEN.reset(token)


@dataclass(frozen=True)
class Known:
    """A feasible point in the variables of one run, and a value that no bound may pass."""

    x: Floats
    limit: float
    visits: list[float]

    @classmethod
    def given(cls, model: Model) -> "Known | None":
        """The point of the enclosing `known_optimum`, if it is one of this problem."""
        if (given := _GIVEN.get()) is None:
            return None
        x, noise, visits = given
        if len(x) != model.n or not model.is_feasible(x):
            return None
        value = model.objective.value(x)
        # A point with continuous variables may gain a little from the rows' tolerance.
        margin = tolerances.TIE if model.pure else tolerances.MIXED_GAP
        return cls(x, value + margin * abs(value) + noise, visits)

    def carried(self, form: Reformulation, model: Model) -> "Known | None":
        """The point in another form of the problem, which must not have lost it."""
        y = form.presolve(self.x)
        if y is not None and model.is_feasible(y) and np.isfinite(model.objective.value(y)):
            if not form.same_points:
                return Known(y, self.limit, self.visits)
            # The form may have its own units.
            value = model.objective.value(y)
            margin = max(self.limit - form.original_value(value), 0.0)
            return Known(y, value + max(tolerances.TIE * abs(value), margin), self.visits)
        if y is None or form.restricts or model.overflow_bound(y) < np.inf:
            return None
        raise AssertionError(f"the {form.tag} form has cut off the known point")

    def hold(self, bound: float, pool: Pool) -> None:
        found = pool.best - pool.gap * abs(pool.best) if pool.count else np.inf
        if min(bound, pool.cutoff, found) > self.limit + pool.slack:
            raise AssertionError(f"the bound {bound} passes the value {self.limit}")

    def checked(
        self, make: Callable[[Model], Bounder], locate: Callable[[Floats], Floats] | None
    ) -> Callable[[Model], Bounder]:
        """``make``, with the check around its bounders."""
        point = np.array(self.x if locate is None else locate(self.x))
        return lambda model: CheckedBounder(make(model), point, self.limit, self.visits)
