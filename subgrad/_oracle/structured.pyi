from scipy.sparse import csr_array

from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle

class QuadraticOracle(Oracle):
    def __init__(self, Q: Floats | csr_array, c: Floats, constant: float, sign: float) -> None: ...

class NormOracle(Oracle):
    def __init__(self, A: Floats, b: Floats, p: float, sign: float) -> None: ...

class MaxAffineOracle(Oracle):
    def __init__(self, A: Floats, b: Floats, sign: float) -> None: ...

class AssignmentOracle(Oracle):
    def __init__(self, F: Floats, D: Floats, sign: float) -> None: ...
