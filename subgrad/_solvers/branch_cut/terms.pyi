from enum import IntEnum
from typing import Any

from subgrad._base.arrays import Floats
from subgrad._expr.operators import Op
from subgrad._expr.shapes import Range
from subgrad._lp.rows import Indices, Rows
from subgrad._solvers.branch_cut.forms.form import ExtendedForm
from subgrad.model.compiled import Model

class Kind(IntEnum):
    UNARY = 0
    BINARY = 1
    PERSPECTIVE = 2
    SUPPORTED = 3
    OPAQUE = 4

class Sense(IntEnum):
    ABOVE = 1
    BELOW = 2

class Role(IntEnum):
    WHOLE = 1
    INTEGER = 2
    SPATIAL = 4

class TermTable:
    count: int
    def __init__(self, form: ExtendedForm, model: Model) -> None: ...
    def complete(self, z: Floats, first: int, rows: Rows, defined: Indices) -> bool: ...
    def changes(self, z: Floats, steps: Floats) -> Floats: ...

def course(
    op: Op, data: tuple[Any, ...], parameter: float, low: float, high: float
) -> tuple[int, int]: ...
def failures(op: Op, data: tuple[Any, ...], a: Range, b: Range) -> tuple[int, int]: ...
