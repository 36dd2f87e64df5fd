"""Linear maps, reductions and functions of a matrix."""

from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, log, log1p
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv

from subgrad._base.support cimport doubles, ints
from subgrad._expr.operators cimport Op
from subgrad._expr.vector_math cimport sg_add_dots, sg_eliminate, sg_exp
from subgrad._linalg.dense cimport axpy, combine, dot, short_axpy

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING
cdef int SMALL = 2**17


cdef class ArrayStep:
    def __init__(self, int size, slots, *arrays):
        self.arena, self.arrays = Arena.__new__(Arena), (slots, arrays)
        self.size, self.width = size, len(slots)
        self.slot = ints(slots, self.width)

    cdef void forward(self, const double* slots, double* out, bint constant) noexcept nogil:
        pass

    cdef void reverse(self, const double* seed, double* adjoints) noexcept nogil:
        pass

    cdef Terms terms(self, int i) noexcept nogil:
        return Terms(NAN, 0, 0, NULL, NULL)

    cdef double rounding(self) noexcept nogil:
        return 0


cdef class DenseMap(ArrayStep):
    cdef const double* matrix
    cdef const double* offset   # or NULL
    cdef double* columns        # of a small matrix, in a copy that suits short rows; else NULL
    cdef double* gathered       # the operands, or NULL where their slots follow each other

    def __init__(self, slots, matrix, offset):
        ArrayStep.__init__(self, len(matrix), slots, matrix, offset)
        self.matrix = doubles(matrix, <Py_ssize_t>self.size * self.width)
        self.offset = NULL if offset is None else doubles(offset, self.size)
        cdef int i, j
        if self.width <= self.size and matrix.size <= SMALL:
            self.columns = self.arena.doubles(matrix.size)
            for i in range(self.size):
                for j in range(self.width):
                    self.columns[j * self.size + i] = self.matrix[i * self.width + j]
        for j in range(self.width):
            if self.slot[j] != self.slot[0] + j:
                self.gathered = self.arena.doubles(self.width)
                break

    cdef void forward(self, const double* slots, double* out, bint constant) noexcept nogil:
        cdef double* x = self.gathered if self.gathered != NULL else <double*>slots + self.slot[0]
        cdef double one = 1
        cdef int j, unit = 1
        for j in range(self.width if self.gathered != NULL else 0):
            x[j] = slots[self.slot[j]]
        if constant and self.offset != NULL:
            memcpy(out, self.offset, self.size * sizeof(double))
        else:
            memset(out, 0, self.size * sizeof(double))
        if self.size == 1:
            out[0] += dot(self.width, self.matrix, x)
        elif self.columns != NULL:
            combine(self.width, self.size, self.size, x, self.columns, out)
        else:
            dgemv("T", &self.width, &self.size, &one, <double*>self.matrix, &self.width, x, &unit,
                  &one, out, &unit)

    cdef void reverse(self, const double* seed, double* adjoints) noexcept nogil:
        cdef double* y = self.gathered if self.gathered != NULL else adjoints + self.slot[0]
        cdef double one = 1
        cdef int j, unit = 1
        if self.gathered != NULL:
            memset(y, 0, self.width * sizeof(double))
        if self.size == 1:
            axpy(self.width, seed[0], self.matrix, y)
        elif self.columns != NULL:
            sg_add_dots(self.width, self.size, seed, self.columns, y)
        else:
            dgemv("N", &self.width, &self.size, &one, <double*>self.matrix, &self.width,
                  <double*>seed, &unit, &one, y, &unit)
        for j in range(self.width if self.gathered != NULL else 0):
            adjoints[self.slot[j]] += y[j]

    cdef Terms terms(self, int i) noexcept nogil:
        return Terms(0 if self.offset == NULL else self.offset[i], self.width, 0,
                     self.matrix + <size_t>i * self.width, self.slot)


cdef class SparseMap(ArrayStep):
    """Compressed sparse rows, whose columns are slots."""

    cdef const int* start
    cdef const double* entry
    cdef const double* offset

    def __init__(self, slots, entries, start, offset):
        ArrayStep.__init__(self, len(start) - 1, slots, entries, start, offset)
        self.start, self.entry = ints(start, self.size + 1), doubles(entries, self.width)
        self.offset = NULL if offset is None else doubles(offset, self.size)

    cdef void forward(self, const double* slots, double* out, bint constant) noexcept nogil:
        cdef double total
        cdef int i, p
        for i in range(self.size):
            total = self.offset[i] if constant and self.offset != NULL else 0
            for p in range(self.start[i], self.start[i + 1]):
                total += self.entry[p] * slots[self.slot[p]]
            out[i] = total

    cdef void reverse(self, const double* seed, double* adjoints) noexcept nogil:
        cdef int i, p
        for i in range(self.size):
            for p in range(self.start[i], self.start[i + 1]):
                adjoints[self.slot[p]] += seed[i] * self.entry[p]

    cdef Terms terms(self, int i) noexcept nogil:
        cdef int first = self.start[i]
        return Terms(0 if self.offset == NULL else self.offset[i], self.start[i + 1] - first, 0,
                     self.entry + first, self.slot + first)


