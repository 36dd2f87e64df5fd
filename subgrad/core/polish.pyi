from subgrad.core.activeset import ActiveSet
from subgrad.core.model import Model

class Polisher:
    def __init__(self, model: Model, qp: ActiveSet) -> None: ...
