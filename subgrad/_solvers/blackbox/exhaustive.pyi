from subgrad._search.search import Bounder
from subgrad.model.compiled import Model

class ExhaustiveBounder(Bounder):
    def __init__(self, model: Model) -> None: ...
