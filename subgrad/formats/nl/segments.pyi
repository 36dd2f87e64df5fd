from collections.abc import Callable

from subgrad._base.arrays import Floats
from subgrad._expr.formulas import Row
from subgrad._expr.graph import Form, Graph
from subgrad.formats.nl.expression import ExpressionReader
from subgrad.formats.nl.header import Header
from subgrad.formats.nl.stream import Stream

class Segments:
    sides: dict[str, Floats]
    suffixes: dict[str, dict[int, float]]
    sense: str
    x0: Floats | None
    def __init__(
        self,
        header: Header,
        stream: Stream,
        graph: Graph,
        logical: Callable[[ExpressionReader], None],
    ) -> None: ...
    def read(self) -> None: ...
    def entry_count(self, letter: str) -> int: ...
    def unlisted_count(self, letter: str) -> int: ...
    def objective(self) -> Form: ...
    def rows(self) -> list[Row]: ...
