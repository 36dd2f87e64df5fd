"""Products of matrices, norms, determinants and linear systems, on symbols."""

import math
import string
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, linalg, sparse

from subgrad._expr import linear, matrices
from subgrad._expr.operators import Op
from subgrad._trace import boxing, jumps
from subgrad._trace.arrays import reshaped
from subgrad._trace.elementwise import bilinear, complex_array
from subgrad._trace.recording import Untraceable, current
from subgrad._trace.symbols import (
    REPLACEMENTS,
    Arithmetic,
    Array,
    as_array,
    call,
    checked,
    is_symbolic,
    lifted,
    name_of,
    read_only,
    real,
    replaces,
)
from subgrad._trace.values import Value, exactness, made, unary

#: The most products that one operation may spell out, and the most calls that may probe one.
_LARGEST, _PROBES = 3 * 10**7, 3000
#: A matrix of more entries is worth some time to avoid a copy.
_HUGE = 2**22
#: The largest determinant that is expanded by minors.
_EXPANDED = 5


def _mapped(matrix: Any, a: Array, shape: tuple[int, ...], kind: Any, offset: Any = None) -> Any:
    """``matrix @ a.ravel() + offset``."""
    operand, entries = a.operand(), matrix if isinstance(matrix, np.ndarray) else matrix.data
    if not math.isfinite(entries.sum()):
        raise Untraceable("computes with an infinity or a NaN")
    if type(operand) is not Value:
        return Array.of(
            matrix @ np.full(a.size, operand) + (0 if offset is None else offset), shape, kind
        )
    exact = operand.exact and min(operand.exact, exactness(entries))
    if offset is not None:
        exact = exact and min(exact, exactness(offset))
    return Array.of(
        made(linear.mapped(current().graph, matrix, operand.node, offset), exact), shape, kind
    )


def _held(matrix: np.ndarray) -> np.ndarray:
    """The matrix as the graph keeps it. A large one is not copied, but can no longer be changed."""
    if matrix.size <= linear.SMALL or matrix.dtype != float or not matrix.flags.c_contiguous:
        return np.array(matrix, float, order="C")
    owner: Any = matrix
    while isinstance(owner, np.ndarray) and owner.flags.writeable:
        owner.flags.writeable, owner = False, owner.base
    return matrix


def _opposite(matrix: Any) -> np.ndarray | None:
    """The outer array of which a huge matrix is the negative, as in ``-Z @ w``.

    The graph can then hold that array, and need not keep a second one of its size.
    """
    if not (isinstance(matrix, np.ndarray) and matrix.size > _HUGE):
        return None
    for _, outer in current().stand_ins.values():
        alike = type(outer) is np.ndarray and (outer.shape, outer.dtype) == (matrix.shape, float)
        if alike and outer.flags.c_contiguous:
            parts = (np.array_split(a, min(len(a), a.size >> 16) or 1) for a in (matrix, outer))
            if all(np.array_equal(a, -b) for a, b in zip(*parts, strict=True)):
                view = outer.view()
                view.flags.writeable = False
                return view
    return None


def _times_symbols(matrix: Any, b: Array, kind: Any) -> Any:
    """A constant matrix, dense or sparse, times a vector or a matrix."""
    rows, shape = matrix.shape[0], (matrix.shape[0], *b.shape[1:])
    if math.prod(b.shape[1:]) == 1:
        if (outer := _opposite(matrix)) is not None:
            return -_mapped(outer, b, shape, kind)
        matrix = (
            _held(matrix)
            if isinstance(matrix, np.ndarray)
            else sparse.csr_array(matrix, dtype=float, copy=True)
        )
        return _mapped(matrix, b, shape, kind)
    symbolic = boxing.is_boxed(b.boxed)
    operand = b.operand() if symbolic.all() else None
    if type(operand) is Value and (found := linear.written_out(current().graph, operand.node)):
        # The product acts on the coefficients of each operand by themselves.
        slopes = (matrix @ found[0].reshape(len(b), -1)).reshape(math.prod(shape), -1)
        offset = np.ravel(matrix @ found[2].reshape(b.shape))
        exact = operand.exact and min(operand.exact, exactness(linear.dense(matrix)))
        return Array.of(
            made(linear.node(current().graph, slopes, found[1], offset), exact), shape, kind
        )
    # Only the symbols of b make entries of the map. In diag(x) they are few.
    inner, columns = np.nonzero(symbolic)
    if rows * len(inner) > _LARGEST:
        raise Untraceable("multiplies matrices of variables that are too large")
    places = np.arange(rows)[:, None] * shape[1] + columns
    sources = np.broadcast_to(np.arange(len(inner)), places.shape)
    entries = linear.dense(matrix[:, inner])
    whole = linear.from_entries(places, sources, entries, (math.prod(shape), len(inner)))
    if symbolic.all():
        return _mapped(whole, b, shape, kind)
    return _mapped(
        whole, b[symbolic], shape, kind, np.ravel(matrix @ np.where(symbolic, 0, b.boxed))
    )


