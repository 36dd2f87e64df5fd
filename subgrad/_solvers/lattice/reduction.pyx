# distutils: sources = csrc/lattice_walk.c
"""LLL and BKZ on a Cholesky factor. Rounding here costs quality only: the transform is exact."""

from libc.math cimport INFINITY, fabs, rint, sqrt
from libc.string cimport memcpy

from subgrad._base.arena cimport Arena
from subgrad._base.support cimport doubles, now
from subgrad._solvers.lattice.walk cimport LEAF, Walk, allocate_walk, nearest, run_walk, start_walk

import numpy as np

from subgrad._base import tolerances

cdef double LOVASZ = 0.99
cdef double HALF = 0.501
cdef double LARGEST_INTEGER = tolerances.LARGEST_INTEGER
cdef double CHECK_INTERVAL = 0.02


cdef struct Vector:
    double* factor      # its row of the factor
    double* entries     # its coordinates in the problem's variables
    double size         # a bound on their magnitude


cdef class Reduction:
    """A working copy of a basis: the rows of `vectors`, whose Gram matrix is `factor` `factor`'.

    The first `reals` vectors take real coefficients. `check` is called now and then. A step whose
    result a double could not hold exactly raises OverflowError.
    """

    cdef Arena arena
    cdef Vector* basis
    cdef int count, n, reals
    cdef Walk walk
    cdef double* shortest
    cdef object check
    cdef double next_check
    cdef long long next_poll
    cdef readonly long long changes     # elementary operations made
    cdef readonly long long work        # roughly in nanoseconds, but the same on every machine

    def __init__(self, factor, vectors, int reals, check):
        self.count, self.n = vectors.shape
        self.reals, self.check, self.next_check = reals, check, now() + CHECK_INTERVAL
        self.arena = Arena.__new__(Arena)
        self.basis = <Vector*>self.arena.take(self.count, sizeof(Vector))
        cdef Py_ssize_t k, count = self.count, n = self.n
        cdef double* left = self.arena.doubles(count * (count + n))
        cdef double* right = left + count * count
        memcpy(left, doubles(factor, count * count), count * count * sizeof(double))
        memcpy(right, doubles(vectors, count * n), count * n * sizeof(double))
        for k in range(count):
            self.basis[k] = Vector(left + k * count, right + k * n, 0)
            self.measure(k)

    def vectors(self):
        cdef Py_ssize_t k, n = self.n
        table = np.empty((self.count, n))
        cdef double* out = doubles(table, self.count * n)
        for k in range(self.count):
            memcpy(out + k * n, self.basis[k].entries, n * sizeof(double))
        return table

    def lll(self):
        """Reduces the integer vectors, and makes all vectors orthogonal to the real ones."""
        cdef int j, k
        with nogil:
            self.reduce(self.reals + 1, self.count)
            for k in range(self.count):
                self.poll()
                for j in range(min(k, self.reals) - 1, -1, -1):
                    if fabs(self.basis[k].factor[j]) > 1e-9 * fabs(self.basis[k].factor[k]):
                        self.subtract(k, self.basis[k].factor[j] / self.basis[j].factor[j], j)

    def tour(self, int block):
        """One BKZ tour over a reduced basis. Returns the insertions."""
        cdef int k, end, insertions = 0
        cdef Walk* walk = &self.walk
        if walk.n < block:
            allocate_walk(walk, self.arena, block)
            self.shortest = self.arena.doubles(block)
        end = self.reals + 1
        with nogil:
            for k in range(self.reals, self.count - 1):
                self.reduce(end, min(k + block, self.count))
                end = min(k + block, self.count)
                if self.find_shorter(k, end - k):
                    self.insert(k, end - k)
                    self.reduce(max(k, self.reals + 1), end)
                    insertions += 1
        walk.n = block
        return insertions

    cdef int poll(self) except -1 nogil:
        if self.work >= self.next_poll:
            self.next_poll = self.work + 200000
            if now() >= self.next_check:
                with gil:
                    self.check()
                self.next_check = now() + CHECK_INTERVAL
        return 0

    cdef double measure(self, int k) noexcept nogil:
        cdef double size = 0
        cdef int i
        for i in range(self.n):
            size = max(size, fabs(self.basis[k].entries[i]))
        self.basis[k].size = size
        return size

    cdef inline int subtract(self, int k, double multiple, int j) except -1 nogil:
        cdef Vector* target = self.basis + k
        cdef Vector* source = self.basis + j
        cdef double* out = target.entries
        cdef const double* other = source.entries
        cdef double size = target.size + fabs(multiple) * source.size
        cdef int i
        if not size < LARGEST_INTEGER:
            size = self.measure(k) + fabs(multiple) * self.measure(j)
            if not size < LARGEST_INTEGER:
                with gil:
                    raise OverflowError("the reduced basis needs integers too large for a double")
        target.size = size
        for i in range(self.n):
            out[i] -= multiple * other[i]
        out, other = target.factor, source.factor
        for i in range(j + 1):
            out[i] -= multiple * other[i]
        self.changes += 1
        self.work += 20 + (self.n + j) // 2
        return 0

    cdef inline int shorten(self, int k, int j) except -1 nogil:
        cdef double entry = self.basis[k].factor[j], pivot = self.basis[j].factor[j]
        if fabs(entry) > HALF * fabs(pivot):
            self.subtract(k, rint(entry / pivot), j)
        return 0

    cdef void swap(self, int k) noexcept nogil:
        """Exchanges vectors k - 1 and k, and rotates the factor back to a triangle."""
        self.basis[k - 1], self.basis[k] = self.basis[k], self.basis[k - 1]
        cdef double* pair = self.basis[k - 1].factor + k - 1
        cdef double length = sqrt(pair[0] * pair[0] + pair[1] * pair[1])
        cdef double cosine = pair[0] / length, sine = pair[1] / length
        cdef int i
        pair[0], pair[1] = length, 0
        for i in range(k, self.count):
            pair = self.basis[i].factor + k - 1
            pair[0], pair[1] = cosine * pair[0] + sine * pair[1], cosine * pair[1] - sine * pair[0]
        self.changes += 1
        self.work += 40 + 2 * (self.count - k)

    cdef int reduce(self, int k, int end) except -1 nogil:
        """LLL on the vectors before `end`, of which those before k are reduced already."""
        cdef const double* row
        cdef double pivot
        cdef int j
        while k < end:
            self.poll()
            self.shorten(k, k - 1)
            row, pivot = self.basis[k].factor, self.basis[k - 1].factor[k - 1]
            if row[k] * row[k] + row[k - 1] * row[k - 1] < LOVASZ * pivot * pivot:
                self.swap(k)
                k = max(k - 1, self.reals + 1)
            else:
                for j in range(k - 2, self.reals - 1, -1):
                    self.shorten(k, j)
                self.work += 2 * k
                k += 1
        return 0

    cdef int find_shorter(self, int first, int size) except -1 nogil:
        """Seeks a vector of the projected block that is shorter than its first, with pruning."""
        cdef Walk* walk = &self.walk
        cdef Vector* block = self.basis + first
        cdef double pivot = block.factor[first], best = LOVASZ * pivot * pivot
        cdef int j, k, top, found = 0
        walk.n, walk.nodes = size, 0
        for k in range(size):
            pivot = block[k].factor[first + k]
            walk.weight[k] = pivot * pivot
            walk.lower[k] = walk.upper[k] = 0
            pivot = 1 / pivot
            for j in range(k + 1, size):
                walk.mu[k * size + j] = block[j].factor[first + k] * pivot
        # The last coefficient that is not zero is at `top`, and positive, since -v is as long as v.
        for top in range(1, size):
            walk.lower[top - 1], walk.upper[top - 1] = -INFINITY, INFINITY
            walk.lower[top], walk.upper[top] = 1, INFINITY
            self.prune(best)
            start_walk(walk)
            while run_walk(walk, 1 << 22) == LEAF:
                best, found = walk.distance, 1
                memcpy(self.shortest, walk.y, size * sizeof(double))
                self.prune(best)
        self.work += 25 * walk.nodes
        return found

    cdef void prune(self, double radius) noexcept nogil:
        cdef int k, size = self.walk.n
        cdef double rise = 1.0 / size
        for k in range(size):
            self.walk.limit[k] = radius * min(1.0, 0.2 + (size - k) * rise)

    cdef int insert(self, int first, int size) except -1 nogil:
        """Makes `shortest` the block's first vector, by Euclid's algorithm on its coefficients."""
        cdef double* v = self.shortest
        cdef double multiple
        cdef int j
        for j in range(size - 1, 0, -1):
            while v[j] != 0:
                multiple = nearest(v[j - 1] / v[j])
                if multiple != 0:
                    self.subtract(first + j, -multiple, first + j - 1)
                v[j - 1], v[j] = v[j], v[j - 1] - multiple * v[j]
                self.swap(first + j)
        return 0
