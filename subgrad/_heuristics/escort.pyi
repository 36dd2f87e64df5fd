from collections.abc import Callable

from subgrad._search.search import Bounder, Worker

class Heuristic:
    offers: int
    work: float
    useful: float
    def allow(self, seconds: float) -> None: ...
    def run(self, worker: Worker, work: float, bound: float = ...) -> None: ...

class Escort(Bounder):
    def __init__(self, inner: Bounder, make: Callable[[], Heuristic], share: float) -> None: ...
    def take_turn(self) -> None: ...
