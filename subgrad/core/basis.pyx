"""The inverse of a sparse program's basis, updated by one exchange at a time."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.string cimport memcpy, memset

from subgrad.core.support cimport doubles, ints

import numpy as np

cnp.import_array()

# Smaller entries are rounding, and would only fill the inverse.
cdef double TINY = 1e-17
cdef double DEPENDENT = 1e-11


cdef class Basis:
    def __init__(self, int n):
        self.n = n
        # Pages of the inverse that are never touched take no memory.
        self.kept = np.zeros((n + 2, n)), np.zeros((3, n), np.int32)
        self.inverse = doubles(self.kept[0], (n + 2) * n)
        self.rho, self.right = self.inverse + n * n, self.inverse + (n + 1) * n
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
        self.row, self.value = self.column_start + n + 2, doubles(self.scratch[1], count)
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
        cdef int a, b, j, p, count = 0
        cdef const double* line
        cdef double total
        for a in range(self.size):
            if right[a] != 0:
                self.support[count] = a
                count += 1
        for b in range(self.size):
            line, total, j = self.inverse + b * self.n, 0, self.basic[b]
            for a in range(count):
                total += line[self.support[a]] * right[self.support[a]]
            out[j] = total if fabs(total) > TINY else 0
            if out[j] != 0:
                for p in range(self.column_start[j], self.column_start[j + 1]):
                    out[self.n + self.row[p]] += self.value[p] * total
                self.work += self.column_start[j + 1] - self.column_start[j]
        self.work += self.size * (count + 1)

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
        cdef int a, k, size = self.size
        cdef double* rho = self.rho
        cdef const double* line
        cdef double factor, weight = p >= self.n
        if p < self.n:
            memcpy(rho, self.inverse + self.place[p] * self.n, size * sizeof(double))
        else:
            memset(rho, 0, size * sizeof(double))
            for k in range(self.start[p - self.n], self.start[p - self.n + 1]):
                if self.place[self.column[k]] >= 0:
                    line = self.inverse + self.place[self.column[k]] * self.n
                    factor = self.entry[k]
                    for a in range(size):
                        rho[a] += factor * line[a]
                    self.work += size / 2
        for a in range(size):
            weight += rho[a] * rho[a]
        factor = 1e-30 * weight
        for a in range(size):
            if rho[a] * rho[a] < factor:
                rho[a] = 0
        return weight

    cdef void exchange(self, int p, int q, const double* effect) noexcept nogil:
        cdef int a, b, count = 0, n = self.n, size = self.size
        cdef int new_row = self.place[p] if p < n else size
        cdef int new_column = self.place[q] if q >= n else size
        cdef const double* rho = self.rho
        cdef double* line
        cdef double factor, pivot = effect[p]
        for a in range(size):
            if rho[a] != 0:
                self.support[count] = a
                count += 1
        for b in range(size):
            line, factor = self.inverse + b * n, effect[self.basic[b]] / pivot
            if factor != 0 and 4 * count < size:
                for a in range(count):
                    line[self.support[a]] -= factor * rho[self.support[a]]
                self.work += count
            elif factor != 0:
                for a in range(size):
                    line[a] -= factor * rho[a]
                self.work += size / 2
            if p >= n:
                line[new_column] = factor
        self.place[p if p < n else q] = -1
        if q < n:
            line = self.inverse + new_row * n
            for a in range(size):
                line[a] = -rho[a] / pivot
            if p >= n:
                line[new_column] = 1 / pivot
                self.size += 1
            self.basic[new_row], self.place[q] = q, new_row
        if p >= n:
            self.active[new_column], self.place[p] = p - n, new_column
        elif q >= n:
            self.size = size = size - 1
            self.place[q] = -1
            if new_row < size:
                memcpy(self.inverse + new_row * n, self.inverse + size * n,
                       (size + 1) * sizeof(double))
                self.basic[new_row] = self.basic[size]
                self.place[self.basic[size]] = new_row
            if new_column < size:
                for b in range(size):
                    self.inverse[b * n + new_column] = self.inverse[b * n + size]
                self.active[new_column] = self.active[size]
                self.place[n + self.active[size]] = new_column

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
