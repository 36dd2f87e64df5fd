"""Markowitz's choice of pivots, with a threshold for stability."""

from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free

from subgrad._lp.lists cimport append, clear, end, find, release, remove, reserve, resized

# A pivot is at least this share of its column's largest entry, and at least this large.
cdef double SHARE = 0.1, DEPENDENT = 1e-11
# Smaller entries are rounding errors, and are left out of the factors.
cdef double TINY = 1e-16
# The rows and columns that are searched once one has given a pivot.
cdef int SEARCHED = 4


cdef class Elimination:
    def __dealloc__(self):
        release(&self.columns)
        release(&self.rows)
        free(self.first)
        free(self.multiplier)

    cdef int begin(self, int size) except -1 nogil:
        cdef int k
        if size >= self.capacity:
            self.first = <int*>resized(self.first, 14 * (size + <size_t>1) * sizeof(int))
            self.multiplier = <double*>resized(self.multiplier, 2 * <size_t>size * sizeof(double))
            self.capacity = 2 * size
        self.size, self.stamp = size, 0
        self.after = self.first + 2 * size + 2
        self.before, self.mark = self.after + 2 * size, self.after + 4 * size
        for k in range(7 * size + 2):
            self.first[k] = -1
        clear(&self.columns, size)
        return clear(&self.rows, size)

    cdef int put(self, int i, int j, double value) except -1 nogil:
        append(&self.columns, j, i, value)
        return append(&self.rows, i, j, 0)

    cdef void link(self, int k) noexcept nogil:
        cdef int size = self.size
        cdef int head = (self.columns.span[k].count if k < size
                         else size + 1 + self.rows.span[k - size].count)
        self.after[k], self.before[k] = self.first[head], -2 - head
        if self.after[k] >= 0:
            self.before[self.after[k]] = k
        self.first[head] = k

    cdef void unlink(self, int k) noexcept nogil:
        cdef int before = self.before[k], after = self.after[k]
        if before >= 0:
            self.after[before] = after
        else:
            self.first[-2 - before] = after
        if after >= 0:
            self.before[after] = before
        self.before[k] = -1

    cdef double threshold(self, int j) noexcept nogil:
        cdef Py_ssize_t p
        cdef double largest = 0
        for p in range(self.columns.span[j].start, end(&self.columns, j)):
            largest = max(largest, fabs(self.columns.value[p]))
        self.work += 2 * self.columns.span[j].count
        return max(SHARE * largest, DEPENDENT)

    cdef bint choose(self, int* row, int* column) noexcept nogil:
        cdef int count, k, i, j, searched = 0, size = self.size
        cdef Py_ssize_t p
        cdef double least = INFINITY, fill, limit
        for count in range(1, size + 1):
            k = self.first[count]
            while k >= 0:
                limit = self.threshold(k)
                for p in range(self.columns.span[k].start, end(&self.columns, k)):
                    i = self.columns.index[p]
                    fill = (count - 1.0) * (self.rows.span[i].count - 1)
                    if fill < least and fabs(self.columns.value[p]) >= limit:
                        least, row[0], column[0] = fill, i, k
                searched += least < INFINITY
                if searched >= SEARCHED or least <= (count - 1.0) * (count - 1):
                    return True
                k = self.after[k]
            k = self.first[size + 1 + count]
            while k >= 0:
                i = k - size
                for p in range(self.rows.span[i].start, end(&self.rows, i)):
                    j = self.rows.index[p]
                    fill = (count - 1.0) * (self.columns.span[j].count - 1)
                    if fill < least and (
                        fabs(self.columns.value[find(&self.columns, j, i)]) >= self.threshold(j)
                    ):
                        least, row[0], column[0] = fill, i, j
                searched += least < INFINITY
                if searched >= SEARCHED or least <= (count - 1.0) * count:
                    return True
                k = self.after[k]
        return least < INFINITY

    cdef double eliminate(self, int r, int c, Lists* L, Lists* U) except? -1 nogil:
        cdef Lists* columns = &self.columns
        cdef double pivot = remove(columns, c, r), above
        cdef Py_ssize_t p, q
        cdef int i, j, size = self.size, live
        self.unlink(c)
        self.unlink(size + r)
        remove(&self.rows, r, c)
        reserve(L, r, columns.span[c].count)
        # A row that changes is marked `live`, and then with a later stamp in each column it is in.
        live = self.stamp = self.stamp + 1
        for p in range(columns.span[c].start, end(columns, c)):
            i = columns.index[p]
            self.unlink(size + i)
            remove(&self.rows, i, c)
            if fabs(columns.value[p]) > TINY * fabs(pivot):
                self.multiplier[i], self.mark[i] = columns.value[p] / pivot, live
                append(L, r, i, self.multiplier[i])
        while self.rows.span[r].count:
            self.rows.span[r].count -= 1
            j = self.rows.index[end(&self.rows, r)]
            self.unlink(j)
            above = remove(columns, j, r)
            if fabs(above) > TINY:
                append(U, j, r, above)
            if fabs(above) > TINY and L.span[r].count:
                self.stamp += 1
                for p in range(columns.span[j].start, end(columns, j)):
                    i = columns.index[p]
                    if self.mark[i] >= live:
                        columns.value[p] -= above * self.multiplier[i]
                        self.mark[i] = self.stamp
                for q in range(L.span[r].start, end(L, r)):
                    if self.mark[L.index[q]] != self.stamp:
                        self.put(L.index[q], j, -above * L.value[q])
            self.work += 20 + 3 * columns.span[j].count
            self.link(j)
        for p in range(columns.span[c].start, end(columns, c)):
            self.link(size + columns.index[p])
        self.work += 40 + 20 * columns.span[c].count
        return pivot
