"""The sparse LU factors of a basis, and their update."""

from libc.math cimport fabs
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, ints
from subgrad._lp.lists cimport (
    Span,
    add,
    add_multiple,
    append,
    clear,
    end,
    product,
    release,
    remove,
    reserve,
    transpose,
)

import numpy as np

# Smaller entries are rounding errors, and are dropped to avoid fill-in.
cdef double TINY = 1e-16
# The most exchanges between two factorisations.
cdef int UPDATES = 500


cdef extern from *:
    int __builtin_clzll(unsigned long long) noexcept nogil
    int __builtin_ctzll(unsigned long long) noexcept nogil


cdef void pack(const Vector* x, Vector* packed) noexcept nogil:
    cdef int k
    packed.count = x.count
    for k in range(x.count):
        packed.index[k], packed.value[k] = x.index[k], x.value[x.index[k]]


cdef class Factor:
    def __cinit__(self, int n):
        self.n, self.elimination = n, Elimination()
        clear(&self.R, UPDATES)

    def __dealloc__(self):
        release(&self.columns)
        release(&self.L.columns)
        release(&self.L.rows)
        release(&self.R)
        release(&self.U.columns)
        release(&self.U.rows)

    cdef int load(self, rows, row_of) except -1:
        cdef int i, j, p, m = len(rows.lower), count = len(rows.entry)
        cdef const int* start = ints(rows.start, m + 1)
        cdef const int* column = ints(rows.column, count)
        cdef const double* entry = doubles(rows.entry, count)
        whole, real = np.empty(7 * m + 2 * UPDATES, np.int32), np.ones(4 * m + 1)
        bits = np.zeros((m + UPDATES) // 64 + 1)
        self.m, self.row_of = m, ints(row_of, self.n + m)
        self.arrays, self.pending = (whole, real, bits, row_of), <uint64_t*>doubles(bits, len(bits))
        self.basic = ints(whole, len(whole))
        self.spike.index, self.unit_row.index = self.basic + m, self.basic + 2 * m
        self.L.order, self.L.rank = self.basic + 3 * m, self.basic + 4 * m
        self.U.rank, self.U.order = self.basic + 5 * m, self.basic + 6 * m
        self.eta_row, self.spike.value = self.U.order + m + UPDATES, doubles(real, len(real))
        self.unit_row.value, self.L.diagonal = self.spike.value + m, self.spike.value + 2 * m
        self.U.diagonal = self.L.diagonal + m
        clear(&self.columns, self.n)
        for p in range(count):
            self.columns.span[column[p]].room += 1
        for j in range(self.n):
            reserve(&self.columns, j, self.columns.span[j].room)
        for i in range(m):
            for p in range(start[i], start[i + 1]):
                append(&self.columns, column[p], i, entry[p])
        self.work += 6 * count
        return 0

    cdef int factor(self) except -1 nogil:
        cdef int n = self.n, m = self.m, size = 0, placed = 0, i, j, r = 0, c = 0
        cdef Py_ssize_t p
        cdef Lists* U = &self.U.columns
        cdef int* order = self.U.order
        # Only the rows whose activity is not basic need elimination. Until the end, column k of U
        # is that of the variable member[k], and row i has the column owner[i].
        cdef int* member = self.spike.index
        cdef int* owner = self.unit_row.index
        clear(&self.L.columns, m)
        clear(&self.R, 0)
        clear(U, 2 * m)
        self.elimination.begin(m)
        for i in range(m):
            self.basic[i] = n + i if self.row_of[n + i] >= 0 else -1
            if self.basic[i] >= 0:
                order[placed], placed = i, placed + 1
        for j in range(n):
            if self.row_of[j] < 0:
                continue
            self.row_of[j], member[size] = -1, j
            reserve(U, size, self.columns.span[j].count)
            for p in range(self.columns.span[j].start, end(&self.columns, j)):
                if self.basic[self.columns.index[p]] >= 0:
                    append(U, size, self.columns.index[p], self.columns.value[p])
                else:
                    self.elimination.put(self.columns.index[p], size, self.columns.value[p])
            self.elimination.link(size)
            size += 1
        for i in range(m):
            if self.basic[i] < 0:
                self.elimination.link(m + i)
        while placed < m and self.elimination.choose(&r, &c):
            self.U.diagonal[r] = self.elimination.eliminate(r, c, &self.L.columns, U)
            self.basic[r], owner[r], order[placed], placed = member[c], c, r, placed + 1
        cdef int dependent = m - placed
        for i in range(m):
            if self.basic[i] < 0:
                self.basic[i], order[placed], placed = n + i, i, placed + 1
            if self.basic[i] < n:
                U.span[m + i] = U.span[owner[i]]
            else:
                self.U.diagonal[i] = -1
            self.row_of[self.basic[i]] = i
        memcpy(U.span, U.span + m, m * sizeof(Span))
        for i in range(m):
            self.L.order[i], self.L.rank[order[i]], self.U.rank[order[i]] = order[i], i, i
        transpose(U, m, &self.U.rows, 2)
        transpose(&self.L.columns, m, &self.L.rows, 0)
        self.credit = self.elimination.work + 40 * m + 10 * (U.used + self.L.rows.used) + n
        self.work += self.credit
        self.elimination.work = self.updates = 0
        return dependent

    cdef void sweep(self, const Triangle* triangle, const Lists* lists, bint forward,
                    Vector* x) noexcept nogil:
        cdef uint64_t* pending = self.pending
        cdef const int* rank = triangle.rank
        cdef double* value = x.value
        cdef int words = (self.m + self.updates) // 64 + 1, turn, word, bit, k, r, i, count = 0
        cdef Py_ssize_t p, steps = words
        cdef double times
        for k in range(x.count):
            i = rank[x.index[k]]
            pending[i >> 6] |= <uint64_t>1 << (i & 63)
        for turn in range(words):
            word = turn if forward else words - 1 - turn
            while pending[word]:
                bit = (__builtin_ctzll(pending[word]) if forward
                       else 63 - __builtin_clzll(pending[word]))
                pending[word] ^= <uint64_t>1 << bit
                r = triangle.order[64 * word + bit]
                if not fabs(value[r]) > TINY:
                    value[r] = 0
                    continue
                value[r] = times = value[r] / triangle.diagonal[r]
                x.index[count], count = r, count + 1
                for p in range(lists.span[r].start, end(lists, r)):
                    i = lists.index[p]
                    value[i] -= times * lists.value[p]
                    pending[rank[i] >> 6] |= <uint64_t>1 << (rank[i] & 63)
                steps += 10 + 2 * lists.span[r].count
        x.count = count
        self.work += steps

    cdef void solve(self, Vector* x, bint kept) noexcept nogil:
        cdef int k
        cdef double total
        self.sweep(&self.L, &self.L.columns, True, x)
        for k in range(self.updates):
            total = product(&self.R, k, x.value)
            if total != 0:
                add(x, self.eta_row[k], -total)
        self.credit -= self.R.used + 4 * self.updates
        self.work += self.R.used + 4 * self.updates
        if kept:
            pack(x, &self.spike)
        self.sweep(&self.U, &self.U.columns, False, x)

    cdef void solve_transposed(self, Vector* x, bint kept) noexcept nogil:
        cdef int k
        self.sweep(&self.U, &self.U.rows, True, x)
        if kept:
            pack(x, &self.unit_row)
        for k in range(self.updates - 1, -1, -1):
            if x.value[self.eta_row[k]] != 0:
                add_multiple(x, &self.R, k, -x.value[self.eta_row[k]])
        self.sweep(&self.L, &self.L.rows, False, x)

    cdef int exchange(self, int r, int q, double pivot) except -1 nogil:
        cdef int i, k, eta = self.updates
        cdef Lists* columns = &self.U.columns
        cdef Lists* rows = &self.U.rows
        cdef Py_ssize_t p
        for p in range(columns.span[r].start, end(columns, r)):
            remove(rows, columns.index[p], r)
        for p in range(rows.span[r].start, end(rows, r)):
            remove(columns, rows.index[p], r)
        columns.span[r].count = rows.span[r].count = 0
        if columns.span[r].room < self.spike.count:
            reserve(columns, r, self.spike.count)
        for k in range(self.spike.count):
            i = self.spike.index[k]
            if i != r and fabs(self.spike.value[k]) > TINY:
                append(columns, r, i, self.spike.value[k])
                append(rows, i, r, self.spike.value[k])
        # Row r moves to the end. The new eta takes from it the rows that it has passed.
        self.R.span[eta].count = 0
        reserve(&self.R, eta, self.unit_row.count)
        for k in range(self.unit_row.count):
            i = self.unit_row.index[k]
            if i != r:
                append(&self.R, eta, i, -self.unit_row.value[k] * self.U.diagonal[r])
        self.U.diagonal[r] *= pivot
        self.U.order[self.m + eta], self.U.rank[r] = r, self.m + eta
        self.eta_row[eta], self.updates = r, eta + 1
        self.row_of[self.basic[r]] = -1
        self.basic[r], self.row_of[q] = q, r
        self.credit -= 0.5 * self.updates * self.spike.count
        self.work += 20 * self.spike.count
        return 0

    cdef bint is_worn(self) noexcept nogil:
        return self.updates == UPDATES or (self.credit < 0 and self.updates >= 20)
