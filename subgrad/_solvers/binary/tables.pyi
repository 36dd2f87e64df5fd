from subgrad._search.search import Bounder
from subgrad._solvers.binary.buckets import Buckets
from subgrad.model.compiled import Model

class TableBounder(Bounder):
    def __init__(self, model: Model, buckets: Buckets) -> None: ...
