from subgrad._base.arrays import Flags, Floats
from subgrad._lp.tableau import Tableau

class Simplex(Tableau):
    iterations: int
    epigraph: int
    def __init__(
        self,
        rows: int,
        cost: Floats,
        scale: Floats,
        unit: float,
        start: Floats,
        continuous: Flags,
        slots: int = 0,
    ) -> None: ...
