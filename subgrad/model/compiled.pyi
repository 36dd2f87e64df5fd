from collections.abc import Callable

from numpy.typing import ArrayLike

from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle
from subgrad.model.problem import Problem

class Model:
    n: int
    pure: bool
    objective: Oracle
    rows: int
    constraints: Oracle | None
    curves: int
    def __init__(self, problem: Problem) -> None: ...
    def is_feasible(self, x: ArrayLike) -> bool: ...
    def watch(self, check: Callable[[], None] | None) -> None: ...
    def overflow_bound(self, x: ArrayLike) -> float: ...
    def tightened(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None: ...
