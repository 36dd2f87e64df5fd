"""Moves a point, one variable at a time, towards the linear rows."""

from libc.math cimport INFINITY, copysign, fabs, fmax, fmin, rint
from libc.stdint cimport uint64_t

from subgrad._base.support cimport doubles, flags, ints

import numpy as np

cdef int TRIED = 8      # each change is the best of this many, drawn at random
cdef int MISSES = 4     # the draws in a row that may fail to help


cdef class Mender:
    cdef list arrays                    # keeps the borrowed arrays alive
    cdef int m, n
    cdef uint64_t state
    cdef const int* row_start           # the matrix by rows
    cdef const int* column
    cdef const double* entry
    cdef const int* column_start        # and by columns
    cdef const int* row
    cdef const double* column_entry
    cdef const double* least            # the sides of the rows
    cdef const double* most
    cdef const double* weight           # one over the largest entry of each row
    cdef const double* lower
    cdef const double* upper
    cdef const unsigned char* integer
    cdef double* activity

    def __init__(self, rows, lower, upper, integer, seed):
        A, B = rows.A, rows.A.tocsc()
        self.m, self.n = A.shape
        self.state = seed
        places = [a.astype(np.int32) for a in (A.indptr, A.indices, B.indptr, B.indices)]
        weight = 1 / np.maximum(abs(A).max(axis=1).toarray().ravel(), 1e-300)
        activity = np.empty(self.m)
        self.arrays = [rows, A.data, B.data, places, weight, activity, lower, upper, integer]
        self.row_start, self.column = ints(places[0], self.m + 1), ints(places[1], A.nnz)
        self.column_start, self.row = ints(places[2], self.n + 1), ints(places[3], A.nnz)
        self.entry, self.column_entry = doubles(A.data, A.nnz), doubles(B.data, A.nnz)
        self.least, self.most = doubles(rows.lower, self.m), doubles(rows.upper, self.m)
        self.weight, self.activity = doubles(weight, self.m), doubles(activity, self.m)
        self.lower, self.upper = doubles(lower, self.n), doubles(upper, self.n)
        self.integer = flags(integer, self.n)

    cdef int draw(self, int count) noexcept:
        self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
        return (self.state >> 33) % count

    cdef inline double lack(self, int i, double activity) noexcept:
        return fmin(fmax(activity, self.least[i]), self.most[i]) - activity

    cdef double measure(self, const double* x) noexcept:
        cdef double total = 0
        cdef int i, k
        for i in range(self.m):
            self.activity[i] = 0
            for k in range(self.row_start[i], self.row_start[i + 1]):
                self.activity[i] += self.entry[k] * x[self.column[k]]
            total += self.weight[i] * fabs(self.lack(i, self.activity[i]))
        return total

    cdef int broken_row(self) noexcept:
        cdef int i, k, first = self.draw(self.m)
        for k in range(self.m):
            i = (first + k) % self.m
            if self.weight[i] * fabs(self.lack(i, self.activity[i])) > 1e-9:
                return i
        return -1

    cdef double gain(self, int j, double step) noexcept:
        """How far the violation falls by a step of variable j."""
        cdef double total = 0, before, after
        cdef int i, k
        for k in range(self.column_start[j], self.column_start[j + 1]):
            i = self.row[k]
            before = self.lack(i, self.activity[i])
            after = self.lack(i, self.activity[i] + step * self.column_entry[k])
            total += self.weight[i] * (fabs(before) - fabs(after))
        return total

    def violation(self, x):
        """The sum of the rows' violations, each in units of its largest entry."""
        return self.measure(doubles(x, self.n))

    def mend(self, point, frozen, slopes, int changes):
        """Changes the point in place, but for the frozen variables. No change adds violation.

        Three times in four it prefers the changes that cost the least by the objective's slopes.
        """
        cdef double* x = doubles(point, self.n)
        cdef const unsigned char* fixed = flags(frozen, self.n)
        cdef const double* slope = doubles(slopes, self.n)
        cdef double step, value, gain, cost, best_value = 0, least
        cdef bint priced = self.draw(4) > 0
        cdef int i, j, k, best, size, misses = 0, _try
        self.measure(x)
        while changes > 0 and misses < MISSES and (i := self.broken_row()) >= 0:
            best, least, size = -1, INFINITY, self.row_start[i + 1] - self.row_start[i]
            for _try in range(TRIED if size else 0):
                k = self.row_start[i] + self.draw(size)
                j = self.column[k]
                if fixed[j] or self.entry[k] == 0:
                    continue
                step = self.lack(i, self.activity[i]) / self.entry[k]
                if self.integer[j]:
                    # An inequality is met by rounding away from x, an equation by the nearest.
                    step = rint(step + copysign(0.4999999, step) * (self.least[i] < self.most[i]))
                value = fmin(fmax(x[j] + step, self.lower[j]), self.upper[j])
                if value == x[j] or not (gain := self.gain(j, value - x[j]) + 1e-12) > 0:
                    continue
                cost = slope[j] * (value - x[j]) if priced and slope[j] and gain > 1e-9 else 1
                if cost / gain < least:
                    best, least, best_value = j, cost / gain, value
            if best < 0:
                misses += 1
                continue
            for k in range(self.column_start[best], self.column_start[best + 1]):
                self.activity[self.row[k]] += (best_value - x[best]) * self.column_entry[k]
            x[best], changes, misses = best_value, changes - 1, 0
