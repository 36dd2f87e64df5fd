from subgrad._solvers.binary.cube import Face

class Triangles:
    def __init__(self, face: Face, capacity: int) -> None: ...