cdef class RowReduction(ArrayStep):
    """The maximum of each row, or the logarithm of its sum of exponentials."""

    cdef int length             # of a row
    cdef int* largest           # the slot of each row's maximum
    cdef double* shares         # of a sum of exponentials: its terms, each over the sum; or NULL

    def __init__(self, slots, int size, bint smooth):
        ArrayStep.__init__(self, size, slots)
        self.length, self.largest = self.width // size, self.arena.ints(size)
        self.shares = self.arena.doubles(2 * self.width) if smooth else NULL

    cdef void forward(self, const double* slots, double* out, bint constant) noexcept nogil:
        cdef double* shifted = self.shares + self.width
        cdef double rest
        cdef int i, j, best, first, start = self.slot[0]
        for i in range(self.size):
            best = first = start + i * self.length
            for j in range(first, first + self.length):
                if slots[j] > slots[best] or isnan(slots[j]):
                    best = j
            self.largest[i], out[i] = best, slots[best]
            for j in range(first, first + self.length if self.shares != NULL else 0):
                shifted[j - start] = slots[j] - slots[best] if slots[j] != slots[best] else 0
        if self.shares == NULL:
            return
        sg_exp(self.width, shifted, self.shares)
        for i in range(self.size):
            rest, first = 0, i * self.length
            for j in range(first, first + self.length):
                rest += self.shares[j] if j + start != self.largest[i] else 0
            out[i] += log1p(rest)
            for j in range(first, first + self.length):
                self.shares[j] /= 1 + rest

    cdef void reverse(self, const double* seed, double* adjoints) noexcept nogil:
        cdef int i, first
        for i in range(self.size):
            first = i * self.length
            if self.shares == NULL:
                adjoints[self.largest[i]] += seed[i]
            elif seed[i] != 0:
                short_axpy(self.length, seed[i], self.shares + first,
                           adjoints + self.slot[0] + first)

    cdef double rounding(self) noexcept nogil:
        return 0 if self.shares == NULL else (8 + self.length) * EPS


cdef class MatrixFunction(ArrayStep):
    """The inverse of a square matrix, or the logarithm of the size of its determinant.

    Both are NaN where the matrix is singular within rounding.
    """

    cdef int order
    cdef bint inverts
    cdef double* inverse
    cdef double* magnitude      # of the matrix's entries
    cdef double* work           # a matrix
    cdef int* swapped

    def __init__(self, slots, bint inverts):
        ArrayStep.__init__(self, len(slots) if inverts else 1, slots)
        self.order, self.inverts = round(self.width ** 0.5), inverts
        self.inverse = self.arena.doubles(3 * self.width)
        self.magnitude, self.work = self.inverse + self.width, self.inverse + 2 * self.width
        self.swapped = self.arena.ints(self.order)

    cdef double invert(self) noexcept nogil:
        """Gauss-Jordan elimination in place, with row exchanges. Returns the log-determinant."""
        cdef int d = self.order, i, j, k, best
        cdef double* M = self.inverse
        cdef double* lost = self.work   # the diagonal's sizes, beside which a pivot may be noise
        cdef double pivot, total = 0, running = 1
        for i in range(d):
            lost[i] = self.magnitude[i * d + i]
        for k in range(d):
            best = k
            for i in range(k + 1, d):
                if fabs(M[i * d + k]) > fabs(M[best * d + k]):
                    best = i
            self.swapped[k] = best
            for j in range(d if best != k else 0):
                M[k * d + j], M[best * d + j] = M[best * d + j], M[k * d + j]
            pivot = M[k * d + k]
            if not (fabs(pivot) > ROUNDING * lost[k] and isfinite(pivot)):
                return NAN
            running *= fabs(pivot)
            if not 1e-100 < running < 1e100:
                total, running = total + log(running), 1
            sg_eliminate(d, k, M)
        for k in range(d - 1, -1, -1):
            best = self.swapped[k]
            for i in range(d if best != k else 0):
                M[i * d + k], M[i * d + best] = M[i * d + best], M[i * d + k]
        return total + log(running)

    cdef void forward(self, const double* slots, double* out, bint constant) noexcept nogil:
        cdef int j
        for j in range(self.width):
            self.inverse[j] = slots[self.slot[j]]
            self.magnitude[j] = fabs(self.inverse[j])
        cdef double logarithm = self.invert()
        if not isfinite(logarithm):
            logarithm = NAN
            for j in range(self.width):
                self.inverse[j] = NAN
        if self.inverts:
            memcpy(out, self.inverse, self.width * sizeof(double))
        else:
            out[0] = logarithm

    cdef void reverse(self, const double* seed, double* adjoints) noexcept nogil:
        # With X the inverse, the derivatives are X' for the logarithm and -X' seed X' for X.
        cdef int d = self.order, i, j, k
        cdef const double* X = self.inverse
        cdef double total
        if self.inverts:
            for i in range(d):
                for j in range(d):
                    self.work[j * d + i] = dot(d, seed + i * d, X + j * d)
        for i in range(d):
            for j in range(d):
                total = 0 if self.inverts else seed[0] * X[j * d + i]
                for k in range(d if self.inverts else 0):
                    total -= X[k * d + i] * self.work[j * d + k]
                adjoints[self.slot[i * d + j]] += total

    cdef double rounding(self) noexcept nogil:
        cdef int d = self.order, i, j
        cdef double condition = 0, largest = 0
        for i in range(d):
            for j in range(d):
                condition += self.magnitude[i * d + j] * fabs(self.inverse[j * d + i])
                largest = max(largest, fabs(self.inverse[j * d + i]))
        if not isfinite(condition):
            return INFINITY
        return ROUNDING * d * condition * (largest if self.inverts else 1)


def array_step(op, slots, *arrays):
    """A new step, from what `Code` has laid out for a node."""
    if op in (Op.LARGEST, Op.LOGSUMEXP):
        return RowReduction(slots, *arrays, op == Op.LOGSUMEXP)
    if op != Op.LINEAR:
        return MatrixFunction(slots, op == Op.INVERSE)
    return (DenseMap if np.ndim(arrays[0]) == 2 else SparseMap)(slots, *arrays)
