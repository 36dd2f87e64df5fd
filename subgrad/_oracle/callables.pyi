from collections.abc import Callable
from typing import Any

from scipy import LowLevelCallable

from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle

class UserOracle(Oracle):
    seen: dict[str, Any] | None

class PythonOracle(UserOracle):
    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any] | bool | None,
        hess: Callable[..., Any] | None,
        args: tuple[Any, ...],
        n: int,
        m: int,
        sign: float,
        name: str,
    ) -> None: ...

class CompiledOracle(UserOracle):
    def __init__(self, fun: LowLevelCallable, n: int, sign: float, aborts: bool) -> None: ...

class DifferenceOracle(Oracle):
    def __init__(self, inner: Oracle, lower: Floats, upper: Floats) -> None: ...
