"""Fast values and gradients of a quadratic, with their rounding errors."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles
from subgrad._linalg.dense cimport combine

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING


cdef class Expansion(Oracle):
    def __init__(self, Oracle exact not None, Q, root, bint gram):
        self.exact, self.arrays, self.gram, self.n = exact, (Q, root), gram, exact.n
        self.Q, self.root = doubles(Q, <Py_ssize_t>self.n * self.n), doubles(root, self.n)
        self.centre = self.arena.doubles(3 * self.n)
        self.gradient, self.step = self.centre + self.n, self.centre + 2 * self.n
        self.has_hessian = True

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef double change = 0
        cdef int j
        if not self.centred:
            memcpy(self.centre, x, self.n * sizeof(double))
            self.exact.evaluate(x, &self.value, self.gradient)
            self.centred = True
        for j in range(self.n):
            self.step[j] = x[j] - self.centre[j]
        memset(jacobian, 0, self.n * sizeof(double))
        combine(self.n, self.n, self.n, self.step, self.Q, jacobian)
        for j in range(self.n):
            change += self.step[j] * (self.gradient[j] + 0.5 * jacobian[j])
            jacobian[j] += self.gradient[j]
        values[0] = self.value + change
        return 0

    cdef double rounding(self, const double* x, double* errors) noexcept nogil:
        cdef double spread = 0, size = 0, step
        cdef double residual = sqrt(2 * fabs(self.value)) if self.gram else 0
        cdef int j
        for j in range(self.n):
            step = fabs(x[j] - self.centre[j])
            spread += self.root[j] * step
            size += fabs(self.gradient[j]) * step
        for j in range(self.n):
            errors[j] = ROUNDING * (self.root[j] * (spread + residual) + fabs(self.gradient[j]))
        return ROUNDING * (size + spread * (spread + residual))

    cdef int hessian(self, const double* x, double* out) except -1 nogil:
        memcpy(out, self.Q, <size_t>self.n * self.n * sizeof(double))
        return 0
