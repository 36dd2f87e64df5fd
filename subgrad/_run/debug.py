"""The known-optimum check: finds the node at which a search would lose a given point."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._search.checked import CheckedBounder
from subgrad._search.search import Bounder
from subgrad.model.compiled import Model

if TYPE_CHECKING:
    from subgrad._run.run import Run

Make = Callable[[Model], Bounder]
_KNOWN: ContextVar[tuple[Floats, list[float]] | None] = ContextVar("known", default=None)


@contextmanager
def known_optimum(x: ArrayLike) -> Iterator[list[float]]:
    """Solves within raise `AssertionError` where a bound passes x or a node with x is dropped.

    Searches in other variables, such as those of a master problem, are not checked. The list
    that is yielded gets the bound of every node that held x.
    """
    visits: list[float] = []
    token = _KNOWN.set((np.array(x, dtype=float), visits))
    try:
        yield visits
    finally:
        _KNOWN.reset(token)


def checked(run: "Run", make: Make, locate: Callable[[Floats], Floats] | None) -> Make:
    """``make``, with the check around its bounders if one is asked for and applies."""
    known = _KNOWN.get()
    if known is None or run.parent is not None or run.problem.restore is not None:
        return make
    x, visits = known
    if len(x) != run.problem.n or not run.model.is_feasible(x):
        return make
    value = run.model.objective.value(x)
    if run.bound > value + tolerances.MIXED_GAP * abs(value) + run.pool.slack:
        raise AssertionError(f"the bound {run.bound} passes the value {value}")
    point = x if locate is None else locate(x)

    def make_checked(model: Model) -> Bounder:
        inner = make(model)
        return CheckedBounder(inner, point, value, visits) if inner.size == len(point) else inner

    return make_checked
