from subgrad._heuristics.escort import Heuristic
from subgrad._heuristics.polynomials import Polynomials

class ChainAnnealer(Heuristic):
    def __init__(self, polynomials: Polynomials, seed: int) -> None: ...
