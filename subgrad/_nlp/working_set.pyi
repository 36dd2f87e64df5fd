from subgrad._base.arrays import Floats

class WorkingSet:
    def __init__(self, S: Floats, nominal: Floats, capacity: int) -> None: ...
