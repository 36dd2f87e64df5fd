from subgrad.core.oracle import Oracle
from subgrad.model.arrays import Floats

class WatchedOracle(Oracle):
    def __init__(
        self, inner: Oracle, signs: Floats, floors: Floats, curvature: float, name: str
    ) -> None: ...
