"""The sparse LU factors of a basis, and their update."""

from libc.math cimport fabs
from libc.stdlib cimport free
from libc.string cimport memcpy

from subgrad._lp.lists cimport (
    Span,
    add,
    add_multiple,
    append,
    clear,
    end,
    grow,
    grow_vector,
    open_vector,
    product,
    release,
    release_vector,
    remove,
    reserve,
    transpose,
)

# Smaller entries are rounding errors, and are dropped to avoid fill-in.
cdef double TINY = 1e-16
# The most exchanges, and the most new rows, between two factorisations.
cdef int UPDATES = 500, FRONT = 256


cdef extern from *:
    int __builtin_clzll(unsigned long long) noexcept nogil
    int __builtin_ctzll(unsigned long long) noexcept nogil


cdef void pack(const Vector* x, Vector* packed) noexcept nogil:
    cdef int k
    packed.count = x.count
    for k in range(x.count):
        packed.index[k], packed.value[k] = x.index[k], x.value[x.index[k]]


cdef int grow_triangle(Triangle* triangle, int rows, int places) except -1 nogil:
    grow(&triangle.diagonal, 0, rows, sizeof(double))
    grow(&triangle.rank, 0, rows, sizeof(int))
    return grow(&triangle.order, 0, places, sizeof(int))


cdef void release_triangle(Triangle* triangle) noexcept nogil:
    release(&triangle.columns)
    release(&triangle.rows)
    free(triangle.diagonal)
    free(triangle.order)
    free(triangle.rank)


