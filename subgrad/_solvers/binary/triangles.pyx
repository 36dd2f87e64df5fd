"""Finds and keeps the triangle inequalities that tighten a binary quadratic's bound."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int16_t, int64_t
from libc.string cimport memcpy, memset

from subgrad._solvers.binary.cube cimport draw, poll

cdef enum:
    BINS = 128

cdef double LEAST_VIOLATION = 0.02


cdef struct Saved:
    double weight
    int16_t members[3]  # +-(variable + 1), where the last sign is variable n


@cython.final
cdef class Triangles:
    def __init__(self, Face face not None, int capacity):
        cdef Py_ssize_t j, stride = face.room
        cdef uint64_t random = 0
        self.face, self.capacity = face, capacity
        if capacity == 0:
            return
        self.arena = Arena.__new__(Arena)
        self.items = <Triangle*>self.arena.take(capacity, sizeof(Triangle))
        self.slots = 1 << (2 * capacity).bit_length()
        self.seen = <uint64_t*>self.arena.take(self.slots + stride, sizeof(uint64_t))
        self.keys = self.seen + self.slots
        self.third = self.arena.ints(stride * stride // 2)
        self.violation = self.arena.doubles(stride * stride // 2)
        for j in range(stride):
            self.keys[j] = <uint64_t>draw(&random, 1 << 30) << 30 | draw(&random, 1 << 30)

    cdef void save(self, double* hint) noexcept nogil:
        cdef const Triangle* triangle
        cdef Saved saved
        cdef int c, i, j, k, count = 0
        memset(&saved, 0, sizeof(Saved))
        for c in range(self.count):
            triangle = self.items + c
            if triangle.weight == 0:
                continue
            saved.weight = triangle.weight
            for k in range(3):
                i = triangle.index[k]
                j = self.face.free[i] if i < self.face.m - 1 else self.face.cube.n
                saved.members[k] = <int>triangle.entry[k] * (j + 1)
            memcpy(hint + 1 + SAVED * count, &saved, sizeof(Saved))
            count += 1
        hint[0] = count

    cdef void restore(self, const double* hint) noexcept nogil:
        cdef Triangle* triangle
        cdef Saved saved
        cdef int c, k, j, sign, fixed
        self.count = 0
        for c in range(<int>hint[0]):
            memcpy(&saved, hint + 1 + SAVED * c, sizeof(Saved))
            triangle, fixed = self.items + self.count, 0
            triangle.weight = saved.weight
            for k in range(3):
                sign = 1 if saved.members[k] > 0 else -1
                j = sign * saved.members[k] - 1
                if j < self.face.cube.n and self.face.place[j] >= 0:
                    triangle.index[k], triangle.entry[k] = self.face.place[j], sign
                    continue
                # A fixed variable is plus or minus the last sign.
                if j < self.face.cube.n and self.face.corner[j] == self.face.model.lower[j]:
                    sign = -sign
                triangle.index[k], triangle.entry[k] = self.face.m - 1, sign
                fixed += 1
            self.count += fixed < 2

    cdef bint is_new(self, const Triangle* triangle) noexcept nogil:
        """Notes a triangle in the hash set, and returns False if it was there."""
        cdef uint64_t key = 0
        cdef int k, slot
        for k in range(3):
            key += self.keys[triangle.index[k]] * <uint64_t><int64_t>triangle.entry[k]
        key = min(key, -key) | 1  # b and -b are one triangle
        slot = (key >> 20) & (self.slots - 1)
        while self.seen[slot]:
            if self.seen[slot] == key:
                return False
            slot = (slot + 1) & (self.slots - 1)
        self.seen[slot] = key
        return True

    cdef void purge(self) noexcept nogil:
        cdef int c, kept = 0
        memset(self.seen, 0, self.slots * sizeof(uint64_t))
        for c in range(self.count):
            if self.items[c].weight > 0:
                self.is_new(self.items + c)
                self.items[kept] = self.items[c]
                kept += 1
        self.count = kept

    cdef int separate(self, double* X, const int* spared, int count,
                      Worker worker) except -1 nogil:
        cdef Py_ssize_t i, j, k, pair = 0, m = self.face.m, stride = self.face.stride
        cdef int histogram[BINS]
        cdef int level = BINS, found = 0, stop
        cdef double threshold, edge, a, b
        cdef Triangle* triangle
        self.purge()
        stop = min(self.count + 2 * m, self.capacity)
        for k in range(count):
            i = spared[k]
            for j in range(m):
                X[i * stride + j] = X[j * stride + i] = 0
        for i in range(m):
            poll(worker, i, m)
            self.face.cube.kernels.triangles(X, i, stride, self.third + pair, self.violation + pair)
            pair += i
        # A violation is at most 1/2. The histogram gives the threshold that about m pass.
        memset(histogram, 0, sizeof(histogram))
        for k in range(pair):
            if LEAST_VIOLATION < self.violation[k] < 1:
                histogram[<int>(BINS * self.violation[k])] += 1
        while level > 0 and found < m:
            level -= 1
            found += histogram[level]
        threshold = max(<double>level / BINS, LEAST_VIOLATION)
        pair = -1
        for i in range(m):
            for j in range(i):
                pair += 1
                k = self.third[pair]
                if not self.violation[pair] >= threshold or k == i or k == j or k >= m:
                    continue
                if self.count >= stop:
                    return 0
                edge, a, b = X[i * stride + j], X[i * stride + k], X[j * stride + k]
                triangle = self.items + self.count
                triangle.weight = 0
                triangle.index[0], triangle.index[1], triangle.index[2] = i, j, k
                triangle.entry[0] = 1
                triangle.entry[1] = 1 if fabs(a + b) - edge > fabs(a - b) + edge else -1
                triangle.entry[2] = -1 if a + triangle.entry[1] * b > 0 else 1
                self.count += self.is_new(triangle)
        return 0
