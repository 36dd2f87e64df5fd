from subgrad.core.cube import Face

class Cliques:
    def __init__(self, face: Face, capacity: int) -> None: ...
