"""What stands between a solver and the user's Python function. A trace looks through it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt
from subgrad.model.catalogue import Coding

SPENT = "maxfev was reached"


class Wrapped:
    def __init__(self, fun: Callable[..., Any]) -> None:
        self.fun = fun


class Decoded(Wrapped):
    """A function of the user's variables, as one of the solver's.

    ``kind`` is what it returns: a "value", a "pair" of that and the gradient, the "first" of such
    a pair alone, a "gradient" or a "hessian".
    """

    def __init__(self, fun: Callable[..., Any], coding: Coding, kind: str = "value") -> None:
        self.fun, self.coding, self.kind = fun, coding, kind
        self.whole = isinstance(fun, Whole)

    def __call__(self, z: Floats, *args: Any) -> Any:
        found = self.fun(self.coding(z), *args)
        if self.kind == "gradient":
            return self._chained(found)
        if self.kind == "hessian":
            square = (
                found.matmat(np.eye(len(self.coding.offset))) if hasattr(found, "matmat") else found
            )
            return self._chained(self._chained(square).T)
        if self.kind == "value":
            return found
        if not (isinstance(found, tuple | list) and len(found) == 2):
            raise TypeError("with jac=True, fun must return (value, gradient)")
        return found[0] if self.kind == "first" else (found[0], self._chained(found[1]))

    def _chained(self, slopes: Any) -> Any:
        """The chain rule. What has the wrong shape is left for the oracle to refuse."""
        slopes = slopes.toarray() if hasattr(slopes, "toarray") else np.asarray(slopes)
        n = len(self.coding.offset)
        if slopes.dtype.kind not in "fiu" or slopes.size % n:
            return slopes
        return slopes.reshape(-1, n) * self.coding.scale


class Whole(Wrapped):
    """Calls a function with int64 arrays."""

    whole = True

    def __call__(self, x: Floats, *args: Any) -> Any:
        return self.fun(np.rint(x).astype(np.int64), *args)


class Batched(Wrapped):
    """A vectorised function as one of single points, whose values may be fetched in one call."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self.fun = fun
        self._fetched: dict[bytes, Any] = {}

    def fetch(self, points: list[np.ndarray], args: tuple[Any, ...]) -> None:
        values = self._values(np.column_stack(points), args)
        self._fetched = {_key(x): value for x, value in zip(points, values, strict=True)}

    def __call__(self, x: Floats, *args: Any) -> Any:
        found = self._fetched.pop(_key(x), None)
        return self._values(x[:, None], args)[0] if found is None else found

    def _values(self, columns: np.ndarray, args: tuple[Any, ...]) -> np.ndarray:
        shape = columns.shape
        values = np.asarray(self.fun(columns, *args))
        if values.size != shape[1]:
            raise ValueError(
                f"with vectorized=True, fun must return {shape[1]} values for an array of shape "
                f"{shape}, but returned shape {values.shape}"
            )
        return values.ravel()


def _key(x: np.ndarray) -> bytes:
    return (x + 0.0).tobytes()


def by_columns(fun: Callable[..., Any]) -> Callable[..., Any]:
    """A vectorised function as one of single points. It is a plain function, so it is traced."""

    def single(x: Floats, *args: Any) -> Any:
        return fun(x[:, None], *args)

    return single


class Metered(Wrapped):
    """Raises `Halt` in place of a call beyond ``most``."""

    calls, most = 0, math.inf

    def __call__(self, x: Floats, *args: Any) -> Any:
        if self.calls >= self.most:
            raise Halt(SPENT)
        self.calls += 1
        return self.fun(x, *args)


def unwrapped(fun: Any) -> tuple[Any, Decoded | None]:
    """The user's own function, and what decodes its argument."""
    decoded = None
    while isinstance(fun, Wrapped):
        decoded, fun = fun if isinstance(fun, Decoded) else decoded, fun.fun
    return fun, decoded


def with_integers(fun: Any) -> Any:
    """``fun``, such that the user's function gets int64 arrays."""
    if isinstance(fun, Decoded):
        return Decoded(Whole(fun.fun), fun.coding, fun.kind)
    return Whole(fun)
