"""The inverse of a sparse program's basis, updated by one exchange at a time."""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles, ints
from subgrad._linalg.dense cimport short_axpy

import numpy as np

# Smaller entries are rounding errors, and are dropped to avoid fill-in.
cdef double TINY = 1e-16
cdef double DEPENDENT = 1e-11


cdef class BasisInverse:
    def __init__(self, int n):
        self.n = n
        # Pages of the inverse that are never touched take no memory.
        self.kept = np.zeros((n + 3, n)), np.zeros((3, n), np.int32)
        self.inverse = doubles(self.kept[0], (n + 3) * n)
        self.rho, self.right = self.inverse + n * n, self.inverse + (n + 1) * n
        self.packed = self.inverse + (n + 2) * n
        self.basic = ints(self.kept[1], 3 * n)
        self.active, self.support = self.basic + n, self.basic + 2 * n

    cdef int load(self, rows, places) except -1:
        cdef int i, j, p, n = self.n, m = len(rows.lower), count = len(rows.entry)
        self.rows, self.places, self.m = rows, places, m
        self.place = ints(places, n + m)
        self.start, self.column = ints(rows.start, m + 1), ints(rows.column, count)
        self.entry = doubles(rows.entry, count)
        self.scratch = np.zeros(n + 2 + count, np.int32), np.empty(count)
        self.column_start = ints(self.scratch[0], n + 2 + count)
        self.row = self.column_start + n + 2
        self.value = doubles(self.scratch[1], count)
        for p in range(count):
            self.column_start[self.column[p] + 2] += 1
        for j in range(n):
            self.column_start[j + 2] += self.column_start[j + 1]
        for i in range(m):
            if self.place[n + i] >= 0:
                self.active[self.place[n + i]] = i
            for p in range(self.start[i], self.start[i + 1]):
                j = self.column_start[self.column[p] + 1]
                self.column_start[self.column[p] + 1] += 1
                self.row[j], self.value[j] = i, self.entry[p]
        self.work += 4 * count
        return 0

    cdef void solve(self, const double* right, double* out) noexcept nogil:
        cdef int a, b, j, p, size = self.size
        cdef double* total = self.packed
        cdef double* rows = out + self.n
        cdef const int* row = self.row
        cdef const double* value = self.value
        cdef double change
        memset(total, 0, size * sizeof(double))
        for a in range(size):
            if right[a] != 0:
                short_axpy(size, right[a], self.inverse + a * self.n, total)
                self.work += size / 2
        for b in range(size):
            j, change = self.basic[b], total[b]
            out[j] = change if fabs(change) > TINY else 0
            if out[j] != 0:
                for p in range(self.column_start[j], self.column_start[j + 1]):
                    rows[row[p]] += value[p] * change
                self.work += self.column_start[j + 1] - self.column_start[j]

    cdef void effect_of(self, int q, double* out) noexcept nogil:
        cdef int p, v
        memset(out, 0, (self.n + self.m) * sizeof(double))
        memset(self.right, 0, self.size * sizeof(double))
        if q >= self.n:
            self.right[self.place[q]] = 1
        else:
            for p in range(self.column_start[q], self.column_start[q + 1]):
                v = self.n + self.row[p]
                out[v] = self.value[p]
                if self.place[v] >= 0:
                    self.right[self.place[v]] = -self.value[p]
        self.solve(self.right, out)

    cdef double express(self, int p) noexcept nogil:
        cdef int a, k, count = 0, size = self.size
        cdef double* rho = self.rho
        cdef double* factor = self.packed
        cdef int* support = self.support
        cdef const double* line
        cdef double total, weight = p >= self.n
        if p < self.n:
            support[0], factor[0], count = self.place[p], 1, 1
        else:
            for k in range(self.start[p - self.n], self.start[p - self.n + 1]):
                if self.place[self.column[k]] >= 0:
                    support[count], factor[count] = self.place[self.column[k]], self.entry[k]
                    count += 1
        for a in range(size):
            line, total = self.inverse + a * self.n, 0
            for k in range(count):
                total += factor[k] * line[support[k]]
            rho[a] = total
            weight += total * total
        self.work += size * (count + 2)
        total = 1e-28 * weight
        for a in range(size):
            if rho[a] * rho[a] < total:
                rho[a] = 0
        return weight

    cdef void exchange(self, int p, int q, const double* effect) noexcept nogil:
        cdef int a, b, n = self.n, size = self.size
        cdef int new_basic = self.place[p] if p < n else size
        cdef int new_active = self.place[q] if q >= n else size
        cdef const double* rho = self.rho
        cdef double* share = self.packed
        cdef double* inverse = self.inverse
        cdef double pivot = effect[p]
        for b in range(size):
            share[b] = effect[self.basic[b]] / pivot
        for a in range(size):
            if rho[a] != 0:
                short_axpy(size, -rho[a], share, inverse + a * n)
                self.work += size / 2
            if q < n:
                inverse[a * n + new_basic] = -rho[a] / pivot
        self.place[p if p < n else q] = -1
        if p >= n:
            memcpy(inverse + new_active * n, share, size * sizeof(double))
            if q < n:
                inverse[new_active * n + new_basic] = 1 / pivot
                self.size += 1
            self.active[new_active], self.place[p] = p - n, new_active
        if q < n:
            self.basic[new_basic], self.place[q] = q, new_basic
        elif p < n:
            self.size = size = size - 1
            self.place[q] = -1
            if new_active < size:
                memcpy(inverse + new_active * n, inverse + size * n, (size + 1) * sizeof(double))
                self.active[new_active] = self.active[size]
                self.place[n + self.active[size]] = new_active
            if new_basic < size:
                for a in range(size):
                    inverse[a * n + new_basic] = inverse[a * n + size]
                self.basic[new_basic] = self.basic[size]
                self.place[self.basic[size]] = new_basic

    cdef int rebuild(self, double* effect) except -1:
        cdef int a, b, v, p, size = self.size
        cdef double largest
        order = sorted([
            (self.column_start[self.basic[b] + 1] - self.column_start[self.basic[b]], self.basic[b])
            for b in range(size)
        ])
        wanted = self.kept[1][1, :size] + np.int32(self.n)
        cdef const int* rows = ints(wanted, size)
        self.places.fill(-1)
        self.size = 0
        for _, q in order:
            self.effect_of(q, effect)
            p, largest = -1, DEPENDENT
            for a in range(size):
                v = rows[a]
                if self.place[v] < 0 and fabs(effect[v]) > largest:
                    p, largest = v, fabs(effect[v])
            if p >= 0:
                self.express(p)
                self.exchange(p, q, effect)
        return 0
