"""Which functions of Python, NumPy and SciPy are known to be pure, and their stand-ins."""

import builtins
import collections
import contextlib
import copy
import functools
import itertools
import math
import operator
import statistics
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, linalg, optimize, sparse, special
from scipy.spatial import distance

from subgrad._expr.operators import Op
from subgrad._trace import algebra, arrays, jumps, lookups, values
from subgrad._trace.elementwise import complex_array
from subgrad._trace.masks import Masked
from subgrad._trace.recording import Untraceable
from subgrad._trace.symbols import (
    REPLACEMENTS,
    Array,
    Scalar,
    StandIn,
    as_array,
    call,
    checked,
    is_symbolic,
    lifted,
    name_of,
    real,
    replaces,
    scalar,
)

#: Every public function of these modules is pure, except for those named after them.
_MODULES = (np.linalg, np.fft, np.lib.stride_tricks, math, special, linalg, fft, sparse, distance)
_IMPURE = (
    "test", "seterr", "errstate", "save_npz", "load_npz", "as_strided", "set_workers",
    "set_backend", "set_global_backend", "register_backend", "skip_backend",
)  # fmt: skip
_PUBLIC = {id(vars(m).get(name)) for m in _MODULES for name in getattr(m, "__all__", vars(m))}
#: NumPy's own functions are pure if they take part in its dispatch and save nothing, or are here.
_CREATORS = (
    "array", "asarray", "asanyarray", "ascontiguousarray", "asarray_chkfinite", "zeros", "ones",
    "full", "eye", "identity", "arange", "tri", "indices", "triu_indices", "tril_indices",
    "diag_indices", "isscalar", "iterable", "finfo", "iinfo", "dtype", "issubdtype", "hanning",
    "hamming", "broadcast_shapes",
)  # fmt: skip
_BUILT_IN = (
    "abs", "callable", "dict", "divmod", "enumerate", "filter", "frozenset", "getattr", "hasattr",
    "iter", "list", "map", "next", "pow", "range", "reversed", "round", "set", "slice", "str",
    "sum", "tuple", "zip",
)  # fmt: skip
#: These touch only what they are given, so the traced code gets them as they are.
HARMLESS = {
    *(id(getattr(builtins, name)) for name in _BUILT_IN),
    *(id(f) for name, f in vars(itertools).items() if callable(f) and name[0] != "_"),
    *(id(getattr(operator, name)) for name in operator.__all__),
    *map(id, (functools.reduce, functools.partial, math.prod, Ellipsis, NotImplemented)),
    *map(id, (collections.defaultdict, collections.deque)),
}
#: What is called in the place of a function, even where all its arguments are constants.
_INSTEAD: dict[Any, Callable[..., Any]] = {}
_NUMBERS = (float, int, bool, complex)


def stand_in(function: Any) -> Any:
    """None unless the object is a pure function, or a type of numbers."""
    if isinstance(function, type) and (
        function in (*_NUMBERS, np.ndarray) or issubclass(function, np.number | np.bool)
    ):
        return NumberType(function)
    name = getattr(function, "__name__", None)
    if not isinstance(name, str) or type(function).__hash__ is None:
        return None
    if vars(np).get(name) is function:
        dispatched = isinstance(function, np.ufunc) or hasattr(function, "_implementation")
        known = (dispatched and not name.startswith("save")) or name in _CREATORS
    else:
        known = name not in _IMPURE and id(function) in _PUBLIC
    return Pure(function) if known or function in _INSTEAD or function in REPLACEMENTS else None


class Pure(StandIn):
    __slots__ = ("_function",)

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        if self._function in _INSTEAD:
            return _INSTEAD[self._function](*args, **options)
        return call(self._function, *args, **options)

    def __getattr__(self, name: str) -> Any:
        function = self._function
        if name == "__name__":
            return function.__name__
        if isinstance(function, np.ufunc):
            if name == "outer":
                return lambda a, b: self(as_array(a)[(..., *[None] * as_array(b).ndim)], b)
            if name == "at":
                return partial(_update_each, function)
            if name == "accumulate":
                return partial(arrays.accumulated, function)
            if name == "reduce" and function in arrays.REDUCTIONS:
                return lambda a, axis=0, **more: call(arrays.REDUCTIONS[function], a, axis, **more)
        raise Untraceable(f"uses {name_of(function)}.{name}")


def _update_each(function: Any, a: Array, places: Any, others: Any) -> None:
    flat, targets = a.reshape(-1), np.arange(a.size).reshape(a.shape)[real(places)]
    if not np.shares_memory(flat.boxed, a.boxed):
        raise Untraceable("updates an array that is not contiguous")
    others = call(np.broadcast_to, others, targets.shape).ravel()
    for i, other in zip(targets.ravel().tolist(), others, strict=True):
        flat[i] = call(function, flat[i], other)


