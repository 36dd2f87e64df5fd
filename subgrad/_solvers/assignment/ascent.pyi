import numpy as np

from subgrad._search.search import Bounder
from subgrad._solvers.assignment.placing import Placing
from subgrad.model.compiled import Model

class AscentBounder(Bounder):
    def __init__(
        self,
        model: Model,
        placing: Placing,
        single: np.ndarray,
        pairs: np.ndarray,
        constant: float,
        unit: float,
        symmetries: tuple[np.ndarray, np.ndarray],
    ) -> None: ...
