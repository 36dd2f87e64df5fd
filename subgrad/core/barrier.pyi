from subgrad.core.cliques import Cliques
from subgrad.core.cube import Face

class Barrier:
    def __init__(self, face: Face, cliques: Cliques) -> None: ...
