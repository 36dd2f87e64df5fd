"""Indices that depend on the variables: tables, and functions that are tabulated."""

import operator
from typing import Any, NamedTuple

import numpy as np

from subgrad._expr import linear
from subgrad._expr.operators import Op
from subgrad._trace import boxing
from subgrad._trace.masks import Masked, selection
from subgrad._trace.recording import Untraceable, current
from subgrad._trace.symbols import (
    Array,
    Scalar,
    as_array,
    call,
    checked,
    is_symbolic,
    name_of,
    real,
    replaces,
)
from subgrad._trace.values import WHOLE, Value, exactness, made, parts

#: The most entries of a table, of one made by calling a function, and of one that holds symbols.
_LARGEST, _TABULATED, _CHOICES = 2**22, 2**16, 64
#: The most coefficients of an index that are written out.
_COEFFICIENTS = 2e7
#: Functions of SciPy that are no ufuncs, but act entry by entry.
ELEMENTWISE: set[Any] = set()


def on_curve(a: Array, knots: np.ndarray, heights: np.ndarray, kind: Any = np.float64) -> Any:
    """The straight lines through the points, at ``a``. A height that is not finite is no value."""
    operand, graph = a.operand(), current().graph
    heights = np.where(np.isfinite(heights), heights, np.nan).astype(float)
    if type(operand) is not Value:
        return Array.of(np.interp(operand, knots, heights), a.shape, kind)
    table = graph.store(np.array(knots, float), heights)
    at_knots = operand.exact == WHOLE and (np.diff(knots) == 1).all() and knots[0] % 1 == 0
    exact = exactness(np.nan_to_num(heights)) if at_knots else 0
    return Array.of(made(graph.node(Op.TABLE, operand.node, parameter=table), exact), a.shape, kind)


def _span(a: Array) -> tuple[float, float]:
    operand = a.operand()
    if type(operand) is Value:
        return current().span(operand.node)
    return float(np.min(operand)), float(np.max(operand))


@replaces(operator.getitem)
def entry(table: Any, key: Any) -> Any:
    table = as_array(table)
    if not is_symbolic(key):
        return table[key]
    key = key if type(key) is tuple else (key,)
    if (found := selection(table, key)) is not None:
        return found
    keys = [as_array(k) if is_symbolic(k) else real(k) for k in key]
    if len(keys) == 1 and keys[0].dtype == bool:
        return Masked(table, keys[0])
    if any(k is None or k is ... or getattr(k, "dtype", None) == np.dtype(bool) for k in keys):
        raise Untraceable("mixes a variable with other kinds of index")
    axes = [i for i, k in enumerate(keys) if type(k) is Array]
    if any(keys[i].dtype.kind != "i" for i in axes):
        raise IndexError("an index must be an integer")
    if table.size > _LARGEST:
        raise Untraceable("looks up a table that is too large")
    # With the variable axes last, each result comes from one stretch of the flat table.
    last = range(-len(axes), 0)
    flat = np.moveaxis(table.boxed, axes, last)
    places = np.moveaxis(np.arange(table.size).reshape(flat.shape), last, axes)
    zeros = [np.zeros(k.shape, int) if type(k) is Array else k for k in keys]
    index, stride = call(np.array, places[tuple(zeros)]), 1
    inner = _looked_up(table, axes[0], keys[axes[0]]) if len(axes) == 1 else None
    if inner is not None:
        index, stride = inner.places[tuple(zeros)], inner.stride
    for i in reversed(axes):
        own = keys[i]
        if _span(own)[0] < -0.5:
            own = as_array(own + table.shape[i] * (own < 0))
        # NumPy works out which of the index's entries goes to which entry of the result.
        shape = [own.size if j == i else 1 for j in range(table.ndim)]
        spread = [own.size if j == i else length for j, length in enumerate(table.shape)]
        numbered = [*zeros[:i], np.arange(own.size).reshape(own.shape), *zeros[i + 1 :]]
        picked = np.broadcast_to(own.boxed.reshape(shape), spread)[tuple(numbered)]
        index, stride = index + stride * own.like(picked), stride * table.shape[i]
    if inner is not None:
        index = as_array(index)
        node = current().graph.node(Op.TABLE, index.operand().node, parameter=inner.table)
        return Array.of(made(node, inner.exact), index.shape, table.dtype.type)
    if not is_symbolic(table):
        return on_curve(
            as_array(index), np.arange(table.size), flat.ravel(), checked(_widened(table))
        )
    if table.size > _CHOICES:
        raise Untraceable("picks from too many variables by a variable")
    choices = table.like(flat.ravel())
    result = choices[table.size - 1]
    for j in reversed(range(table.size - 1)):
        result = call(np.where, index <= j, choices[j], result)
    return result


