from subgrad.core.oracle import Oracle
from subgrad.model.arrays import Floats

class Expansion(Oracle):
    def __init__(self, exact: Oracle, Q: Floats, root: Floats, gram: bool) -> None: ...
