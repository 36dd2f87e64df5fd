from subgrad.core.model import Model
from subgrad.core.search import Bounder

class ExhaustiveBounder(Bounder):
    def __init__(self, model: Model) -> None: ...
