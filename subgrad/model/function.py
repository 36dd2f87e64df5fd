"""An objective that is known only through calls: a Python function or a compiled one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import LowLevelCallable

from subgrad._base.arrays import Floats
from subgrad._oracle.callables import CompiledOracle, DifferenceOracle, PythonOracle, UserOracle
from subgrad._oracle.oracle import Oracle
from subgrad.model.calls import Batched
from subgrad.model.objectives import Objective

#: f(n, x, gradient, user_data) returns the value and fills in the gradient.
SIGNATURE = "double (int, double *, double *, void *)"
DIFFERENCES = (None, False, "2-point", "3-point", "cs")


class Aborting(LowLevelCallable):  # type: ignore[type-arg]
    """A function of the C interface, which has only NaN to end a solve with."""


def derivative(value: Any, name: str) -> Any:
    """``value`` as a callable or True, or None where it asks for finite differences."""
    if callable(value) or value is True:
        return value
    if isinstance(value, str | bool | None) and value in DIFFERENCES:
        return None
    raise TypeError(f"{name} must be a callable, True or None, but is {value!r}")


def overflows(fun: Any, x: Floats, args: tuple[Any, ...]) -> bool:
    """Whether NumPy overflows or underflows in a call, which may be why its value is infinite."""
    seen: list[str] = []
    with np.errstate(over="call", under="call", call=lambda kind, _: seen.append(kind)):
        fun(x.copy(), *args)
    return bool(seen)


class Function(Objective):
    """A callable of ``size`` variables.

    ``curvature`` bounds from below the Hessian of the function that is *minimised*: of -f when
    maximising, so that the default of 0 then means concave.
    """

    _tag, _trusted = "function", True
    #: What ``fun`` ends in calling, if that can take many points at once.
    batched: Batched | None = None

    def __init__(
        self,
        fun: Callable[..., Any] | LowLevelCallable,
        size: int,
        *,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        curvature: float = 0.0,
    ) -> None:
        self.fun = fun
        self.args = args if isinstance(args, tuple) else (args,)
        self.jac = derivative(jac, "jac")
        # SciPy's update strategies and difference schemes all mean: no exact Hessian.
        approximate = hasattr(hess, "update") or isinstance(hess, str | None)
        if not (approximate or callable(hess)):
            raise TypeError(f"hess must be a callable or None, but is {hess!r}")
        self.hess = None if approximate else hess
        self.curvature = self._curvature = curvature
        self._size = size
        #: What the oracles have met in this solve; see `UserOracle`.
        self.seen: dict[str, Any] = {}
        self._python = not isinstance(fun, LowLevelCallable)
        if isinstance(fun, LowLevelCallable):
            if fun.signature.replace("const ", "").replace("int32_t", "int") != SIGNATURE:
                raise ValueError(f"fun has the signature {fun.signature!r}, not {SIGNATURE!r}")
            if self.args or callable(self.jac) or self.hess is not None:
                raise ValueError(
                    "a LowLevelCallable fills in its own gradient and takes its data as "
                    "user_data, so args, jac and hess do not apply"
                )

    @property
    def differences(self) -> bool:
        """Whether gradients come from finite differences."""
        return self._python and self.jac is None

    def forget_calls(self) -> None:
        self.seen = {}

    def _convex(self, sign: float) -> bool:
        return self.curvature >= 0

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> Oracle:
        fun, size = self.fun, self._size
        oracle: UserOracle
        if isinstance(fun, LowLevelCallable):
            oracle = CompiledOracle(fun, size, sign, isinstance(fun, Aborting))
        else:
            oracle = PythonOracle(fun, self.jac, self.hess, self.args, size, 1, sign, "fun")
        oracle.seen = self.seen
        return DifferenceOracle(oracle, lower, upper) if self.differences else oracle

    def _overflow_bound(self, sign: float, x: Floats) -> float:
        return -np.inf if self._python and overflows(self.fun, x, self.args) else np.inf

    def _arrays(self) -> tuple[Any, ...]:
        return (self.curvature,)