class NumberType(StandIn):
    """``float`` and its kin, as a conversion, as a dtype and in ``isinstance``."""

    __slots__ = ("_type",)

    def __init__(self, kind: type) -> None:
        self._type = kind

    def _real(self) -> type:
        return self._type

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self._type)

    def __getattr__(self, name: str) -> Any:
        if name != "__name__":
            raise AttributeError(name)
        return self._type.__name__

    def __or__(self, other: Any) -> tuple[Any, Any]:
        return self, other

    __ror__ = __or__

    def __call__(self, *args: Any) -> Any:
        kind = self._type
        if kind is np.ndarray:
            raise Untraceable("makes an array of unset memory")
        if not is_symbolic(args):
            return lifted(kind(*real(args)))
        if issubclass(checked(kind), complex):
            return complex_array(*args) if len(args) == 2 else as_array(args[0], complex)
        [a] = args
        if type(a) is Scalar and issubclass(kind, float):
            return Scalar(a.value, kind)
        if kind not in _NUMBERS and as_array(a).shape:
            return as_array(a, kind)
        number = as_array(a, kind).item()
        return Scalar(number.value, kind) if type(number) is Scalar else kind(number)


def _as_python(function: Any, kind: type) -> Callable[..., Any]:
    """A function of `math`, from the one of NumPy or SciPy that does the same."""

    def converted(*args: Any) -> Any:
        numbers = (a if kind is int else NumberType(float)(a) for a in args)
        return NumberType(kind)(call(function, *numbers))

    return converted


def _counting(function: Callable[..., int]) -> Any:
    """A function of natural numbers that can be tabulated."""

    def each(*args: Any) -> float:
        try:
            return float(function(*map(int, args)))
        except (ValueError, OverflowError):
            return math.nan

    elementwise: Any = np.vectorize(each, otypes=[float])
    elementwise.__name__ = function.__name__
    lookups.ELEMENTWISE.add(elementwise)
    return elementwise


_logarithm = _as_python(np.log, float)
_LIKE_NUMPY = (
    "exp", "expm1", "exp2", "log1p", "log2", "log10", "sqrt", "cbrt", "sin", "cos", "tan", "sinh",
    "cosh", "tanh", "asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh", "fabs", "pow",
    "fmod", "copysign", "degrees", "radians",
)  # fmt: skip
REPLACEMENTS |= {getattr(math, name): _as_python(getattr(np, name), float) for name in _LIKE_NUMPY}
REPLACEMENTS |= {
    **{getattr(math, f): _as_python(getattr(np, f), int) for f in ("floor", "ceil", "trunc")},
    **{getattr(math, f): _as_python(getattr(np, f), bool) for f in ("isnan", "isinf", "isfinite")},
    **{getattr(math, f): _as_python(getattr(special, f), float) for f in ("erf", "erfc", "gamma")},
    **{
        f: _as_python(_counting(f), int) for f in (math.factorial, math.comb, math.perm, math.isqrt)
    },
    math.lgamma: _as_python(special.gammaln, float),
    math.log: lambda *args: functools.reduce(operator.truediv, map(_logarithm, args)),
    math.hypot: lambda *args: NumberType(float)(call(np.linalg.norm, args)),
    math.dist: lambda p, q: NumberType(float)(call(np.linalg.norm, call(np.subtract, p, q))),
    sparse.diags: lambda a: call(np.diag, a),
    sparse.diags_array: lambda a: call(np.diag, a),
    optimize.rosen: lambda x: _rosenbrock(as_array(x)),
    distance.euclidean: lambda p, q: call(np.linalg.norm, call(np.subtract, p, q)),
    distance.sqeuclidean: lambda p, q: (call(np.subtract, p, q) ** 2).sum(),
    distance.cityblock: lambda p, q: abs(call(np.subtract, p, q)).sum(),
    distance.cdist: lambda p, q, metric="euclidean": _distances(as_array(p)[:, None] - q, metric),
}
lookups.ELEMENTWISE |= {special.comb, special.perm, special.factorial, special.zeta, np.i0}


def _rosenbrock(x: Array) -> Any:
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(0)


def _distances(differences: Array, metric: str) -> Any:
    if metric == "sqeuclidean":
        return (differences**2).sum(-1)
    orders = {"euclidean": 2, "cityblock": 1, "chebyshev": np.inf}
    if metric not in orders:
        raise Untraceable(f"measures distances by {metric!r}")
    return call(np.linalg.norm, differences, orders[metric], -1)


@replaces(distance.pdist)
def _pairwise(points: Any, metric: str = "euclidean") -> Any:
    points = as_array(points)
    first, second = np.triu_indices(len(points), 1)
    return _distances(points[first] - points[second], metric)


