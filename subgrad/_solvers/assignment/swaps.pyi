from subgrad._heuristics.escort import Heuristic
from subgrad._solvers.assignment.costs import Costs
from subgrad._solvers.assignment.placing import Placing

class SwapSearch(Heuristic):
    def __init__(self, costs: Costs, placing: Placing, seed: int) -> None: ...