@replaces(np.matmul)
def _matmul(a: Any, b: Any) -> Any:
    if isinstance(a, SparseMatrix) or isinstance(b, SparseMatrix):
        if isinstance(a, SparseMatrix):
            return _times_symbols(a._real().tocsr(), as_array(b), np.float64)
        return _times_symbols(b._real().T.tocsr(), as_array(a).T, np.float64).T
    a, b = as_array(a), as_array(b)
    if "c" in (a.dtype.kind, b.dtype.kind):
        return bilinear(np.matmul, a, b)
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[max(b.ndim - 2, 0)]:
        raise ValueError(f"matmul: the shapes {a.shape} and {b.shape} do not fit")
    kind = checked(np.result_type(a.dtype, b.dtype).type)
    if kind is np.bool:
        return _matmul(as_array(a, int), b) > 0
    if max(a.ndim, b.ndim) <= 2 and not is_symbolic(a):
        result = _times_symbols(np.atleast_2d(real(a)), b, kind)
        return result if a.ndim == 2 else reshaped(result, b.shape[1:])
    if max(a.ndim, b.ndim) <= 2 and not is_symbolic(b):
        result = _matmul(b.T, a.T if a.ndim == 2 else a)
        return result.T if a.ndim == b.ndim == 2 else result
    if b.ndim == 1:
        return (a * b).sum(-1)
    if a.size * b.shape[-1] > _LARGEST:
        raise Untraceable("multiplies matrices of variables that are too large")
    return (a[..., None] * (b if a.ndim == 1 else b[..., None, :, :])).sum(-2)