def _extreme(function: Any, rule: Any, *args: Any, **options: Any) -> Any:
    items = list(args[0]) if len(args) == 1 else list(args)
    numbers = all(isinstance(a, Scalar | float | int | np.integer) for a in items)
    if "key" in options or not (numbers and is_symbolic(items)):
        return function(items, **options)
    operands = [a.value if type(a) is Scalar else float(a) for a in items]
    kinds = {a.kind if type(a) is Scalar else type(a) for a in items}
    floating = any(issubclass(kind, float) for kind in kinds)
    kind = kinds.pop() if len(kinds) == 1 else np.float64 if floating else int
    return scalar(functools.reduce(partial(rule, op=Op.LARGER), operands), kind)


def _quantified(settles: bool, items: Iterable[Any]) -> Any:
    """``any`` if a true item ``settles`` the answer, and ``all`` if a false one does."""
    count: Any = 0.0
    for item in items:
        if type(item) is Scalar:
            truth = as_array(item, bool).operand()
            count = values.add(count, truth if settles else jumps.logical_not(truth))
        elif bool(item) == settles:
            return settles
    found = jumps.greater(count, 0.0)
    return scalar(found if settles else jumps.logical_not(found), bool)


def _in_order(items: Iterable[Any], *, key: Any = None, reverse: bool = False) -> list[Any]:
    items = list(items)
    if key is None and is_symbolic(items) and all(as_array(a).ndim == 0 for a in items):
        return list(call(np.sort, items))[:: -1 if reverse else 1]
    return sorted(items, key=key, reverse=reverse)


def _along_axis(function: Any, axis: int, a: Any, *args: Any, **options: Any) -> Any:
    a = call(np.moveaxis, a, axis, -1)
    results = as_array([function(row, *args, **options) for row in a.reshape(-1, a.shape[-1])])
    if results.ndim == 1:
        return results.reshape(a.shape[:-1])
    return call(np.moveaxis, results.reshape(*a.shape[:-1], -1), -1, axis)


def vectorized(function: Any, otypes: Any = None) -> Callable[..., Any]:
    def each(*args: Any) -> Any:
        spread = call(np.broadcast_arrays, *args)
        results = [function(*point) for point in zip(*(a.ravel() for a in spread), strict=True)]
        # The first result sets the type of all.
        kind = as_array(results[0]).dtype if otypes is None else real(otypes[0])
        return as_array(results, kind).reshape(spread[0].shape)

    return each


def _piecewise(x: Any, tests: Any, pieces: Any) -> Any:
    x, tests = as_array(x), tests if isinstance(tests, list | tuple) else [tests]
    choices = [piece(x) if callable(piece) else piece for piece in pieces]
    default = choices.pop() if len(choices) > len(tests) else 0
    return as_array(call(np.select, tests[::-1], choices[::-1], default), x.dtype)


def _mean(items: Iterable[Any]) -> Any:
    items = list(items)
    return sum(items) / len(items) if is_symbolic(items) else statistics.fmean(items)


def _sum_of(items: Iterable[Any]) -> Any:
    items = list(items)
    return NumberType(float)(sum(items)) if is_symbolic(items) else math.fsum(items)


def _copy_of(a: Any) -> Any:
    if type(a) is not Array:
        raise Untraceable("copies an object that is no array")
    return a.copy()


_INSTEAD |= {
    max: partial(_extreme, max, values.maximum),
    min: partial(_extreme, min, values.minimum),
    any: partial(_quantified, True),
    all: partial(_quantified, False),
    len: lambda a: a.length() if isinstance(a, Masked) else len(a),
    sorted: _in_order,
    copy.copy: _copy_of,
    copy.deepcopy: _copy_of,
    math.fsum: _sum_of,
    statistics.fmean: _mean,
    statistics.mean: _mean,
    # Unset memory might hold what looks like a symbol.
    np.empty: partial(call, np.zeros),
    np.empty_like: partial(call, np.zeros_like),
    np.fromiter: lambda items, dtype, count=-1: call(np.array, list(items), dtype),
    np.errstate: lambda **_: contextlib.nullcontext(),
    np.apply_along_axis: _along_axis,
    np.vectorize: vectorized,
    np.piecewise: _piecewise,
    sparse.issparse: lambda a: isinstance(a, algebra.SparseMatrix),
}


class Joiner(StandIn):
    """``numpy.r_`` or ``numpy.c_``."""

    __slots__ = ("_joiner",)

    def __init__(self, joiner: Any) -> None:
        self._joiner = joiner

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, str) for part in parts):
            raise Untraceable("joins arrays with a directive")
        if not is_symbolic(parts):
            return lifted(self._joiner[real(parts)])
        parts = tuple(np.r_[part] if isinstance(part, slice) else part for part in parts)
        if self._joiner is np.c_:
            return call(np.column_stack, parts)
        return call(np.concatenate, [call(np.atleast_1d, part) for part in parts])
