from subgrad.core.triangles import Triangles
from subgrad.core.cube import Face

class Barrier:
    def __init__(self, face: Face, triangles: Triangles) -> None: ...
