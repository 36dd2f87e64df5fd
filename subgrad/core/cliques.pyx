"""Finds and keeps the odd-clique inequalities that tighten a binary quadratic's bound."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int16_t, int64_t
from libc.string cimport memcpy, memset

from subgrad.core.cube cimport draw, padded

cdef enum:
    BINS = 128

cdef double LEAST_VIOLATION = 0.02
cdef double BARRED = 1e300


cdef struct Saved:
    double weight
    int16_t fixed               # the entry of the last sign
    int16_t members[LONGEST]    # +-(variable + 1); 0 for none


@cython.final
cdef class Cliques:
    def __init__(self, Face face not None, int capacity):
        cdef Py_ssize_t j, stride = padded(face.cube.n + 1)
        self.face, self.capacity = face, capacity
        if capacity == 0:
            return
        self.arena = Arena.__new__(Arena)
        self.items = <Clique*>self.arena.take(capacity, sizeof(Clique))
        self.slots = 1 << (2 * capacity).bit_length()
        self.seen = <uint64_t*>self.arena.take(self.slots + stride, sizeof(uint64_t))
        self.keys = self.seen + self.slots
        self.third = self.arena.ints(stride * stride // 2)
        self.violation = self.arena.doubles(stride * stride // 2)
        self.w, self.barred = self.arena.doubles(stride), self.arena.doubles(stride)
        for j in range(stride):
            self.keys[j] = <uint64_t>draw(&self.random, 1 << 30) << 30 | draw(&self.random, 1 << 30)

    cdef void save(self, double* hint) noexcept nogil:
        cdef const Clique* clique
        cdef Saved saved
        cdef int c, k, count = 0
        for c in range(self.count):
            clique = self.items + c
            if clique.weight == 0:
                continue
            memset(&saved, 0, sizeof(Saved))
            saved.weight = clique.weight
            for k in range(clique.length):
                if clique.index[k] == self.face.m - 1:
                    saved.fixed = <int16_t>clique.entry[k]
                else:
                    saved.members[k] = <int>clique.entry[k] * (self.face.free[clique.index[k]] + 1)
            memcpy(hint + 1 + SAVED * count, &saved, sizeof(Saved))
            count += 1
        hint[0] = count

    cdef void restore(self, const double* hint) noexcept nogil:
        cdef Clique* clique
        cdef Saved saved
        cdef int c, k, j, sign, fixed
        self.count = 0
        for c in range(<int>hint[0]):
            memcpy(&saved, hint + 1 + SAVED * c, sizeof(Saved))
            clique, fixed = self.items + self.count, saved.fixed
            clique.weight, clique.length = saved.weight, 0
            for k in range(LONGEST):
                if saved.members[k] == 0:
                    continue
                sign = 1 if saved.members[k] > 0 else -1
                j = sign * saved.members[k] - 1
                if self.face.place[j] < 0:
                    fixed += sign if self.face.corner[j] > self.face.model.lower[j] else -sign
                else:
                    clique.index[clique.length] = self.face.place[j]
                    clique.entry[clique.length] = sign
                    clique.length += 1
            if clique.length < 2:
                continue
            if fixed:
                clique.index[clique.length], clique.entry[clique.length] = self.face.m - 1, fixed
                clique.length += 1
            self.count += 1

    cdef bint is_new(self, const Clique* clique) noexcept nogil:
        """Notes a clique in the hash set, and returns False if it was there."""
        cdef uint64_t key = 0
        cdef int k, slot
        for k in range(clique.length):
            key += self.keys[clique.index[k]] * <uint64_t><int64_t>clique.entry[k]
        key = min(key, -key) | 1  # b and -b are one clique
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

    cdef void add_triangles(self, const double* X, int wanted) noexcept nogil:
        cdef Py_ssize_t i, j, k, pair = 0, m = self.face.m, stride = self.face.stride
        cdef int histogram[BINS]
        cdef int level = BINS, found = 0, stop = min(self.count + 2 * wanted, self.capacity)
        cdef double threshold, edge, a, b
        cdef Clique* clique
        for i in range(m):
            self.face.cube.kernels.triangles(X, i, stride, self.third + pair, self.violation + pair)
            pair += i
        # A violation is at most 1/2. The histogram gives the threshold that about `wanted` pass.
        memset(histogram, 0, sizeof(histogram))
        for k in range(pair):
            if LEAST_VIOLATION < self.violation[k] < 1:
                histogram[<int>(BINS * self.violation[k])] += 1
        while level > 0 and found < wanted:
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
                    return
                edge, a, b = X[i * stride + j], X[i * stride + k], X[j * stride + k]
                clique = self.items + self.count
                clique.weight, clique.length = 0, 3
                clique.index[0], clique.index[1], clique.index[2] = i, j, k
                clique.entry[0] = 1
                clique.entry[1] = 1 if fabs(a + b) - edge > fabs(a - b) + edge else -1
                clique.entry[2] = -1 if a + clique.entry[1] * b > 0 else 1
                self.count += self.is_new(clique)

    cdef void add_larger(self, const double* X, int wanted, int tries) noexcept nogil:
        cdef int k, length, _try, seeds = self.count, stop = min(self.count + wanted, self.capacity)
        cdef Clique* clique
        if seeds == 0 or self.face.m <= LONGEST + 1:
            return
        for k in range(self.face.stride):
            self.barred[k] = 0 if k < self.face.m else BARRED
        for _try in range(tries):
            if self.count >= stop:
                return
            clique = self.items + self.count
            clique[0] = self.items[draw(&self.random, seeds)]
            clique.weight = 0
            if fabs(clique.entry[clique.length - 1]) != 1:
                continue
            length = min(clique.length + 2, LONGEST)
            if self.improve(X, clique, length) < 1 - 2 * LEAST_VIOLATION:
                self.count += self.is_new(clique)

    cdef double improve(self, const double* X, Clique* clique, int length) noexcept nogil:
        """Grows a clique greedily to `length`, then exchanges members. Returns b'Xb."""
        cdef const double* rows[LONGEST]
        cdef Py_ssize_t j, stride = self.face.stride
        cdef int k, old, turn = 0, idle = 0
        cdef double value = 0, pending = 0
        cdef bint sound = True
        for k in range(clique.length):
            rows[k] = X + clique.index[k] * stride
            self.barred[clique.index[k]] = BARRED
        self.face.cube.kernels.combine(self.w, rows, clique.entry, clique.length, 0, stride)
        while sound and idle < length and turn < 3 * length:
            if clique.length < length:
                k, old, pending = clique.length, -1, 0
                j = 0
                clique.length += 1
            else:
                k = turn % length
                turn += 1
                j = old = clique.index[k]
                pending = -clique.entry[k]
                self.barred[j] = 0
            j = self.face.cube.kernels.steepest(
                self.w, X + j * stride, pending, NULL, self.barred, stride
            )
            sound = self.barred[j] == 0  # only values that are not finite can make this fail
            idle = idle + 1 if j == old else 1
            clique.index[k], clique.entry[k] = j, -1 if self.w[j] > 0 else 1
            self.barred[j] = BARRED
            rows[0], rows[1] = self.w, X + j * stride
            self.face.cube.kernels.combine(self.w, rows, [1, clique.entry[k]], 2, 0, stride)
        for k in range(clique.length):
            value += clique.entry[k] * self.w[clique.index[k]]
            if clique.index[k] < self.face.m:
                self.barred[clique.index[k]] = 0
        return value if sound else 1
