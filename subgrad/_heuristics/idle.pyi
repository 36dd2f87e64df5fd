from subgrad._heuristics.escort import Heuristic
from subgrad._search.search import Bounder
from subgrad.model.compiled import Model

class IdleBounder(Bounder):
    def __init__(self, model: Model, heuristic: Heuristic) -> None: ...
