from subgrad.core.lifted import Lifted

class SignTree:
    def __init__(self, lifted: Lifted) -> None: ...
