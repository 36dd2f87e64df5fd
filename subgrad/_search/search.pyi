from collections.abc import Callable, Sequence
from typing import Any

from subgrad._base.arrays import Floats
from subgrad._search.pool import Pool
from subgrad.model.compiled import Model

class Bounder:
    model: Model
    size: int
    hints: int
    frontier: int
    helpers: int
    spread: Callable[[Sequence[Any]], list[Any]] | None
    def node(self, lower: Floats, upper: Floats, bound: float = ...) -> Floats: ...
    def samples(self, points: Sequence[Floats]) -> list[Any]: ...
    def lesson(self) -> object: ...
    def adopt(self, lesson: object) -> None: ...
    def forecast(self, node: Floats, worker: Worker) -> tuple[float, int, float]: ...

class Worker:
    bounder: Bounder
    model: Model
    pool: Pool
    size: int
    width: int
    count: int
    nodes: int
    nit: int
    abandoned: float
    reason: str | None
    def __init__(
        self, bounder: Bounder, pool: Pool, check: Callable[[], None] | None = None
    ) -> None: ...
    def run(
        self, seconds: float, nodes: float = ..., calls: float = ..., eager: bool = False
    ) -> None: ...
    def interrupt(self) -> None: ...
    def add(self, table: Floats) -> None: ...
    def open_nodes(self) -> Floats: ...
    def take(self) -> Floats: ...
    def bound(self) -> float: ...
