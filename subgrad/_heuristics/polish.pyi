from subgrad._nlp.activeset import ActiveSet
from subgrad.model.compiled import Model

class Polisher:
    def __init__(self, model: Model, qp: ActiveSet) -> None: ...
