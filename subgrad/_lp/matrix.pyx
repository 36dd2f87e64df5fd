"""Sparse rows that grow."""

from libc.stdlib cimport free
from libc.string cimport memcpy, memmove

from subgrad._base.support cimport doubles, ints
from subgrad._lp.lists cimport resized

import numpy as np

from subgrad._lp.rows import Rows


cdef class Matrix:
    def __cinit__(self, rows=None):
        self.start = <int*>resized(NULL, sizeof(int))
        self.start[0] = 0
        if rows is None:
            return
        cdef int i, m = len(rows.lower), count = len(rows.entry)
        cdef const int* start = ints(rows.start, m + 1)
        cdef const int* column = ints(rows.column, count)
        cdef const double* entry = doubles(rows.entry, count)
        cdef const double* lower = doubles(rows.lower, m)
        cdef const double* upper = doubles(rows.upper, m)
        for i in range(m):
            self.append(start[i + 1] - start[i], column + start[i], entry + start[i], lower[i],
                        upper[i])

    def __dealloc__(self):
        free(self.start)
        free(self.column)
        free(self.entry)
        free(self.lower)
        free(self.upper)

    cdef int append(self, int count, const int* column, const double* entry, double lower,
                    double upper) except -1 nogil:
        cdef int used = self.start[self.m], more
        if self.m == self.capacity:
            more = 2 * self.capacity + 16
            self.start = <int*>resized(self.start, (more + 1) * sizeof(int))
            self.lower = <double*>resized(self.lower, more * sizeof(double))
            self.upper = <double*>resized(self.upper, more * sizeof(double))
            self.capacity = more
        if used + count >= self.room:
            more = used + count + (used + count) // 2 + 64
            self.column = <int*>resized(self.column, more * sizeof(int))
            self.entry = <double*>resized(self.entry, more * sizeof(double))
            self.room = more
        memcpy(self.column + used, column, count * sizeof(int))
        memcpy(self.entry + used, entry, count * sizeof(double))
        self.lower[self.m], self.upper[self.m] = lower, upper
        self.m += 1
        self.start[self.m] = used + count
        return 0

    cdef void select(self, int first, const unsigned char* kept) noexcept nogil:
        cdef int i, m = first, used = self.start[first], begin = used, count
        for i in range(first, self.m):
            count = self.start[i + 1] - begin
            if kept[i]:
                memmove(self.column + used, self.column + begin, count * sizeof(int))
                memmove(self.entry + used, self.entry + begin, count * sizeof(double))
                self.lower[m], self.upper[m] = self.lower[i], self.upper[i]
                m, used = m + 1, used + count
                self.start[m] = used
            begin += count
        self.m = m

    def rows(self):
        """A copy, as arrays."""
        cdef int m = self.m, count = self.start[m]
        rows = Rows(np.empty(m + 1, np.int32), np.empty(count, np.int32), np.empty(count),
                    np.empty(m), np.empty(m))
        memcpy(ints(rows.start, m + 1), self.start, (m + 1) * sizeof(int))
        if m:
            memcpy(ints(rows.column, count), self.column, count * sizeof(int))
            memcpy(doubles(rows.entry, count), self.entry, count * sizeof(double))
            memcpy(doubles(rows.lower, m), self.lower, m * sizeof(double))
            memcpy(doubles(rows.upper, m), self.upper, m * sizeof(double))
        return rows