@replaces(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = as_array(a), as_array(b)
    pairs = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    left, right = (
        [int(i) % c.ndim for i in np.ravel(p)] for p, c in zip(pairs, (a, b), strict=True)
    )
    a, b = (
        call(np.moveaxis, a, left, range(-len(left), 0)),
        call(np.moveaxis, b, right, range(len(right))),
    )
    inner, shape = (
        math.prod(b.shape[: len(right)]),
        a.shape[: a.ndim - len(left)] + b.shape[len(right) :],
    )
    return reshaped(call(np.matmul, a.reshape(-1, inner), b.reshape(inner, -1)), shape)


@replaces(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    if not (a.ndim and b.ndim):
        return a * b
    return _matmul(a, b) if b.ndim <= 2 else _tensordot(a, b, (-1, -2))


@replaces(np.inner)
def _inner(a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    return _dot(a, b.T) if b.ndim <= 2 else _tensordot(a, b, (-1, -1))


@replaces(np.kron)
def _kron(a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    pad = max(a.ndim, b.ndim)
    left, right = ((1,) * (pad - c.ndim) + c.shape for c in (a, b))
    spread = a.reshape([k for length in left for k in (length, 1)])
    return (spread * b.reshape([k for length in right for k in (1, length)])).reshape(
        [i * j for i, j in zip(left, right, strict=True)]
    )


@replaces(np.cross)
def _cross(a: Any, b: Any) -> Any:
    a, b, ahead, behind = as_array(a), as_array(b), (..., [1, 2, 0]), (..., [2, 0, 1])
    return a[ahead] * b[behind] - a[behind] * b[ahead]


REPLACEMENTS |= {
    np.outer: lambda a, b: as_array(a).ravel()[:, None] * as_array(b).ravel(),
    np.vdot: lambda a, b: as_array(a).ravel().conj() @ as_array(b).ravel(),
    np.vecdot: lambda a, b, axis=-1: (as_array(a).conj() * b).sum(axis),
    np.linalg.multi_dot: lambda arrays: (
        _dot(arrays[0], call(np.linalg.multi_dot, arrays[1:])) if len(arrays) > 2 else _dot(*arrays)
    ),
}


@replaces(np.einsum)
def _einsum(subscripts: str, *operands: Any, optimize: Any = None) -> Any:
    arrays = [as_array(a) for a in operands]
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    terms = inputs.split(",")
    extra = [
        a.ndim - len(term) + 3 if "..." in term else 0
        for term, a in zip(terms, arrays, strict=True)
    ]
    dots = spare[: max(extra)]
    terms = [
        term.replace("...", dots[len(dots) - k :]) for term, k in zip(terms, extra, strict=True)
    ]
    single = "".join(sorted(c for c in set(inputs) if c.isalpha() and inputs.count(c) == 1))
    output = output.replace("...", dots) if arrow else dots + single

    def arranged(a: Any, term: str, wanted: str) -> Any:
        """``a`` summed over the letters that are not wanted, with an axis for each that is."""
        a, own = as_array(a), "".join(dict.fromkeys(term))
        if own != term:
            a = a.like(np.einsum(f"{term}->{own}", a.boxed))
        if gone := tuple(i for i, c in enumerate(own) if c not in wanted):
            a, own = as_array(a.sum(gone)), "".join(c for c in own if c in wanted)
        a = a.transpose([own.index(c) for c in wanted if c in own]) if own else a
        return a[tuple(slice(None) if c in own else None for c in wanted)]

    result, held = arrays[0], terms[0]
    for i, (a, term) in enumerate(zip(arrays[1:], terms[1:], strict=True), 2):
        later = "".join(terms[i:]) + output
        shared = "".join(c for c in dict.fromkeys(held) if c in term)
        left, right = (
            "".join(c for c in dict.fromkeys(t) if c in later and c not in shared)
            for t in (held, term)
        )
        if any(c in later for c in shared):
            both = left + shared + right
            result, held = arranged(result, held, both) * arranged(a, term, both), both
        else:
            factors = arranged(result, held, left + shared), arranged(a, term, shared + right)
            result, held = call(np.tensordot, *factors, len(shared)), left + right
    return arranged(result, held, output)


@replaces(np.linalg.norm, linalg.norm)
def _norm(a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, **_: Any) -> Any:
    a, options = as_array(a), {"axis": axis, "keepdims": keepdims}
    if ord in (1, np.inf) and axis is None and a.ndim == 2 and not keepdims:
        return abs(a).sum(0 if ord == 1 else 1).max()
    if ord not in (None, "fro") and (isinstance(axis, tuple) or (axis is None and a.ndim != 1)):
        raise Untraceable(f"takes the {ord}-norm of a matrix")
    if ord in (None, "fro", 2):
        squares = a.real**2 + a.imag**2 if a.dtype.kind == "c" else a**2
        return call(np.sqrt, squares.sum(**options))
    if ord in (np.inf, -np.inf, 0):
        return (
            call({np.inf: np.max, -np.inf: np.min, 0: np.count_nonzero}[ord], abs(a), **options)
            * 1.0
        )
    return (abs(a) ** float(ord)).sum(**options) ** (1 / ord)


def _square(a: Any) -> tuple[Array, Value]:
    a = as_array(a)
    if a.ndim != 2 or a.shape[0] != a.shape[1] or a.dtype.kind == "c":
        raise Untraceable("needs one real square matrix")
    value = a.operand()
    return a, Value(linear.folded(current().graph, value.node)) if a.size > 1 else value


def _definiteness(value: Value) -> int:
    return matrices.definiteness(current().graph, value.node, current().span)


def _log_determinant(a: Array, value: Value) -> Any:
    if a.size == 1:
        return call(np.log, abs(a[0, 0]))
    return Array.of(Value(current().graph.node(Op.LOGDET, value.node, size=1)), ())


@replaces(np.linalg.det, linalg.det)
def _determinant(a: Any, **_: Any) -> Any:
    a, value = _square(a)
    if len(a) > 1 and _definiteness(value):
        return call(np.exp, _log_determinant(a, value))
    if len(a) > _EXPANDED:
        raise Untraceable("takes the determinant of a large matrix that is not semidefinite")

    def minor(rows: list[list[Any]]) -> Any:
        rest = (minor([row[:j] + row[j + 1 :] for row in rows[1:]]) for j in range(len(rows)))
        return sum((-1) ** j * rows[0][j] * m for j, m in enumerate(rest)) if rows else 1.0

    # LAPACK rounds even where the entries are whole.
    result = minor([list(row) for row in a])
    return Array.of(Value(result.value.node), ()) if is_symbolic(result) else result


_SLOGDET = type(np.linalg.slogdet([[1.0]]))


@replaces(np.linalg.slogdet)
def _signed_log_determinant(a: Any) -> Any:
    a, value = _square(a)
    logarithm = _log_determinant(a, value)
    if _definiteness(value) == matrices.DEFINITE:
        return _SLOGDET(np.float64(1), logarithm)
    if len(a) == 1 or not _definiteness(value):
        return _SLOGDET(call(np.sign, _determinant(a)), logarithm)
    positive = jumps.greater(unary(Op.EXP, logarithm.value), 0.0)
    current().regular.add(positive.node)
    return _SLOGDET(Array.of(positive, ()), logarithm)


@replaces(np.linalg.inv, linalg.inv)
def _inverse(a: Any, **_: Any) -> Any:
    a, value = _square(a)
    if a.size == 1:
        return 1 / a
    return Array.of(Value(current().graph.node(Op.INVERSE, value.node)), a.shape)


@replaces(np.linalg.solve, linalg.solve)
def _solve(a: Any, b: Any, **options: Any) -> Any:
    if options.get("transposed") or options.get("assume_a") not in (None, "gen", "pos", "sym"):
        raise Untraceable("solves a system with options")
    return call(np.matmul, call(np.linalg.inv, a), b)


@replaces(np.linalg.cholesky)
def _cholesky(a: Any) -> Any:
    a, value = _square(a)
    if not _definiteness(value):
        raise Untraceable("factors a matrix that is not known to be semidefinite")
    # The diagonal comes from the leading determinants, so that its logarithms add up to the last.
    factor, before = call(np.zeros, a.shape), 0.0
    for j in range(len(a)):
        corner = a[: j + 1, : j + 1]
        logarithm = (
            call(np.linalg.slogdet, corner)[1]
            if not is_symbolic(corner)
            else _log_determinant(corner, corner.operand())
        )
        factor[j, j], before = call(np.exp, (logarithm - before) / 2), logarithm
        if j + 1 < len(a):
            factor[j + 1 :, j] = (
                a[j + 1 :, j] - (factor[j + 1 :, :j] * factor[j, :j]).sum(1)
            ) / factor[j, j]
    return factor


REPLACEMENTS[linalg.cholesky] = lambda a, lower=False, **_: (
    _cholesky(a) if lower else _cholesky(a).T
)


@replaces(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    a = as_array(a) if n >= 0 else _inverse(a)
    result = call(np.eye, len(a))
    for _ in range(abs(n)):
        result = result @ a
    return result


def _probed(function: Any, places: tuple[int, ...], *args: Any, **options: Any) -> Any:
    """A function that is linear in each of these arguments, from its values at unit vectors."""
    varying = [i for i, a in enumerate(args) if is_symbolic(a)]
    if len(varying) != 1 or varying[0] not in places:
        raise Untraceable(f"calls {name_of(function)} with variables in this argument")
    [place] = varying
    a = as_array(args[place])
    before, after = real(args[:place]), real(args[place + 1 :])
    options = {k: real(v) for k, v in options.items() if not k.startswith("overwrite")}
    if a.dtype.kind == "c":
        re, im = (call(function, *before, part, *after, **options) for part in (a.real, a.imag))
        return re + 1j * im
    if a.size > _PROBES:
        raise Untraceable(f"calls {name_of(function)} on too many variables")
    units = (np.eye(1, a.size, i).reshape(a.shape) for i in range(a.size))
    columns = np.array([function(*before, unit, *after, **options) for unit in units])
    matrix, shape = columns.reshape(a.size, -1).T, columns.shape[1:]
    if matrix.dtype.kind == "c":
        return complex_array(
            *(_mapped(m.copy(), a, shape, np.float64) for m in (matrix.real, matrix.imag))
        )
    whole = function is np.cumsum and a.dtype.kind != "f"
    return _mapped(matrix, a, shape, np.int64 if whole else np.float64)


_LINEAR_IN = {
    (0,): (
        np.cumsum, np.gradient, np.trapezoid, np.fft.fft, np.fft.ifft, np.fft.rfft, np.fft.fft2,
        np.fft.fftshift, fft.fft, fft.ifft, fft.rfft, fft.dct, fft.idct,
    ),
    (1,): (linalg.solve_triangular, linalg.cho_solve, linalg.lu_solve, np.bincount),
    (2,): (linalg.solve_banded,),
}  # fmt: skip
REPLACEMENTS |= {f: partial(_probed, f, places) for places, fs in _LINEAR_IN.items() for f in fs}


@replaces(np.linalg.lstsq)
def _least_squares(a: Any, b: Any, rcond: Any = None) -> Any:
    def fitted(matrix: Any, sides: Any) -> Any:
        return np.linalg.lstsq(matrix, sides, real(rcond))[0]

    fitted.__name__ = "lstsq"
    x = _probed(fitted, (1,), a, b)
    _, residuals, *rest = call(np.linalg.lstsq, a, np.zeros(as_array(b).shape), rcond)
    if residuals.size:
        residuals = call(np.atleast_1d, ((call(np.matmul, a, x) - b) ** 2).sum(0))
    return x, residuals, *rest


@replaces(np.bincount)
def _totals(bins: Any, weights: Any = None, minlength: int = 0) -> Any:
    if not is_symbolic(bins):
        return _probed(np.bincount, (1,), bins, weights, minlength)
    bins = as_array(bins)
    if not current().span(bins.operand().node)[1] < minlength - 0.5:
        raise Untraceable("counts in bins whose number depends on the variables")
    members = call(np.arange, minlength)[:, None] == bins
    return members.sum(1) if weights is None else as_array(members, float) @ weights


@replaces(np.convolve)
def _convolve(a: Any, b: Any, mode: Any = "full") -> Any:
    if not (is_symbolic(a) and is_symbolic(b)):
        return _probed(np.convolve, (0, 1), a, b, mode)
    a, b = as_array(a), as_array(b)
    # Each product goes to the sum of its two places, of which the mode keeps a stretch.
    places = np.add.outer(np.arange(len(a)), np.arange(len(b))).ravel()
    full = _probed(np.bincount, (1,), places, call(np.outer, a, b).ravel())
    kept = len(np.convolve(np.ones(len(a)), np.ones(len(b)), mode))
    return full[(len(full) - kept) // 2 :][:kept]


@replaces(np.correlate)
def _correlate(a: Any, b: Any, mode: str = "valid") -> Any:
    if mode == "same" or not (is_symbolic(a) and is_symbolic(b)):
        return _probed(np.correlate, (0, 1), a, b, mode)
    return _convolve(a, as_array(b)[::-1].conj(), mode)


class SparseMatrix(Arithmetic):
    """A constant sparse matrix or array of SciPy."""

    __slots__ = ("_matrix",)
    _leads = True
    _READ = (
        "T", "shape", "nnz", "ndim", "dtype", "transpose", "toarray", "tocsr", "tocsc", "tocoo",
        "diagonal", "sum", "mean", "multiply", "copy", "astype", "power", "max", "min",
    )  # fmt: skip

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def _real(self) -> Any:
        return self._matrix

    def _apply(self, function: Any, operation: Any, *args: Any) -> Any:
        if not is_symbolic(args):
            return lifted(operation(*real(args)))
        old_style = function is np.multiply and sparse.isspmatrix(self._matrix)
        if (function is np.matmul or old_style) and self._matrix.dtype.kind != "c":
            return _matmul(*args)
        raise Untraceable(f"calls {name_of(function)} on a sparse matrix and the variables")

    def dot(self, other: Any) -> Any:
        return self @ other

    def __getitem__(self, key: Any) -> Any:
        return lifted(self._matrix[real(key)])

    def __getattr__(self, name: str) -> Any:
        if name in ("data", "indices", "indptr", "row", "col"):
            return read_only(getattr(self._matrix, name))
        if name not in self._READ:
            raise Untraceable(f"uses a sparse matrix's {name}")
        found = getattr(self._matrix, name)
        return partial(call, found) if callable(found) else read_only(found)
