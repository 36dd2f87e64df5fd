from subgrad.model.compiled import Model

class Sample:
    def __init__(self, model: Model) -> None: ...
