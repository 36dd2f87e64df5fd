# distutils: sources = csrc/lattice_sieve.c
"""Accurate matrix products for a change of basis, and the choice of the lattice kernels' path."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from subgrad._base.arena cimport Arena
from subgrad._base.support cimport Sum, add, doubles
from subgrad._solvers.lattice.walk cimport kernel_path

import numpy as np

cdef Py_ssize_t CHECK_WORK = 1 << 22
cdef const Kernels* chosen


cdef const Kernels* kernels() noexcept nogil:
    return chosen


def paths():
    """The names of the paths that this processor runs: the portable one first, the fastest last."""
    names = []
    while kernel_path(len(names)) != NULL:
        names.append(kernel_path(len(names)).name.decode("ascii"))
    return names


def choose(name):
    global chosen
    chosen = kernel_path(paths().index(name))


choose(paths().pop())


def product(left, right, right_low=None, start=None, check=None):
    """`left @ (right + right_low) + start` in twice the precision, as its rounding and the rest.

    Either factor may be a vector; `start` is one row. Zeros in `left` cost nothing.
    """
    cdef Py_ssize_t inner = len(right), i, j, k, work = 0
    cdef Py_ssize_t rows = len(left) if left.ndim == 2 else 1
    cdef Py_ssize_t size = right.shape[1] if right.ndim == 2 else 1
    shape = left.shape[:left.ndim - 1] + right.shape[1:]
    result, rest = np.zeros(shape), np.zeros(shape)
    cdef const double* a = doubles(left, rows * inner)
    cdef const double* b = doubles(right, inner * size)
    cdef const double* b_low = NULL if right_low is None else doubles(right_low, inner * size)
    cdef const double* first = NULL if start is None else doubles(start, size)
    cdef double* high = doubles(result, rows * size)
    cdef double* low = doubles(rest, rows * size)
    cdef bint polled = check is not None
    cdef Sum total
    with nogil:
        for i in range(rows):
            if first != NULL:
                memcpy(high, first, size * sizeof(double))
            for k in range(inner):
                if a[i * inner + k] == 0:
                    continue
                chosen.accumulate(size, a[i * inner + k], b + k * size, high, low)
                if b_low != NULL:
                    for j in range(size):
                        low[j] += a[i * inner + k] * b_low[k * size + j]
                work += size
            for j in range(size):
                total = Sum(high[j], 0.0)
                add(&total, low[j])
                high[j], low[j] = total.high, total.low
            high += size
            low += size
            if polled and work > CHECK_WORK:
                work = 0
                with gil:
                    check()
    return result, rest


def norm_of_magnitudes(left, right):
    """A bound on the 2-norm of `abs(left) @ abs(right)`, for a square `left`."""
    cdef Py_ssize_t n = len(left), m = right.shape[1], i, j
    cdef const double* a = doubles(left, n * n)
    cdef const double* b = doubles(right, n * m)
    cdef Arena arena = Arena.__new__(Arena)
    cdef double* row_sums = arena.doubles(2 * n + m)
    cdef double* column_sums = row_sums + n
    cdef double* totals = column_sums + n
    cdef double total, widest = 0, tallest = 0
    for i in range(n):
        for j in range(m):
            row_sums[i] += fabs(b[i * m + j])
    for i in range(n):
        total = 0
        for j in range(n):
            total += fabs(a[i * n + j]) * row_sums[j]
            column_sums[j] += fabs(a[i * n + j])
        widest = max(widest, total)
    for i in range(n):
        for j in range(m):
            totals[j] += column_sums[i] * fabs(b[i * m + j])
    for j in range(m):
        tallest = max(tallest, totals[j])
    return sqrt(widest * tallest)
