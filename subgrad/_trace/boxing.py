"""Keeps symbols in ordinary arrays of doubles, as NaNs whose spare bits name an entry of a node.

NumPy then indexes, reshapes, joins and assigns symbols and numbers alike, with its own rules for
views. No arithmetic is ever done on such an array, and the traced code never sees one.
"""

import struct

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._expr import linear
from subgrad._expr.operators import Op
from subgrad._trace.recording import Untraceable, current
from subgrad._trace.values import Operand, Value, exactness, made

#: From the lowest bit: 26 for the entry, 2 for how exact it is, 23 for the node, and the NaN's own.
_NAN, _ENTRY, _NODE = 0x7FF8 << 48, (1 << 26) - 1, (1 << 23) - 1
#: A selection from one of these is made of its operand, so that `stable` still finds the operator.
_KEPT_OUTSIDE = (Op.EXP, Op.EXPIT, Op.ERFC, Op.DIVIDE)


def _bits(a: Value) -> int:
    code = a.node + current().n + 1
    if code > _NODE or current().graph.size(a.node) > _ENTRY:
        raise Untraceable("is too large")
    return _NAN | code << 28 | a.exact << 26


def boxed_scalar(a: Value) -> float:
    return float(struct.unpack("d", struct.pack("q", _bits(a)))[0])


def boxed(a: Operand, size: int) -> Floats:
    if type(a) is not Value:
        return np.full(size, a, float)
    first = _bits(a)
    return np.arange(first, first + size, dtype=np.int64).view(float)


def variables() -> Floats:
    recording = current()
    codes = recording.n - np.arange(recording.n, dtype=np.int64)
    return (_NAN | codes << 28 | recording.integer.astype(np.int64) << 27).view(float)


def is_boxed(data: np.ndarray) -> np.ndarray:
    """Which entries of an array of doubles are symbols."""
    return np.isnan(data) & (data.view(np.int64) >> 28 & _NODE > 0)


def is_whole(data: np.ndarray) -> np.ndarray:
    return np.where(is_boxed(data), data.view(np.int64) >> 27 & 1, data == np.rint(data)) > 0


def holds_symbol(data: np.ndarray) -> bool:
    if data.dtype == complex:
        return holds_symbol(data.real) or holds_symbol(data.imag)
    return data.dtype == float and bool(np.isnan(data).any() and is_boxed(data).any())


def source(data: np.ndarray) -> tuple[Value, np.ndarray] | None:
    """The node of which all of an array are entries, if there is one, and which entries."""
    if data.dtype != float or not data.size or not is_boxed(data).all():
        return None
    bits = data.view(np.int64)
    first = int(bits.flat[0])
    if (bits >> 26 != first >> 26).any():
        return None
    return Value((first >> 28 & _NODE) - current().n - 1, first >> 26 & 3), bits & _ENTRY


def unboxed_scalar(number: float) -> Operand:
    bits = struct.unpack("q", struct.pack("d", number))[0]
    if number == number or not (code := bits >> 28 & _NODE):
        return number
    recording = current()
    k = code - recording.n - 1
    if k in recording.graph.sizes:
        k = recording.lowering.entry(k, bits & _ENTRY)
    return made(k, bits >> 26 & 3)


def unboxed(data: Floats) -> Operand:
    """The entries of an array, in C order, as one node or as numbers."""
    data = data.ravel()
    if data.size == 1:
        return unboxed_scalar(float(data[0]))
    places = is_boxed(data).nonzero()[0]
    if not len(places):
        return data
    graph, bits, offset = current().graph, data.view(np.int64), None
    if len(places) < len(data):
        bits, offset = bits[places], data.copy()
        offset[places] = 0
        if not np.isfinite(offset).all():
            raise Untraceable("computes with an infinity or a NaN")
    exact = int((bits >> 26 & 3).min())
    exact = exact if offset is None else exact and min(exact, exactness(offset))
    ks, entries = (bits >> 28 & _NODE) - current().n - 1, bits & _ENTRY
    if offset is None and (ks == ks[0]).all():
        return made(selected(int(ks[0]), entries), exact)
    operands = ks.tolist() if offset is None and not entries.any() and len(data) < 2**14 else []
    if operands and graph.sizes.keys().isdisjoint(operands):
        return made(linear.stack(graph, operands), exact)
    # The latest node first, which puts the variables in their own order.
    negated = np.unique(-ks)
    which = negated.searchsorted(-ks)
    operands = (-negated).tolist()
    ends = np.cumsum([0, *map(graph.size, operands)])
    matrix = linear.from_entries(places, ends[which] + entries, 1.0, (len(data), int(ends[-1])))
    if len(operands) == 1:
        return made(linear.mapped(graph, matrix, operands[0], offset), exact)
    return made(linear.node(graph, matrix, operands, offset), exact)


def selected(k: int, entries: np.ndarray) -> int:
    """Some entries of node k."""
    graph, rows = current().graph, np.arange(len(entries))
    if len(entries) == graph.size(k) and (entries == rows).all():
        return k
    base, scale, shift = linear.unscaled(graph, k)
    if base in graph.sizes:
        op, operands, _, _ = graph.nodes[base]
        scale, shift = (c[entries] if isinstance(c, np.ndarray) else c for c in (scale, shift))
        if op in _KEPT_OUTSIDE:
            picked = [selected(j, entries) for j in operands]
            inner = graph.binary(op, *picked) if op == Op.DIVIDE else graph.unary(op, picked[0])
            return linear.scaled(graph, inner, scale, shift)
    found = linear.written_out(graph, k)
    if found is not None and len(entries) * found[0].shape[1] <= max(found[0].size, 2**12):
        return linear.node(graph, found[0][entries], found[1], found[2][entries])
    matrix = linear.from_entries(rows, entries, 1.0, (len(entries), graph.size(k)))
    return linear.mapped(graph, matrix, k)
