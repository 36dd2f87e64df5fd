from subgrad._solvers.assignment.costs import Costs

class Placing:
    def __init__(self, costs: Costs, variables: int) -> None: ...
