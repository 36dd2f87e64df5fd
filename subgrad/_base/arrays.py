"""Turns what users pass into private float64 arrays, with errors that name the argument."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


def floats(value: Any, name: str, *, infinite: bool = False) -> Floats:
    """A dense C-ordered copy of ``value``, free of NaN, and of infinity unless ``infinite``."""
    if type(value) is not np.ndarray:
        if sparse.issparse(value):
            value = cast(Any, value).toarray()
        elif np.ma.is_masked(value):
            raise ValueError(f"{name} has masked entries")
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its dtype is {array.dtype}")
        given, array = array, np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if given.dtype.kind in "iuO" and not infinite:
        _refuse_rounded(given, array, name)
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if np.count_nonzero(bad):
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        where = f"{name}[{', '.join(map(str, index))}]" if index else name
        wanted = "a number" if infinite else "finite"
        raise ValueError(f"{where} is {array[index]}; it must be {wanted}".replace("nan", "NaN"))
    return array


def _refuse_rounded(given: np.ndarray, array: Floats, name: str) -> None:
    """Refuses integers that a double cannot hold, since rounding them can move the optimum."""
    large = np.abs(array) >= 2.0**53
    if large.any():
        for entry, double in zip(given[large].tolist(), array[large].tolist(), strict=True):
            if isinstance(entry, int) and entry != double:
                raise ValueError(
                    f"{name} has the integer {entry}, which a double cannot hold; "
                    "convert it to float if it may be rounded"
                )


def matrix(value: Any, name: str) -> Floats:
    array = floats(value, name)
    if array.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {array.shape}")
    return array


def is_sparse(value: Any, rows: int = -1) -> bool:
    """Whether ``value`` is a sparse matrix of more than this many rows."""
    return sparse.issparse(value) and cast(Any, value).shape[0] > rows


def sparse_matrix(value: Any, name: str) -> sparse.csr_array:
    """A copy of a sparse matrix, with the checks of `matrix`. Entries in one place add up."""
    if value.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {value.shape}")
    rows = sparse.csr_array(value, copy=True)
    rows.sum_duplicates()
    if rows.dtype.kind == "f":
        for k in np.flatnonzero(~np.isfinite(rows.data))[:1]:
            where = f"{name}[{rows.indptr.searchsorted(k, 'right') - 1}, {rows.indices[k]}]"
            raise ValueError(f"{where} is {rows.data[k]}; it must be finite".replace("nan", "NaN"))
    rows.data = floats(rows.data, name)
    rows.eliminate_zeros()
    return rows


def compact(rows: Any) -> sparse.csr_array:
    """A sparse matrix as the kernels read it: sorted rows without zeros, and 32-bit indices."""
    rows = sparse.csr_array(rows)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if max(rows.nnz, *rows.shape) >= 2**31:
        raise ValueError(f"a sparse matrix has {rows.nnz:,} entries, which are too many")
    rows.indices = rows.indices.astype(np.int32, copy=False)
    rows.indptr = rows.indptr.astype(np.int32, copy=False)
    return rows


def vector(value: Any, name: str, size: int | None = None, *, infinite: bool = False) -> Floats:
    """A 1-D copy of ``value``, which may also be a single row or column."""
    array = floats(value, name, infinite=infinite)
    if array.ndim != 1:
        if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
            raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
        array = array.reshape(-1)
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries, but has {array.size}")
    return array


def broadcast(value: Any, name: str, size: int) -> Floats:
    """One number or ``size`` of them as a vector of ``size``; infinity is allowed."""
    array = vector(value, name, infinite=True)
    if array.size == size:
        return array
    if array.size != 1:
        raise ValueError(f"{name} must have 1 or {size} entries, but has {array.size}")
    return np.full(size, array[0])


def scalar(value: Any, name: str, *, infinite: bool = False) -> float:
    if type(value) in (float, int) and abs(value) < 1e300:
        return float(value)
    if isinstance(value, str):
        raise ValueError(f"{name} must be a number, but is {value!r}")
    array = floats(value, name, infinite=infinite)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}")
    return array.item()


def nudged(x: Floats, lower: Floats, upper: Floats) -> Floats:
    """A point near x in general position, where a convex function hardly ever has a kink."""
    step = 1e-3 * (1 + np.modf(np.sqrt(2.0 + 3 * np.arange(len(x))))[0])
    return x + step * np.where(upper - x >= x - lower, 1, -1) * np.minimum(upper - lower, 1)
