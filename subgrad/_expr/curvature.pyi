from collections.abc import Mapping

from subgrad._expr.graph import Form, Graph
from subgrad._expr.shapes import Range, Shape

class Curvature:
    graph: Graph
    ranges: Mapping[int, Range]
    divisor: Form | None
    def __init__(
        self, graph: Graph, ranges: Mapping[int, Range], divisor: Form | None = None
    ) -> None: ...
    def of(self, k: int) -> Shape: ...
    def of_form(self, form: Form) -> Shape: ...
    def span(self, k: int) -> Range: ...
