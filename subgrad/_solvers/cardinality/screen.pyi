from collections.abc import Callable

from subgrad._solvers.cardinality.loss import Loss

class Screen:
    def __init__(self, loss: Loss, check: Callable[[], None]) -> None: ...
