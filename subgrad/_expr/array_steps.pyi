from typing import Any

from subgrad._expr.operators import Op

class ArrayStep:
    linear: bool

def array_step(op: Op, slots: Any, *arrays: Any) -> ArrayStep: ...
