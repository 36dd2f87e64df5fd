"""Checks and propagates `Cardinality`, `AllDifferent` and ``values``."""

from libc.math cimport INFINITY, ceil, floor, nextafter

from subgrad._base.support cimport doubles, flags, ints

import numpy as np


cdef int narrow_count(const int* first, const int* last, int room, double* lower,
                      double* upper) noexcept nogil:
    cdef const int* member = first
    cdef int j, moved = 0
    while member < last:
        room -= lower[member[0]] > 0 or upper[member[0]] < 0
        member += 1
    while room == 0 and first < last:
        j, first = first[0], first + 1
        if lower[j] <= 0 <= upper[j] and lower[j] < upper[j]:
            lower[j] = upper[j] = 0
            moved += 1
    return -1 if room < 0 else moved


cdef int narrow_distinct(const int* member, int size, double* lower, double* upper) noexcept nogil:
    """Hall's rule: k variables that lie within k values leave these to no other variable."""
    cdef int a, b, j, inside, moved = 0
    cdef double low, high
    for a in range(size):
        low, high, inside = lower[member[a]], upper[member[a]], 0
        if not high - low < size or high == INFINITY:
            continue
        for b in range(size):
            inside += low <= lower[member[b]] and upper[member[b]] <= high
        if inside > high - low + 1:
            return -1
        for b in range(size if inside == high - low + 1 else 0):
            j = member[b]
            if low <= lower[j] <= high < upper[j]:
                lower[j], moved = high + 1, moved + 1
            elif lower[j] < low <= upper[j] <= high:
                upper[j], moved = low - 1, moved + 1
    return moved


cdef int narrow_unequal(const int* member, int size, double* lower, double* upper) noexcept nogil:
    """Takes the value of each fixed variable off the ends of the others' ranges."""
    cdef int a, b, j, moved = 0
    cdef double taken
    for a in range(size):
        taken = lower[member[a]]
        for b in range(size if taken == upper[member[a]] else 0):
            j = member[b]
            if a != b and lower[j] == taken:
                lower[j], moved = nextafter(taken, INFINITY), moved + 1
            elif a != b and upper[j] == taken:
                upper[j], moved = nextafter(taken, -INFINITY), moved + 1
            if lower[j] > upper[j]:
                return -1
    return moved


cdef class Rules:
    def __init__(self, problem):
        counts, lists = problem.counts, problem.lists or [None] * problem.n
        lists = [() if values is None else values for values in lists]
        first = np.cumsum([0, *map(len, lists)], dtype=np.int32)
        value = np.concatenate([[], *filter(len, lists)])
        self.n, self.integer = problem.n, flags(problem.integer, problem.n)
        self.first, self.value = ints(first, len(first)), doubles(value, len(value))
        groups = [count.variables for count in counts] + list(problem.distinct)
        start = np.cumsum([0, *map(len, groups)], dtype=np.int32)
        member = np.concatenate([[], *groups]).astype(np.int32)
        most = np.array([count.k for count in counts], dtype=np.int32)
        self.arrays = start, member, most, first, value, problem.integer
        self.counts, self.groups = len(counts), len(groups)
        self.start, self.member = ints(start, len(start)), ints(member, len(member))
        self.most = ints(most, len(most))

    cdef (double, double) around(self, int j, double x) noexcept nogil:
        cdef int low = self.first[j], high = self.first[j + 1], middle
        while low < high:
            middle = (low + high) // 2
            if self.value[middle] < x:
                low = middle + 1
            else:
                high = middle
        cdef double above = self.value[low] if low < self.first[j + 1] else INFINITY
        if above == x:
            return x, x
        return self.value[low - 1] if low > self.first[j] else -INFINITY, above

    cdef bint hold(self, const double* x) noexcept nogil:
        cdef int g, a, b
        for a in range(self.n if self.first[self.n] else 0):
            if self.listed(a) and self.around(a, x[a])[0] != x[a]:
                return False
        for g in range(self.counts):
            if self.is_open(g, x, x):
                return False
        for g in range(self.counts, self.groups):
            for a in range(self.start[g], self.start[g + 1]):
                for b in range(self.start[g], a):
                    if x[self.member[a]] == x[self.member[b]]:
                        return False
        return True

    cdef int narrow(self, double* lower, double* upper) noexcept nogil:
        cdef int g, j, size, found, moved = 0
        cdef const int* first
        for g in range(self.groups):
            first, size = self.member + self.start[g], self.start[g + 1] - self.start[g]
            if g < self.counts:
                found = narrow_count(first, first + size, self.most[g], lower, upper)
            elif self.first[self.n]:
                found = narrow_unequal(first, size, lower, upper)
            else:
                found = narrow_distinct(first, size, lower, upper)
            if found < 0:
                return -1
            moved += found
        for j in range(self.n if self.first[self.n] else 0):
            if self.listed(j):
                lower[j], upper[j] = self.around(j, lower[j])[1], self.around(j, upper[j])[0]
            elif self.integer[j]:
                lower[j], upper[j] = ceil(lower[j]), floor(upper[j])
            if lower[j] > upper[j]:
                return -1
        return moved

    cdef bint is_open(self, int g, const double* lower, const double* upper) noexcept nogil:
        cdef int a, possible = 0
        for a in range(self.start[g], self.start[g + 1]):
            possible += lower[self.member[a]] != 0 or upper[self.member[a]] != 0
        return possible > self.most[g]

    cdef int undecided(self, const double* lower, const double* upper, int j) noexcept nogil:
        cdef int g, a, i
        for g in range(self.counts):
            if not self.is_open(g, lower, upper):
                continue
            for a in range(self.start[g], self.start[g + 1]):
                i = self.member[a]
                if (j < 0 or i == j) and lower[i] <= 0 <= upper[i] and lower[i] < upper[i]:
                    return i
        return -1
