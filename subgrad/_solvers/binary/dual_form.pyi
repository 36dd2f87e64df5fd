from subgrad._solvers.binary.cube import Face
from subgrad._solvers.binary.triangles import Triangles

class DualForm:
    def __init__(self, face: Face, triangles: Triangles) -> None: ...
