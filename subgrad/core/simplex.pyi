from subgrad.core.tableau import Tableau
from subgrad.model.arrays import Flags, Floats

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
