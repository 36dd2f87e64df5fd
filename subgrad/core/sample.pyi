from subgrad.core.model import Model

class Sample:
    def __init__(self, model: Model) -> None: ...
