"""The solver as a method of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subgrad._dispatch.api import minimize
from subgrad.model.result import Result


def scipy_method(
    fun: Any,
    x0: ArrayLike,
    *,
    hessp: Any = None,
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    disp: bool = False,
    **arguments: Any,
) -> Result:
    """`minimize` in the form that ``scipy.optimize.minimize`` takes as its ``method``.

    SciPy's ``options`` carry ``integrality``, ``curvature`` and the options of `minimize`.
    ``tol`` is ``gap`` and ``disp`` is ``verbose``; ``hessp`` is not used. As in SciPy, a callback
    gets the best point, or the `Result` if its one parameter is named ``intermediate_result``.
    Under one of SciPy's own drivers, such as ``basinhopping``, ``x`` is always a float array.

    Examples
    --------
    >>> import scipy.optimize, subgrad
    >>> scipy.optimize.minimize(
    ...     lambda x: (x[0] - 2.6) ** 2, [0], bounds=[(0, 5)], method=subgrad.scipy_method
    ... ).x
    array([3])
    """
    # SciPy turns jac=True into a pair of callables that share a memo, which threads must not.
    if type(fun).__name__ == "MemoizeJac" and arguments.get("jac") == fun.derivative:
        fun, arguments["jac"] = fun.fun, True
    defaults = {"gap": tol, "verbose": disp, "callback": _adapted(callback)}
    result = minimize(fun, x0, **(defaults | arguments))
    if _is_driven():
        result.x = np.array(x0 if result.x is None else result.x, dtype=float)
    return result


def _is_driven() -> bool:
    """Whether SciPy itself has called its ``minimize``. It will add float steps to x in place.

    Any other caller keeps the integers of `minimize`, with which it may index.
    """
    frame, modules = inspect.currentframe(), set()
    frame = frame and frame.f_back and frame.f_back.f_back
    while frame and (module := frame.f_globals.get("__name__", "")).startswith("scipy."):
        modules.add(module)
        frame = frame.f_back
    return any(module.endswith(("_basinhopping", "_dual_annealing", "_shgo")) for module in modules)


def _adapted(callback: Any) -> Any:
    if not callable(callback):
        return callback
    try:
        names = list(inspect.signature(callback).parameters)
    except ValueError:  # a builtin without a signature
        names = []
    if names == ["intermediate_result"]:
        return lambda result: callback(intermediate_result=result)
    return lambda result: None if result.x is None else callback(result.x)
