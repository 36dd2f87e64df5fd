from subgrad._solvers.cardinality.relaxation import Relaxation
from subgrad._solvers.cardinality.screen import Screen

class DescentRelaxation(Relaxation):
    def __init__(self, screen: Screen, k: int, room: int) -> None: ...
