from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle

class WatchedOracle(Oracle):
    def __init__(
        self, inner: Oracle, signs: Floats, floors: Floats, curvature: float, name: str
    ) -> None: ...
