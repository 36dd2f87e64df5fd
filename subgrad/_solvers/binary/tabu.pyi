from subgrad._solvers.binary.cube import Face

class Tabu:
    def __init__(self, face: Face, seed: int) -> None: ...