class _LookedUp(NamedTuple):
    """An array that is a table at ``places``, which grow by ``stride`` along one axis."""

    table: float
    exact: int
    places: Array
    stride: int


def _looked_up(array: Array, axis: int, key: Array) -> _LookedUp | None:
    """Lets ``D[p][:, q]`` be one look-up in D, and not a choice among the entries of ``D[p]``."""
    recording, length = current(), array.shape[axis]
    if not is_symbolic(array) or length < 2 or not recording.integer.all():
        return None
    graph, found, (low, high) = recording.graph, boxing.source(array.boxed), _span(key)
    if found is None or not -0.5 < low <= high < length - 0.5:
        return None
    value, entries = found
    operand = graph.operand(value.node, Op.TABLE)
    if operand is None or graph.size(operand) * recording.n > _COEFFICIENTS:
        return None
    if not linear.is_affine(graph, operand):
        return None
    A, offset = linear.coefficients(graph, operand, recording.n)
    along = np.moveaxis(entries, axis, 0)
    strides = np.diff(offset[along], axis=0)
    if (A % 1).any() or (offset % 1).any() or (strides != strides.flat[0]).any():
        return None
    if (A[along] != A[along[0]]).any() or not (strides.flat[0] and A[along[0]].any(axis=-1).all()):
        return None
    index = Array.of(Value(operand, WHOLE), (graph.size(operand),), np.int64)[entries]
    return _LookedUp(graph.nodes[value.node].parameter, value.exact, index, int(strides.flat[0]))


def item(container: Any, key: Scalar) -> Any:
    """An entry of a list, a tuple or a dict. Unless it holds numbers, each key is a path."""
    plain = dict(container.items()) if isinstance(container, dict) else list(container)
    entries = list(plain.values()) if isinstance(plain, dict) else plain
    if not all(isinstance(a, Scalar | float | int | np.integer) for a in entries):
        return plain[key]
    if isinstance(plain, list):
        return entry(plain, key)
    whole = all(isinstance(k, int | np.integer) for k in plain) and key.value.exact == WHOLE
    if not (plain and whole and max(plain) - min(plain) < _TABULATED) or is_symbolic(entries):
        return plain[key]
    knots = np.arange(min(plain), max(plain) + 1)
    heights = np.array([plain.get(k, np.nan) for k in knots.tolist()], float)
    return on_curve(as_array(key), knots, heights, checked(np.array(entries).dtype.type))


def _widened(table: Array) -> Any:
    if table.dtype.kind == "c":
        raise Untraceable("looks up a complex table")
    return table.dtype.type


@replaces(np.take)
def _take(table: Any, index: Any, axis: int | None = None) -> Any:
    table = as_array(table)
    if axis is None:
        return table.ravel()[as_array(index)]
    return table[(slice(None),) * (axis % table.ndim) + (as_array(index),)]


@replaces(np.choose)
def _choose(index: Any, choices: Any) -> Any:
    result = choices[len(choices) - 1]
    for j in reversed(range(len(choices) - 1)):
        result = call(np.where, index <= j, choices[j], result)
    return result


@replaces(operator.setitem)
def _assign(array: Array, key: Any, new: Any) -> None:
    if type(key) is Scalar and key.dtype.kind == "i" and array.ndim == 1:
        key = call(np.arange, len(array)) == (
            key % len(array) if _span(as_array(key))[0] < 0 else key
        )
    if type(key) is not Array or key.dtype != bool or key.shape != array.shape:
        raise Untraceable("assigns to a place that depends on the variables")
    if isinstance(new, Masked):
        new = new.whole_under(key)
    elif as_array(new).size != 1:
        raise Untraceable("assigns an array to a mask of variables")
    array[...] = call(np.where, key, new, array)


