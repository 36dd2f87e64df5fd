from subgrad.core.oracle import Oracle
from subgrad.model.arrays import Floats

class QuadraticOracle(Oracle):
    def __init__(self, Q: Floats, c: Floats, constant: float, sign: float) -> None: ...

class NormOracle(Oracle):
    def __init__(self, A: Floats, b: Floats, p: float, sign: float) -> None: ...

class MaxAffineOracle(Oracle):
    def __init__(self, A: Floats, b: Floats, sign: float) -> None: ...
