from subgrad._solvers.cut.network import Adjacency

class CycleFinder:
    def __init__(self, graph: Adjacency) -> None: ...
