"""The faces of a quadratic, all at once, by coordinate descent on matrix products."""

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport dgemm

from subgrad._base.support cimport doubles, ints
from subgrad._linalg.dense cimport axpy, combine, descend, dot

import numpy as np

# The share of Newton's step that a lift takes. A longer one makes the points oscillate.
cdef double DAMPING = 0.55


cdef class FaceModel:
    """Minimises the excess ``y'Hy/2 - tilt'y`` on each face of a box around y = 0.

    `points` has a column for each face. Threads may sweep different columns at once.
    """

    cdef object arrays
    cdef readonly object points, tilt
    cdef int n, count
    cdef const double* H
    cdef const double* lower
    cdef const double* upper
    cdef const int* variable
    cdef const double* direction
    cdef double* Y
    cdef double* slope
    cdef double* excess         # at each face's point
    cdef double* work           # three entries for each face

    def __init__(self, H, lower, upper, variables, directions, tilt):
        cdef Py_ssize_t n = len(tilt), count = len(variables), f, j
        self.n, self.count, self.tilt, self.points = n, count, tilt.copy(), np.zeros((n, count))
        room = np.empty(4 * count)
        self.arrays = H, lower, upper, variables, directions, room
        self.H, self.lower, self.upper = doubles(H, n * n), doubles(lower, n), doubles(upper, n)
        self.variable, self.direction = ints(variables, count), doubles(directions, count)
        self.Y, self.slope = doubles(self.points, n * count), doubles(self.tilt, n)
        self.excess = doubles(room, 4 * count)
        self.work = self.excess + count
        for f in range(count):
            j = self.variable[f]
            if not 0 <= j < n:
                raise IndexError(f"no variable {j}")
            self.Y[j * count + f] = self.direction[f]
            self.excess[f] = 0.5 * self.H[j * n + j] - self.slope[j] * self.direction[f]

    def sweep(self, int start, int stop, int sweeps, double tolerance):
        """Improves the points of some faces. True once no entry moves by more than `tolerance`."""
        if not 0 <= start < stop <= self.count:
            raise IndexError("no such faces")
        cdef int n = self.n, faces = stop - start, block = 16 if n < 128 else 48
        cdef int first, rows, j, far = 1, _
        room = np.empty((2 * block, faces))
        cdef double* slopes = doubles(room, 2 * block * faces)
        cdef double* steps = slopes + block * faces
        cdef double* excess = self.excess + start
        cdef const int* own = self.variable + start
        cdef double one = 1, zero = 0
        cdef const double* row
        cdef double* y
        cdef double* r
        cdef double* moved
        with nogil:
            for _ in range(sweeps):
                far = first = 0
                while first < n:
                    # One product gives the slopes of a block; its own steps are added in turn.
                    rows = min(block, n - first)
                    dgemm("N", "N", &faces, &rows, &n, &one, self.Y + start, &self.count,
                          <double*>self.H + <Py_ssize_t>first * n, &n, &zero, slopes, &faces)
                    for j in range(first, first + rows):
                        row = self.H + <Py_ssize_t>j * n
                        y = self.Y + <Py_ssize_t>j * self.count + start
                        r, moved = slopes + (j - first) * faces, steps + (j - first) * faces
                        combine(j - first, faces, faces, row + first, steps, r)
                        far |= descend(faces, j, own, row[j], self.slope[j], self.lower[j],
                                       self.upper[j], tolerance, r, y, moved, excess)
                    first += rows
                if not far:
                    break
        return not far

    def balance(self, heights):
        """Moves the lifts toward an excess of 0 on every face. Returns the largest relative step.

        In Newton's method each face would need a row of the points. Here the steps of the other
        lifts count by their weighted mean, which bisection makes consistent.
        """
        cdef int count = self.count, f, k, _
        cdef const double* height = doubles(heights, count)
        cdef double* others = self.work
        cdef double* weight = others + count
        cdef double* step = weight + count
        cdef double total = 0, low, high = 0, mean, largest = 0, lift
        cdef const double* y
        with nogil:
            for f in range(count):
                others[f], step[f] = -1, 1
                high = max(high, height[f])
            for k in range(count):
                y = self.Y + <Py_ssize_t>self.variable[k] * count
                axpy(count, self.direction[k], y, others)
                weight[k] = self.direction[k] * dot(count, y, step) - 1
                total += weight[k]
            low = -high
            for _ in range(24):
                mean = 0.5 * (low + high)
                for f in range(count):
                    lift = self.direction[f] * self.slope[self.variable[f]]
                    step[f] = max(DAMPING * (self.excess[f] - mean * others[f]), -lift)
                if dot(count, weight, step) > mean * total:
                    low = mean
                else:
                    high = mean
            for k in range(count):
                largest = max(largest, fabs(step[k]) / height[k])
                self.slope[self.variable[k]] += self.direction[k] * step[k]
                axpy(count, -self.direction[k] * step[k],
                     self.Y + <Py_ssize_t>self.variable[k] * count, self.excess)
        return largest

    def tangents(self):
        """Those of ``y'Hy/2`` at the points, as `FaceTest` takes them."""
        cdef int n = self.n, width = 1 + 2 * n, f
        table = np.empty((self.count, width))
        table[:, 1 : 1 + n] = self.points.T
        cdef double* rows = doubles(table, table.size)
        cdef double* row
        cdef double one = 1, zero = 0
        with nogil:
            dgemm("N", "N", &n, &self.count, &n, &one, <double*>self.H, &n, rows + 1, &width, &zero,
                  rows + 1 + n, &width)
            for f in range(self.count):
                row = rows + <Py_ssize_t>f * width
                row[0] = 0.5 * dot(n, row + 1, row + 1 + n)
        return table
