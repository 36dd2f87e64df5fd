from subgrad.algebra.buckets import Buckets
from subgrad.core.model import Model
from subgrad.core.search import Bounder

class TableBounder(Bounder):
    def __init__(self, model: Model, buckets: Buckets) -> None: ...
