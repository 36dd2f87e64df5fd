from subgrad.core.search import Bounder
from subgrad.model.arrays import Floats

class CheckedBounder(Bounder):
    def __init__(
        self, inner: Bounder, point: Floats, value: float, visits: list[float]
    ) -> None: ...
