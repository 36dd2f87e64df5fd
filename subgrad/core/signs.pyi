from subgrad.core.barrier import Barrier

class SignTree:
    def __init__(self, barrier: Barrier) -> None: ...
