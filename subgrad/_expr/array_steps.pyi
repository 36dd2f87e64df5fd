from typing import Any

from subgrad._expr.operators import Op

class ArrayStep: ...

def array_step(op: Op, slots: Any, *arrays: Any) -> ArrayStep: ...
