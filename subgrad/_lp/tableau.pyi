from subgrad._base.arrays import Floats

class Tableau:
    n: int
    m: int
    def set_rows(
        self, first: int, A: Floats, lower: Floats, upper: Floats, weight: float = ...
    ) -> None: ...
