"""Shortest augmenting paths for the linear assignment problem (Jonker and Volgenant)."""

cimport cython
from libc.stdint cimport INT64_MAX

import numpy as np


@cython.final
cdef class Matching:
    def __init__(self, int size):
        self.arena = Arena.__new__(Arena)
        self.price = <int64_t*>self.arena.take(2 * size, sizeof(int64_t))
        self.distance = self.price + size
        self.row_of = self.arena.ints(4 * size)
        self.column_of, self.before = self.row_of + size, self.row_of + 2 * size
        self.columns = self.row_of + 3 * size

    cdef int64_t least(self, const int64_t* cost, int m) noexcept nogil:
        cdef int64_t* price = self.price
        cdef const int64_t* row
        cdef int64_t total = 0, low, key
        cdef int i, j
        for j in range(m):
            price[j], self.row_of[j] = cost[j], -1
        for i in range(1, m):
            for j in range(m):
                price[j] = min(price[j], cost[i * m + j])
        # Each row takes its cheapest column if that is free. The key prefers a free one in a tie.
        for i in range(m):
            row, low, self.column_of[i] = cost + i * m, INT64_MAX, 0
            for j in range(m):
                key = 2 * (row[j] - price[j]) + (self.row_of[j] >= 0)
                self.column_of[i] = j if key < low else self.column_of[i]
                low = min(key, low)
            if low & 1:
                self.column_of[i] = -1
            else:
                self.row_of[self.column_of[i]] = i
        for i in range(m):
            if self.column_of[i] < 0:
                self.augment(cost, m, i)
        for i in range(m):
            total += cost[i * m + self.column_of[i]]
        return total

    cdef void augment(self, const int64_t* cost, int m, int row) noexcept nogil:
        """Dijkstra's search from a row to a free column. The first `left` columns are unreached."""
        cdef int64_t* price = self.price
        cdef int64_t* distance = self.distance
        cdef int* before = self.before
        cdef int* columns = self.columns
        cdef const int64_t* entries
        cdef int64_t shift = 0, low, new, key
        cdef int i = row, j, k, best = 0, left = m
        for j in range(m):
            columns[j], distance[j] = j, INT64_MAX
        while True:
            entries, low = cost + i * m, INT64_MAX
            for k in range(left):
                j = columns[k]
                new = shift + entries[j] - price[j]
                before[j] = i if new < distance[j] else before[j]
                distance[j] = new = min(new, distance[j])
                key = 2 * new + (self.row_of[j] >= 0)
                best = k if key < low else best
                low = min(key, low)
            j, left = columns[best], left - 1
            columns[best], columns[left] = columns[left], j
            i = self.row_of[j]
            if i < 0:
                break
            shift = distance[j] - cost[i * m + j] + price[j]
        for k in range(left + 1, m):
            price[columns[k]] += distance[columns[k]] - distance[j]
        while True:
            i = self.row_of[j] = before[j]
            j, self.column_of[i] = self.column_of[i], j
            if i == row:
                break

    cdef int64_t reduce(self, int64_t* cost, int m) noexcept nogil:
        cdef int64_t own, total = self.least(cost, m)
        cdef const int64_t* price = self.price
        cdef int i, j
        for i in range(m):
            own = cost[i * m + self.column_of[i]] - price[self.column_of[i]]
            for j in range(m):
                cost[i * m + j] -= own + price[j]
        return total


def best_assignment(const int64_t[:, ::1] cost):
    """The least sum of one entry from each row and column, and the column of each row."""
    cdef int m = len(cost)
    cdef Matching matching = Matching(m)
    cdef int64_t total
    with nogil:
        total = matching.least(&cost[0, 0], m)
    return total, np.array([matching.column_of[i] for i in range(m)])
