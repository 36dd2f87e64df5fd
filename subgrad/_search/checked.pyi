from subgrad._base.arrays import Floats
from subgrad._search.search import Bounder

class CheckedBounder(Bounder):
    def __init__(
        self, inner: Bounder, point: Floats, value: float, visits: list[float]
    ) -> None: ...
