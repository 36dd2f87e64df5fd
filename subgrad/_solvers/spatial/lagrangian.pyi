from subgrad._solvers.spatial.quadratics import Quadratics

class Lagrangian:
    def __init__(self, quadratics: Quadratics) -> None: ...