@replaces(np.interp)
def _interpolate(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots = np.asarray(real(xp), float)
    if is_symbolic(fp) and left is None is right:
        return call(
            np.matmul,
            call(np.stack, [call(np.interp, x, knots, unit) for unit in np.eye(len(knots))], -1),
            fp,
        )
    heights, x = np.asarray(real(fp), float), as_array(x)
    if not (np.diff(knots) > 0).all() or left is not None or right is not None:
        raise Untraceable("interpolates with a jump")
    low, high = _span(x)
    low, high = max(low, -1e300) - 1, min(high, 1e300) + 1
    # It is level beyond its points. Lines that the box does not reach would spoil its convexity.
    if low + 1 < knots[0]:
        knots, heights = np.append(low, knots), np.append(heights[0], heights)
    if high - 1 > knots[-1]:
        knots, heights = np.append(knots, high), np.append(heights, heights[-1])
    return on_curve(x, knots, heights)


@replaces(np.searchsorted)
def _count_below(edges: Any, a: Any, side: str = "left") -> Any:
    a = as_array(a)[..., None]
    return (a > edges if side == "left" else a >= edges).sum(-1)


@replaces(np.digitize)
def _digitize(a: Any, bins: Any, right: bool = False) -> Any:
    if not (np.diff(real(bins)) >= 0).all():
        raise Untraceable("digitizes with falling bins")
    return _count_below(bins, a, "left" if right else "right")


def unless_whole(function: Any, a: Any) -> Array | None:
    """Rounds only the entries of an array that are not whole, if some are."""
    operand = a.operand() if type(a) is Array else None
    if type(operand) is not Value or operand.exact == WHOLE or not a.shape:
        return None
    others = ~boxing.is_whole(a.boxed)
    if others.all():
        return None
    result = Array(a.boxed.copy(), a.dtype)
    result[others] = call(function, a[others])
    return result


def tabulated(
    function: Any, args: tuple[Any, ...], options: dict[str, Any], *, elementwise: bool = False
) -> Any:
    """An elementwise function of one argument that takes few values, by calling it at each."""
    varying = [i for i, a in enumerate(args) if is_symbolic(a)]
    if not (
        elementwise or isinstance(function, np.ufunc) or function in ELEMENTWISE
    ) or is_symbolic([*options.values()]):
        raise Untraceable(f"calls {name_of(function)} on the variables")
    refusal = Untraceable(f"calls {name_of(function)} on more than a few whole numbers")
    if len(varying) != 1:
        raise refusal
    fixed: list[Any] = [None if i in varying else real(a) for i, a in enumerate(args)]
    options = {name: real(value) for name, value in options.items()}
    a = as_array(args[varying[0]])
    shape = np.broadcast_shapes(a.shape, *map(np.shape, [*fixed, *options.values()]))
    value = a.operand(shape)
    scale: Any = 1.0
    shift: Any = 0.0
    if type(value) is Value and value.exact != WHOLE:
        base, scale, shift = parts(value)
        value = Value(base, WHOLE) if _is_lattice(base) else None
    if type(value) is not Value:
        raise refusal
    low, high = (np.rint(end) for end in current().ranges(value.node))
    if not (count := (high - low).max() + 1) * len(low) <= _TABULATED:
        raise refusal
    points = np.minimum(low + np.arange(count)[:, None], high) * scale + shift
    fixed[varying[0]] = points.astype(a.dtype).reshape(-1, *shape)
    with np.errstate(all="ignore"):
        table = np.asarray(function(*fixed, **options)).reshape(int(count), -1).T
    offsets = (np.arange(len(low)) * count - low).reshape(shape)
    index = as_array(Array.of(value, shape) + offsets)
    return on_curve(index, np.arange(table.size), table.ravel(), checked(table.dtype.type))


def _is_lattice(k: int) -> bool:
    """Whether a node is integer variables as they are."""
    recording = current()
    if k >= 0:
        graph = recording.graph
        if graph.nodes[k].op != Op.LINEAR or max(graph.nodes[k].operands) >= 0:
            return False
        matrix, offset = graph.data_of(k)
        if offset is not None or exactness(linear.dense(matrix)) != WHOLE:
            return False
    return all(recording.integer[~j] for j in recording.graph.reach([k]) if j < 0)
