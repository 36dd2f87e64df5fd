"""Tests assumed convexity by comparing each new value with earlier tangent planes."""

from libc.math cimport fabs, isfinite, isnan
from libc.string cimport memcpy

from subgrad._base.support cimport doubles
from subgrad._linalg.dense cimport dot
from subgrad._oracle.oracle cimport Oracle

from subgrad._base import tolerances
from subgrad._base.errors import Nonconvex

cdef enum:
    RECENT = 3      # the latest samples; then older and older ones; the last is the lowest
    SLOTS = 7


cdef class WatchedOracle(Oracle):
    """An oracle whose row i, times signs[i], is said to have Hessians of at least `curvature`.

    A sign of NaN says that the row is affine, and one of 0 says nothing.
    Raises `Nonconvex` at a value below a plane by more than rounding. `floors` has the change of
    each row that is too small to tell anything.
    """

    cdef Oracle inner
    cdef object arrays
    cdef str name
    cdef const double* signs
    cdef const double* floors
    cdef double curvature, tolerance
    cdef double* kept           # SLOTS times: x, the values, the Jacobian
    cdef double* step
    cdef Py_ssize_t width
    cdef long long count

    def __init__(self, Oracle inner not None, signs, floors, double curvature, str name):
        self.inner, self.arrays, self.name = inner, (signs, floors), name
        self.n, self.m, self.curvature = inner.n, inner.m, curvature
        self.noise, self.has_hessian = inner.noise, inner.has_hessian
        self.tolerance = tolerances.CONVEXITY_DIFFERENCES if inner.noise else tolerances.CONVEXITY
        self.signs, self.floors = doubles(signs, self.m), doubles(floors, self.m)
        self.width = self.n + <Py_ssize_t>self.m * (self.n + 1)
        self.kept = self.arena.doubles(SLOTS * self.width)
        self.step = self.arena.doubles(self.n)

    cdef int hold(self, int i, const double* x, double value, const double* slope,
                  double other, double sign, double squared) except -1 nogil:
        """Raises if `other`, the value at x + sign * step, is below row i's plane at x."""
        cdef double size = fabs(value) + fabs(other) + fabs(self.curvature) * squared, far = 0
        cdef double excess = value + sign * dot(self.n, slope, self.step) - other
        cdef int j
        excess = fabs(excess) if isnan(self.signs[i]) else self.signs[i] * excess
        excess += 0.5 * self.curvature * squared
        if not (excess > self.floors[i] and isfinite(excess)):
            return 0
        for j in range(self.n):
            size += fabs(slope[j] * self.step[j])
            far += fabs(slope[j] * x[j])
        if excess > self.tolerance * size + 1e-4 * self.tolerance * far:
            with gil:
                raise Nonconvex(self.name)
        return 0

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef Py_ssize_t n = self.n, slot, i, j
        cdef double* old
        cdef double squared = 0
        cdef bint due
        self.inner.evaluate(x, values, jacobian)
        self.nfev, self.njev = self.inner.nfev, self.inner.njev
        for slot in range(SLOTS if self.count else 0):
            old = self.kept + slot * self.width
            for j in range(n):
                self.step[j] = x[j] - old[j]
            if self.curvature != 0:
                squared = dot(n, self.step, self.step)
            for i in range(self.m):
                if self.signs[i] == 0:
                    continue
                self.hold(i, old, old[n + i], old + n + self.m + i * n, values[i], 1, squared)
                if jacobian != NULL:
                    self.hold(i, x, values[i], jacobian + i * n, old[n + i], -1, squared)
        if jacobian == NULL or not isfinite(values[0]):
            return 0
        for slot in range(SLOTS):
            old = self.kept + slot * self.width
            if slot < RECENT:
                due = self.count % RECENT == slot
            elif slot < SLOTS - 1:
                due = self.count % (1 << 4 * (slot - RECENT + 1)) == 0
            else:
                due = values[0] < old[n]
            if due or self.count == 0:
                memcpy(old, x, n * sizeof(double))
                memcpy(old + n, values, self.m * sizeof(double))
                memcpy(old + n + self.m, jacobian, self.m * n * sizeof(double))
        self.count += 1
        return 0

    cdef int hessian(self, const double* x, double* out) except -1 nogil:
        return self.inner.hessian(x, out)

    def watch(self, check):
        self.inner.watch(check)