cdef class Factor:
    def __cinit__(self, int n):
        self.n, self.elimination = n, Elimination()
        clear(&self.R, UPDATES)
        clear(&self.columns, n)
        grow(&self.row_of, 0, n, sizeof(int))
        grow(&self.eta_row, 0, UPDATES, sizeof(int))

    def __dealloc__(self):
        release(&self.columns)
        release(&self.R)
        release_vector(&self.spike)
        release_vector(&self.unit_row)
        free(self.basic)
        free(self.busy)
        free(self.row_of)
        free(self.eta_row)
        free(self.pending)
        release_triangle(&self.L)
        release_triangle(&self.U)

    cdef int make_room(self, int old, int new) except -1 nogil:
        cdef int i, places = FRONT + new + UPDATES
        grow(&self.row_of, self.n + old, self.n + new, sizeof(int))
        grow(&self.busy, 0, 2 * new + 1, sizeof(int))
        grow(&self.basic, old, new, sizeof(int))
        grow(&self.pending, 0, places // 64 + 1, sizeof(uint64_t))
        grow_vector(&self.spike, old, new)
        grow_vector(&self.unit_row, old, new)
        grow_triangle(&self.L, new, new)
        grow_triangle(&self.U, new, places)
        for i in range(new):
            self.L.diagonal[i] = 1
        return 0

    cdef int append_row(self, int count, const int* column, const double* entry,
                        bint valid) except -1 nogil:
        cdef int k, r, i = self.m
        for k in range(count):
            append(&self.columns, column[k], i, entry[k])
        self.m += 1
        self.basic[i], self.row_of[self.n + i] = self.n + i, i
        self.work += 6 * count
        if not (valid and self.front):
            return False
        # The row takes no part in the elimination, so it goes into U as it is.
        open_vector(&self.L.columns, i)
        open_vector(&self.L.rows, i)
        open_vector(&self.U.columns, i)
        open_vector(&self.U.rows, i)
        self.front -= 1
        self.L.order[i] = self.L.rank[i] = self.U.order[self.front] = i
        self.U.rank[i], self.U.diagonal[i] = self.front, -1
        for k in range(count):
            r = self.row_of[column[k]]
            if r >= 0:
                append(&self.U.columns, r, i, entry[k])
                append(&self.U.rows, i, r, entry[k])
        return True

    cdef void truncate(self, int first) noexcept nogil:
        cdef Lists* columns = &self.columns
        cdef int j
        for j in range(self.n if first < self.m else 0):
            while columns.span[j].count and columns.index[end(columns, j) - 1] >= first:
                columns.span[j].count -= 1
        self.m = first

    cdef int factor(self) except -1 nogil:
        cdef int n = self.n, m = self.m, size = 0, placed = 0, i, j, r = 0, c = 0
        cdef Py_ssize_t p
        cdef Lists* U = &self.U.columns
        cdef int* order = self.U.order + FRONT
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
        self.core = FRONT + placed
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
            self.L.order[i], self.L.rank[order[i]], self.U.rank[order[i]] = order[i], i, FRONT + i
        self.front, self.top = FRONT, FRONT + m
        transpose(U, m, &self.U.rows, 2)
        transpose(&self.L.columns, m, &self.L.rows, 0)
        self.busy_columns = self.busy_rows = 0
        for i in range(self.core - FRONT, m):
            self.busy[self.busy_columns] = order[i]
            self.busy_columns += self.L.columns.span[order[i]].count > 0
        for i in range(m - 1, self.core - FRONT - 1, -1):
            self.busy[self.busy_columns + self.busy_rows] = order[i]
            self.busy_rows += self.L.rows.span[order[i]].count > 0
        self.credit = self.elimination.work + 40 * m + 10 * (U.used + self.L.rows.used) + n
        self.work += self.credit
        self.elimination.work = self.updates = 0
        return dependent

    cdef void sweep(self, const Triangle* triangle, const Lists* lists, bint forward,
                    Vector* x) noexcept nogil:
        cdef uint64_t* pending = self.pending
        cdef const int* rank = triangle.rank
        cdef double* value = x.value
        cdef int words = self.top // 64 + 1, turn, word, bit, k, r, i, count = 0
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

    cdef void pass_lower(self, bint transposed, Vector* x) noexcept nogil:
        cdef const Lists* lists = &self.L.rows if transposed else &self.L.columns
        cdef const int* busy = self.busy + self.busy_columns * transposed
        cdef int k, r, count = self.busy_rows if transposed else self.busy_columns
        if count > 64 + 8 * x.count:
            self.sweep(&self.L, lists, not transposed, x)
            return
        for k in range(count):
            r = busy[k]
            if fabs(x.value[r]) > TINY:
                add_multiple(x, lists, r, -x.value[r])
                self.work += 5 + 2 * lists.span[r].count
        self.work += count + x.count
        count = 0
        for k in range(x.count):
            r = x.index[k]
            x.index[count] = r
            count += fabs(x.value[r]) > TINY
            x.value[r] = x.value[r] if fabs(x.value[r]) > TINY else 0
        x.count = count

    cdef void pass_upper(self, Vector* x) noexcept nogil:
        cdef const int* order = self.U.order
        cdef const int* rank = self.U.rank
        cdef const int* index = self.U.columns.index
        cdef const double* entry = self.U.columns.value
        cdef const Span* span = self.U.columns.span
        cdef double* value = x.value
        cdef int* found = x.index
        cdef int place, r, count = 0
        cdef Py_ssize_t p, steps = 2 * (self.top - self.front)
        cdef double times
        cdef bint kept
        for place in range(self.top - 1, self.core - 1, -1):
            r = order[place]
            # A row that has moved to the end still stands in its old place.
            if value[r] == 0 or rank[r] != place:
                continue
            if not fabs(value[r]) > TINY:
                value[r] = 0
                continue
            value[r] = times = value[r] / self.U.diagonal[r]
            found[count], count, steps = r, count + 1, steps + 6 + span[r].count
            for p in range(span[r].start, span[r].start + span[r].count):
                value[index[p]] -= times * entry[p]
        for place in range(self.front, self.core):
            r = found[count] = order[place]
            if rank[r] == place:
                kept = fabs(value[r]) > TINY
                value[r], count = -value[r] if kept else 0, count + kept
        x.count = count
        self.work += steps

    cdef void solve(self, Vector* x, bint kept) noexcept nogil:
        cdef int k
        cdef double total
        self.pass_lower(False, x)
        for k in range(self.updates):
            total = product(&self.R, k, x.value)
            if total != 0:
                add(x, self.eta_row[k], -total)
        self.credit -= self.R.used + 4 * self.updates
        self.work += self.R.used + 4 * self.updates
        if kept:
            pack(x, &self.spike)
        if 12 * max(self.density, x.count) > self.m:
            self.pass_upper(x)
        else:
            self.sweep(&self.U, &self.U.columns, False, x)
        self.density += 0.05 * (x.count - self.density)

    cdef void solve_transposed(self, Vector* x, bint kept) noexcept nogil:
        cdef int k
        self.sweep(&self.U, &self.U.rows, True, x)
        if kept:
            pack(x, &self.unit_row)
        for k in range(self.updates - 1, -1, -1):
            if x.value[self.eta_row[k]] != 0:
                add_multiple(x, &self.R, k, -x.value[self.eta_row[k]])
        self.pass_lower(True, x)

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
        self.U.order[self.top], self.U.rank[r], self.top = r, self.top, self.top + 1
        self.eta_row[eta], self.updates = r, eta + 1
        self.row_of[self.basic[r]] = -1
        self.basic[r], self.row_of[q] = q, r
        self.credit -= 0.5 * self.updates * self.spike.count
        self.work += 20 * self.spike.count
        return 0

    cdef bint is_worn(self) noexcept nogil:
        return self.updates == UPDATES or (self.credit < 0 and self.updates >= 20)
