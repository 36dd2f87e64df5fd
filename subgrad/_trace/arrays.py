"""NumPy's functions that make, move and reduce the entries of arrays, on symbols."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import linalg, special

from subgrad._expr import linear
from subgrad._expr.operators import Op
from subgrad._trace.elementwise import complex_array
from subgrad._trace.masks import Masked
from subgrad._trace.recording import Untraceable, current
from subgrad._trace.symbols import (
    REPLACEMENTS,
    Array,
    as_array,
    call,
    is_symbolic,
    real,
    replaces,
)
from subgrad._trace.values import Value, made

#: The longest axis that is sorted, by a network of minima and maxima.
_SORTED = 40

#: These only move the entries of their first argument, or of each array in it, or add zeros.
_MOVING = (
    np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims,
    np.copy, np.flip, np.fliplr, np.flipud, np.rot90, np.roll, np.tile, np.repeat, np.resize,
    np.diag, np.diagonal, np.diagflat, np.triu, np.tril, np.delete, np.broadcast_to, np.split,
    np.array_split, np.hsplit, np.vsplit, np.atleast_1d, np.atleast_2d, np.atleast_3d,
    np.take_along_axis, np.compress, np.lib.stride_tricks.sliding_window_view, linalg.circulant,
)  # fmt: skip
_JOINING = (np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack, np.block)


def _rewrapped(result: Any, dtype: Any) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(_rewrapped(part, dtype) for part in result)
    return Array(np.asarray(result), dtype)


def _moved(function: Any, a: Any, *args: Any, **options: Any) -> Any:
    a = as_array(a)
    result = function(a.boxed, *real(args), **{k: real(v) for k, v in options.items()})
    return _rewrapped(result, a.dtype)


def _joined(function: Any, arrays: Any, *args: Any, **options: Any) -> Any:
    dtypes = set()

    def opened(a: Any, depth: int) -> Any:
        if depth == 0 or (function is np.block and isinstance(a, list)):
            return [opened(b, depth + 1) for b in a]
        a = as_array(a)
        dtypes.add(a.dtype)
        return a.boxed.astype(complex if a.dtype.kind == "c" else float, copy=False)

    result = function(opened(arrays, 0), *args, **options)
    return _rewrapped(result, np.result_type(*dtypes))


REPLACEMENTS |= {function: partial(_moved, function) for function in _MOVING}
REPLACEMENTS |= {function: partial(_joined, function) for function in _JOINING}
REPLACEMENTS |= {
    np.append: lambda a, b, axis=None: _joined(lambda ab: np.append(ab[0], ab[1], axis), [a, b]),
    np.insert: lambda a, at, b, axis=None: _joined(
        lambda ab: np.insert(ab[0], real(at), ab[1], axis), [a, b]
    ),
    np.meshgrid: lambda *a, **options: _joined(lambda ab: np.meshgrid(*ab, **options), a),
    np.broadcast_arrays: lambda *a: _joined(lambda ab: np.broadcast_arrays(*ab), a),
    linalg.block_diag: lambda *a: _joined(lambda ab: linalg.block_diag(*ab), a),
    linalg.toeplitz: lambda *a: _joined(lambda ab: linalg.toeplitz(*ab), a),
    np.shape: lambda a: as_array(a).shape,
    np.ndim: lambda a: as_array(a).ndim,
    np.size: lambda a, axis=None: getattr(a, "size", None) if isinstance(a, Masked) else (
        as_array(a).size if axis is None else as_array(a).shape[axis]
    ),
    np.isscalar: lambda a: not isinstance(a, Array | Masked | list | tuple),
    np.iterable: lambda a: bool(as_array(a).shape),
    np.iscomplexobj: lambda a: as_array(a).dtype.kind == "c",
    np.isrealobj: lambda a: as_array(a).dtype.kind != "c",
}  # fmt: skip


@replaces(np.pad)
def _padded(a: Any, widths: Any, mode: str = "constant", **options: Any) -> Any:
    if (
        mode not in ("constant", "edge", "wrap", "reflect", "symmetric")
        or "reflect_type" in options
    ):
        raise Untraceable(f"pads an array in the mode {mode!r}")
    return _moved(np.pad, a, widths, mode, **options)


@replaces(np.array)
def _array(
    a: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, order: Any = None
) -> Any:
    result = as_array(a, real(dtype))
    if (copy and result is a) or result.ndim < ndmin:
        return Array(np.array(result.boxed, copy=copy or None, ndmin=ndmin), result.dtype)
    return result


REPLACEMENTS |= dict.fromkeys(
    (np.asarray, np.asanyarray, np.ascontiguousarray, np.asarray_chkfinite),
    partial(_array, copy=None),
)


@replaces(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _moved(np.broadcast_to, as_array(fill_value, real(dtype)), shape).copy()


@replaces(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    a = as_array(a)
    return call(np.full, a.shape if shape is None else shape, fill_value, real(dtype) or a.dtype)


REPLACEMENTS[np.ones_like] = lambda a, *rest, **options: _full_like(a, 1, *rest, **options)
REPLACEMENTS[np.zeros_like] = lambda a, *rest, **options: _full_like(a, 0, *rest, **options)


@replaces(np.copyto)
def _copy_to(target: Array, source: Any) -> None:
    target[...] = source


@replaces(np.fill_diagonal)
def _fill_diagonal(a: Array, new: Any) -> None:
    a[(call(np.arange, min(a.shape)),) * a.ndim] = new


@replaces(np.linspace)
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    shares = call(np.linspace, 0, 1, num, endpoint)
    return (
        start
        + call(np.subtract, stop, start) * shares[(..., *[None] * as_array(start + stop).ndim)]
    )


def _reduction(rows: Callable[[Array], Any], neutral: float | None = None) -> Callable[..., Any]:
    """The reduction along any axes, from that of each row of a matrix."""

    def reduced(
        a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, **options: Any
    ) -> Any:
        if isinstance(a, Masked):
            if neutral is None or not (axis is None or (axis == 0 and a._mask.ndim == 1)):
                raise Untraceable("reduces a selection by a mask of variables")
            a = a.filled(neutral)
        a = as_array(a, real(dtype))
        if "where" in options and neutral is not None:
            a = call(np.where, options.pop("where"), a, neutral)
        initial = options.pop("initial", None)
        if options:
            raise Untraceable(f"reduces with the option {next(iter(options))}")
        axes = tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)
        kept = tuple(i for i in range(a.ndim) if i not in axes)
        shape = tuple(a.shape[i] for i in kept)
        if kept + axes != tuple(range(a.ndim)):
            a = a.transpose(kept + axes)
        count = math.prod(shape)
        table = reshaped(a, (count, a.size // count))
        if initial is not None:
            table = call(np.hstack, [table, call(np.full, (count, 1), initial)])
        if keepdims:
            shape = tuple(1 if i in axes else shape[kept.index(i)] for i in range(a.ndim))
        return reshaped(as_array(rows(table)), shape)

    return reduced


def reshaped(a: Array, shape: tuple[int, ...]) -> Any:
    """A copy in another shape, which is a scalar if that is empty."""
    if a.dtype.kind == "c" or not is_symbolic(a):
        return a.reshape(shape).copy()[... if shape else ()]
    return Array.of(a.operand(), shape, a.dtype.type)


def _row_sums(a: Array) -> Any:
    if a.dtype.kind == "c":
        return complex_array(a.real.sum(1), a.imag.sum(1))
    (count, width), operand = a.shape, a.operand()
    if type(operand) is not Value:
        return a.sum(1)
    if count == 1:
        matrix = np.ones((1, width))
    else:
        places = np.arange(a.size)
        matrix = linear.from_entries(places // width, places, 1.0, (count, a.size))
    total = made(linear.mapped(current().graph, matrix, operand.node), operand.exact)
    return Array.of(total, (count,), np.float64 if a.dtype.kind == "f" else np.int64)


def _row_extremes(op: Op, a: Array) -> Any:
    """The maximum or the log-sum-exp of each row."""
    (count, width), operand = a.shape, a.operand()
    if type(operand) is not Value or width == 1:
        return (
            a[:, 0] if width == 1 else call(np.max if op == Op.LARGEST else special.logsumexp, a, 1)
        )
    node = current().graph.node(op, operand.node, parameter=float(count), size=count)
    if op == Op.LARGEST:
        return Array.of(Value(node, operand.exact), (count,), a.dtype.type)
    return Array.of(Value(node), (count,))


def _row_minima(a: Array) -> Any:
    return a.all(1) if a.dtype == bool else -as_array(_row_extremes(Op.LARGEST, -a))


def _row_products(a: Array) -> Any:
    """By halves, which takes few operations."""
    a = as_array(a, int) if a.dtype == bool else a
    while (width := a.shape[1]) > 1:
        half = width // 2
        paired = a[:, :half] * a[:, half : 2 * half]
        a = call(np.hstack, [paired, a[:, 2 * half :]]) if width % 2 else paired
    return a[:, 0]


def _counts(a: Array) -> Any:
    return as_array(a, bool).sum(1)


def _first_extreme(function: Any, beats: Any, a: Array) -> Any:
    best, place = a[:, 0], call(np.zeros, len(a), int)
    for j in range(1, a.shape[1]):
        place = call(np.where, call(beats, a[:, j], best), j, place)
        best = call(function, best, a[:, j])
    return place


_sum = _reduction(_row_sums, 0)
_logsumexp = _reduction(partial(_row_extremes, Op.LOGSUMEXP))
REPLACEMENTS |= {
    np.sum: _sum,
    np.prod: _reduction(_row_products, 1),
    np.max: _reduction(partial(_row_extremes, Op.LARGEST), -1e300),
    np.min: _reduction(_row_minima, 1e300),
    np.count_nonzero: _reduction(_counts, 0),
    np.any: _reduction(lambda a: _counts(a) > 0, 0),
    np.all: _reduction(lambda a: _counts(a) >= a.shape[1], 1),
    np.argmax: _reduction(partial(_first_extreme, np.maximum, np.greater)),
    np.argmin: _reduction(partial(_first_extreme, np.minimum, np.less)),
    np.ptp: lambda a, *rest, **options: (
        call(np.max, a, *rest, **options) - call(np.min, a, *rest, **options)
    ),
    np.nansum: lambda a, *rest, **options: call(np.sum, call(np.nan_to_num, a), *rest, **options),
    np.allclose: lambda *args, **options: call(np.all, call(np.isclose, *args, **options)),
    np.array_equal: lambda a, b: (
        as_array(a).shape == as_array(b).shape and call(np.all, call(np.equal, a, b))
    ),
    np.isin: lambda a, others: (as_array(a)[..., None] == as_array(others).ravel()).any(-1),
    np.trace: lambda a, *rest, **options: call(np.diagonal, a, *rest, **options).sum(-1),
}
REPLACEMENTS |= {np.amax: REPLACEMENTS[np.max], np.amin: REPLACEMENTS[np.min]}
#: The function that ``reduce`` of each ufunc is.
REDUCTIONS = {
    np.add: np.sum, np.multiply: np.prod, np.maximum: np.max, np.minimum: np.min,
    np.logical_and: np.all, np.logical_or: np.any, np.logaddexp: special.logsumexp,
}  # fmt: skip


@replaces(np.mean)
def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = _sum(a, axis, keepdims=keepdims)
    return total / (call(np.size, a) // as_array(total).size)


@replaces(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    a, weights = as_array(a), as_array(weights)
    if weights.shape != a.shape:
        a, axis = call(np.moveaxis, a, axis, -1), -1
    return (a * weights).sum(axis) / weights.sum(axis)


@replaces(np.var)
def _variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    a = as_array(a)
    total = _sum(abs(a - _mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims)
    return total / (a.size // as_array(total).size - ddof)


REPLACEMENTS[np.std] = lambda *args, **options: call(np.sqrt, _variance(*args, **options))


@replaces(np.cov)
def _covariance(a: Any, b: Any = None, *, rowvar: bool = True, ddof: int = 1) -> Any:
    parts = [as_array(c) for c in ([a] if b is None else [a, b])]
    rows = call(np.vstack, [c if rowvar else c.T for c in parts])
    centred = rows - _mean(rows, 1, keepdims=True)
    return (centred @ centred.T / (rows.shape[1] - ddof)).squeeze()


@replaces(np.corrcoef)
def _correlation(a: Any, b: Any = None, *, rowvar: bool = True) -> Any:
    covariance = _covariance(a, b, rowvar=rowvar)
    spread = call(np.sqrt, covariance.diagonal())
    return covariance / spread[:, None] / spread


@replaces(special.logsumexp)
def _log_of_sum(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    if b is None:
        return _logsumexp(a, axis, keepdims=keepdims)
    if is_symbolic(b) or not np.all(np.asarray(real(b)) > 0):
        return call(np.log, _sum(b * call(np.exp, a), axis, keepdims=keepdims))
    return _logsumexp(a + call(np.log, b), axis, keepdims=keepdims)


@replaces(special.log_softmax)
def _log_softmax(a: Any, axis: Any = None) -> Any:
    return a - _logsumexp(a, axis, keepdims=True)


REPLACEMENTS[special.softmax] = lambda a, axis=None: call(np.exp, _log_softmax(a, axis))


def accumulated(function: Any, a: Any, axis: int | None = 0) -> Any:
    a = as_array(a).ravel() if axis is None else call(np.moveaxis, a, axis, 0)
    steps = reduce(lambda done, b: [*done, call(function, done[-1], b)], a[1:], [a[0]])
    return call(np.stack, steps, axis or 0)


REPLACEMENTS[np.cumprod] = lambda a, axis=None: accumulated(np.multiply, a, axis)


@replaces(np.diff)
def _differences(
    a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None
) -> Any:
    a = call(np.moveaxis, a, axis, -1)
    ends = [
        end if end is None or as_array(end).ndim else call(np.full, (*a.shape[:-1], 1), end)
        for end in (prepend, append)
    ]
    if ends[0] is not None or ends[1] is not None:
        a = call(np.concatenate, [b for b in (ends[0], a, ends[1]) if b is not None], -1)
    for _ in range(n):
        a = call(np.not_equal if a.dtype == bool else np.subtract, a[..., 1:], a[..., :-1])
    return call(np.moveaxis, a, -1, axis)


@replaces(np.sort)
def _sorted(a: Any, axis: int | None = -1) -> Any:
    a = (as_array(a).ravel() if axis is None else call(np.moveaxis, a, axis, 0)).copy()
    if len(a) > _SORTED:
        raise Untraceable(f"sorts more than {_SORTED} values")
    for turn in range(len(a)):  # A NaN goes last.
        left, right = slice(turn % 2, len(a) - 1, 2), slice(turn % 2 + 1, None, 2)
        a[left], a[right] = call(np.fmin, a[left], a[right]), call(np.maximum, a[left], a[right])
    return call(np.moveaxis, a, 0, axis or 0)


@replaces(np.quantile)
def _quantile(a: Any, q: Any, axis: int | None = None) -> Any:
    a = _sorted(a, None) if axis is None else call(np.moveaxis, _sorted(a, axis), axis, 0)
    place = np.asarray(real(q), float)[..., None] * (len(a) - 1)
    return call(np.tensordot, np.maximum(1 - abs(place - np.arange(len(a))), 0), a, 1)


@replaces(np.polyval)
def _horner(coefficients: Any, x: Any) -> Any:
    x = as_array(x)
    return sum(c * x**k for k, c in enumerate(reversed(list(coefficients))))


REPLACEMENTS[np.median] = lambda a, axis=None: _quantile(a, 0.5, axis)
REPLACEMENTS[np.percentile] = lambda a, q, axis=None: _quantile(a, np.divide(real(q), 100), axis)
