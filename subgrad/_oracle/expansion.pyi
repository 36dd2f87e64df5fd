from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle

class Expansion(Oracle):
    def __init__(self, exact: Oracle, Q: Floats, root: Floats, gram: bool) -> None: ...
