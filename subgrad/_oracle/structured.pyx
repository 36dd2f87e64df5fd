"""Oracles of the structured objectives.

They sum in twice the working precision, because far from the origin their terms cancel, and
these values decide which point is reported.
"""

from libc.math cimport INFINITY, copysign, fabs, pow
from libc.string cimport memset

from subgrad._base.support cimport Sum, add, add_product, doubles, ints
from subgrad._oracle.oracle cimport Oracle


cdef inline Sum affine(const double* a, const double* x, int n, double constant) noexcept nogil:
    cdef Sum total = Sum(constant, 0.0)
    cdef int j
    for j in range(n):
        if x[j] != 0 and a[j] != 0:
            add_product(&total, a[j], x[j])
    return total


cdef class MatrixOracle(Oracle):
    """`sign` times a function of a matrix A with `rows` rows and a vector b."""

    cdef object arrays
    cdef const double* A
    cdef const double* b
    cdef int rows
    cdef double sign

    cdef int hold(self, A, b, double sign) except -1:
        self.arrays = A, b
        self.rows, self.n = A.shape
        self.A = doubles(A, <Py_ssize_t>self.rows * self.n)
        self.b = doubles(b, self.rows)
        self.sign = sign
        return 0

    cdef inline const double* row(self, Py_ssize_t i) noexcept nogil:
        return self.A + i * self.n


cdef class QuadraticOracle(MatrixOracle):
    """Q is an array, or a `csr_array` with 32-bit indices."""

    cdef double constant
    cdef const int* start
    cdef const int* column

    def __init__(self, Q, c, double constant, double sign):
        self.constant = constant
        self.has_hessian = True
        if not hasattr(Q, "indptr"):
            self.hold(Q, c, sign)
            return
        self.arrays, self.sign = (Q, c), sign
        self.rows, self.n = Q.shape
        self.start, self.column = ints(Q.indptr, self.n + 1), ints(Q.indices, Q.nnz)
        self.A, self.b = doubles(Q.data, Q.nnz), doubles(c, self.n)

    cdef inline Sum product(self, int i, const double* x) noexcept nogil:
        cdef Sum total = Sum(0.0, 0.0)
        cdef int k
        if self.start == NULL:
            return affine(self.row(i), x, self.n, 0.0)
        for k in range(self.start[i], self.start[i + 1]):
            add_product(&total, self.A[k], x[self.column[k]])
        return total

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef Sum total = Sum(self.constant, 0.0), Qx
        cdef int i
        for i in range(self.n):
            if x[i] == 0 and jacobian == NULL:
                continue
            Qx = self.product(i, x)
            add_product(&total, 0.5 * x[i], Qx.high)
            add_product(&total, x[i], self.b[i])
            total.low += 0.5 * x[i] * Qx.low
            if jacobian != NULL:
                add(&Qx, self.b[i])
                jacobian[i] = self.sign * (Qx.high + Qx.low)
        values[0] = self.sign * (total.high + total.low)
        self.nfev += 1
        self.njev += jacobian != NULL
        return 0

    cdef int hessian(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t i, k
        if self.start == NULL:
            for k in range(<Py_ssize_t>self.n * self.n):
                out[k] = self.sign * self.A[k]
            return 0
        memset(out, 0, <size_t>self.n * self.n * sizeof(double))
        for i in range(self.n):
            for k in range(self.start[i], self.start[i + 1]):
                out[i * self.n + self.column[k]] = self.sign * self.A[k]
        return 0


cdef class NormOracle(MatrixOracle):
    """The p-norm of b - Ax, squared when p = 2."""

    cdef double p
    cdef double* residual

    def __init__(self, A, b, double p, double sign):
        self.hold(A, b, sign)
        self.p = p
        self.residual = self.arena.doubles(self.rows)
        self.has_hessian = p == 2

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef double* r = self.residual
        cdef double largest = 0, value, weight
        cdef Sum total = Sum(0.0, 0.0), term
        cdef int i, j, top = 0
        for i in range(self.rows):
            term = affine(self.row(i), x, self.n, -self.b[i])
            r[i] = term.high + term.low
            if fabs(r[i]) > largest:
                largest, top = fabs(r[i]), i
        if self.p == INFINITY or largest == 0:
            value = largest
        elif self.p == 1 or self.p == 2:
            for i in range(self.rows):
                add_product(&total, r[i], r[i] if self.p == 2 else copysign(1, r[i]))
            value = total.high + total.low
        else:
            for i in range(self.rows):
                add(&total, pow(fabs(r[i]) / largest, self.p))
            value = largest * pow(total.high + total.low, 1 / self.p)
        values[0] = self.sign * value
        self.nfev += 1
        if jacobian == NULL:
            return 0
        self.njev += 1
        memset(jacobian, 0, self.n * sizeof(double))
        for i in range(self.rows):
            if r[i] == 0 or (self.p == INFINITY and i != top):
                continue
            if self.p == 2:
                weight = 2 * r[i]
            elif self.p == 1 or self.p == INFINITY:
                weight = copysign(1, r[i])
            else:
                weight = copysign(pow(fabs(r[i]) / value, self.p - 1), r[i])
            weight *= self.sign
            for j in range(self.n):
                jacobian[j] += weight * self.row(i)[j]
        return 0

    cdef int hessian(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t i, j, k
        cdef const double* a
        memset(out, 0, <size_t>self.n * self.n * sizeof(double))
        for i in range(self.rows):
            a = self.row(i)
            for j in range(self.n):
                for k in range(self.n):
                    out[j * self.n + k] += 2 * self.sign * a[j] * a[k]
        return 0


cdef class MaxAffineOracle(MatrixOracle):
    def __init__(self, A, b, double sign):
        self.hold(A, b, sign)

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef double largest = -INFINITY
        cdef Sum term
        cdef int i, j, top = 0
        for i in range(self.rows):
            term = affine(self.row(i), x, self.n, self.b[i])
            if term.high + term.low > largest:
                largest, top = term.high + term.low, i
        values[0] = self.sign * largest
        self.nfev += 1
        if jacobian != NULL:
            self.njev += 1
            for j in range(self.n):
                jacobian[j] = self.sign * self.row(top)[j]
        return 0


cdef class AssignmentOracle(MatrixOracle):
    """The sum of F[i, j] D[x_i, x_j]. It has a value only where x holds indices, and no slope."""

    def __init__(self, F, D, double sign):
        self.arrays, self.sign = (F, D), sign
        self.rows = self.n = len(F)
        self.A = doubles(F, <Py_ssize_t>self.n * self.n)
        self.b = doubles(D, <Py_ssize_t>self.n * self.n)

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef Sum total = Sum(0.0, 0.0)
        cdef const double* distances
        cdef int i, j
        self.nfev += 1
        if jacobian != NULL:
            memset(jacobian, 0, self.n * sizeof(double))
        for i in range(self.n):
            if not (0 <= x[i] < self.n and x[i] == <int>x[i]):
                values[0] = INFINITY
                return 0
        for i in range(self.n):
            distances = self.b + <Py_ssize_t>x[i] * self.n
            for j in range(self.n):
                add_product(&total, self.row(i)[j], distances[<int>x[j]])
        values[0] = self.sign * (total.high + total.low)
        return 0
