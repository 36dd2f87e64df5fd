"""The face test, which certifies a lifted plane from one tangent of f for each face."""

from libc.math cimport INFINITY, fabs, isfinite

from subgrad._base.support cimport doubles, ints

import numpy as np

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING
# A plane that fails on many faces may pass with these shares of its lift.
SHARES = (1.0, 0.99, 0.97, 0.93, 0.85, 0.7, 0.5, 0.25)


cdef class FaceTest:
    def __init__(self, lower, upper, double terms=0, double noise=0):
        self.box, self.terms, self.noise = (lower, upper), terms, noise
        self.n, self.width = len(lower), 1 + 2 * len(lower)
        self.lower, self.upper = doubles(lower, self.n), doubles(upper, self.n)

    cdef double excess(self, const double* tangent) noexcept nogil:
        cdef double total = tangent[0] - self.value
        cdef int j
        for j in range(self.n):
            total -= self.slope[j] * (tangent[1 + j] - self.point[j])
        return total

    cdef double margin(self, const double* tangent) noexcept nogil:
        cdef const double* x = tangent + 1
        cdef const double* gradient = x + self.n
        cdef double total = self.excess(tangent), lower, upper, rate, width
        cdef double size = fabs(tangent[0]) + fabs(self.value) + self.terms, error = 0
        cdef int j
        for j in range(self.n):
            lower, upper = self.lower[j], self.upper[j]
            width = upper - lower
            if j == self.i and self.direction > 0:
                lower = self.point[j] + 1
            elif j == self.i:
                upper = self.point[j] - 1
            rate = gradient[j] - self.slope[j]
            total += min(rate * (lower - x[j]), rate * (upper - x[j]))
            size += (fabs(gradient[j]) + fabs(self.slope[j])) * width
            error += (fabs(tangent[0]) + fabs(gradient[j])) * width
        total -= (ROUNDING + self.n * 2.0**-52) * size + self.noise * error
        return total if isfinite(total) else -INFINITY

    cdef int hold(self, plane, variables, directions) except -1:
        cdef int count = len(variables), k
        cdef const int* face = ints(variables, count)
        for k in range(count):
            if not 0 <= face[k] < self.n:
                raise IndexError(f"no variable {face[k]}")
        self.value = plane.value
        self.point, self.slope = doubles(plane.point, self.n), doubles(plane.slope, self.n)
        return count

    def margins(self, plane, variables, directions, tangents):
        """For each face, a lower bound on the excess, however poor its tangent is."""
        cdef Py_ssize_t count = self.hold(plane, variables, directions), k
        cdef const int* face = ints(variables, count)
        cdef const double* way = doubles(directions, count)
        cdef const double* rows = doubles(tangents, count * self.width)
        margins = np.empty(count)
        cdef double* out = doubles(margins, count)
        with nogil:
            for k in range(count):
                self.i, self.direction = face[k], way[k]
                out[k] = self.margin(rows + k * self.width)
        return margins

    def certified(self, plane, variables, directions, tangents, lift, heights):
        """The most of a lift that the tangents prove, measured in shares of the heights.

        Lowering lift_i by its face's deficit makes that face valid, and keeps the others so.
        """
        cdef Py_ssize_t count = self.hold(plane, variables, directions), k
        cdef const int* face = ints(variables, count)
        cdef const double* way = doubles(directions, count)
        cdef const double* rows = doubles(tangents, count * self.width)
        cdef const double* rise = doubles(lift, count)
        cdef const double* height = doubles(heights, count)
        cdef const double* base = self.slope
        cdef double share, score, most = 0, whole = 0
        raised, best, trial = plane.slope.copy(), np.zeros(count), np.empty(count)
        cdef double* slope = doubles(raised, self.n)
        cdef double* out
        self.slope = slope
        for k in range(count):
            whole += rise[k] / height[k]
        for share in SHARES:
            if share * whole <= most:
                break
            out, score = doubles(trial, count), 0
            with nogil:
                for k in range(count):
                    slope[face[k]] = base[face[k]] + way[k] * share * rise[k]
                for k in range(count):
                    self.i, self.direction = face[k], way[k]
                    out[k] = share * rise[k] + min(self.margin(rows + k * self.width), 0.0)
                    out[k] = out[k] if out[k] > 0 else 0
                    score += out[k] / height[k]
            if score > most:
                best, trial, most = trial, best, score
        return best
