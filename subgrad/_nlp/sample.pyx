"""One linearisation of a problem's functions."""

from libc.math cimport isfinite
from libc.string cimport memcpy

from subgrad._base.support cimport doubles
from subgrad._linalg.dense cimport clip, uniform

import numpy as np


cdef class Sample:
    def __cinit__(self, Model model not None):
        self.arena = Arena.__new__(Arena)
        self.n, self.rows = model.n, 1 + model.curves
        self.x = self.arena.doubles(self.n + <Py_ssize_t>self.rows * (self.n + 1))
        self.values, self.slopes = self.x + self.n, self.x + self.n + self.rows

    cdef int take(self, Oracle objective, Model model) except -1 nogil:
        self.finite = self.smooth = False
        objective.evaluate(self.x, self.values, self.slopes)
        if self.rows > 1:
            model.constraints.evaluate(self.x, self.values + 1, self.slope(1))
        return self.judge()

    cdef int judge(self) noexcept nogil:
        cdef Py_ssize_t k
        self.finite = self.smooth = False
        for k in range(self.rows):
            if not isfinite(self.values[k]):
                return 0
        self.finite = True
        for k in range(<Py_ssize_t>self.rows * self.n):
            if not isfinite(self.slopes[k]):
                return 0
        self.smooth = True
        return 0

    cdef table(self):
        table = np.empty(self.n + <Py_ssize_t>self.rows * (self.n + 1))
        memcpy(doubles(table, table.size), self.x, table.nbytes)
        return table

    cdef int load(self, table) except -1:
        cdef Py_ssize_t size = self.n + <Py_ssize_t>self.rows * (self.n + 1)
        memcpy(self.x, doubles(table, size), size * sizeof(double))
        return self.judge()

    cdef void copy(self, Sample other) noexcept nogil:
        memcpy(self.x, other.x, (self.n + <size_t>self.rows * (self.n + 1)) * sizeof(double))
        self.finite, self.smooth = other.finite, other.smooth


cdef void perturb(int n, double* x, const double* lower, const double* upper, double radius,
                  double share, unsigned long long* state) noexcept nogil:
    cdef double low, high
    cdef int j
    for j in range(n):
        low, high = max(lower[j], x[j] - radius), min(upper[j], x[j] + radius)
        x[j] += share * (low + (0.1 + 0.8 * uniform(state)) * (high - low) - x[j])
        x[j] = clip(x[j], lower[j], upper[j])
