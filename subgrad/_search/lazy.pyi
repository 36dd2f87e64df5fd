from subgrad._search.search import Bounder
from subgrad.model.constraints import LinearRows

class RowLog:
    blocks: list[LinearRows]
    count: int
    def append(self, rows: LinearRows) -> None: ...

class LazyBounder(Bounder):
    def __init__(self, inner: Bounder, log: RowLog, given: int) -> None: ...
