from subgrad.core.cube import Face
from subgrad.core.triangles import Triangles

class Lifted:
    def __init__(self, face: Face, triangles: Triangles) -> None: ...
