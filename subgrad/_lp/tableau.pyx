"""The linear algebra of the dual simplex: a condensed dense tableau."""

from libc.math cimport INFINITY, fabs, frexp, isinf, ldexp
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles
from subgrad._linalg.dense cimport axpy, clip, dot, padded, pivot

from subgrad._base import tolerances

# These steer the simplex and bear on no proof.
cdef double PRIMAL = 1e-10
cdef double SINGULAR = 1e-11
cdef double FEASIBILITY = tolerances.FEASIBILITY
cdef size_t SAVED_BYTES = 48 << 20


cdef class Tableau:
    def __init__(self, int rows, cost, scale, double unit, start, int slots=0):
        """Room for `rows` rows, all free so far, and for up to `slots` saved bases."""
        cdef int n = len(cost), stride = padded(rows), k
        cdef Arena arena = Arena.__new__(Arena)
        self.arena, self.n, self.m, self.stride, self.unit = arena, n, rows, stride, unit
        self.A = arena.doubles(<Py_ssize_t>rows * n)
        self.cost = arena.doubles(4 * n + stride + 4 * (n + rows))
        self.scale, self.largest, self.work = self.cost + n, self.cost + 2 * n, self.cost + 3 * n
        self.lower = self.work + n + stride
        self.upper = self.lower + n + rows
        self.limit = self.upper + n + rows
        self.tolerance = self.limit + n + rows
        self.home = arena.doubles(n)
        self.marks = arena.ints(n + rows)

        cdef size_t front = 8 + 4 * stride + padded(2 * n + rows) + padded(rows + 2 * n)
        self.size = (front + <size_t>n * stride) * sizeof(double)
        self.header = <Header*>arena.take(self.size, 1)
        self.value = <double*>self.header + 8
        self.low, self.high = self.value + stride, self.value + 2 * stride
        self.weight, self.at = self.value + 3 * stride, self.value + 4 * stride
        self.y = self.at + n
        self.basic = <int*>(self.y + n + rows)
        self.nonbasic, self.opened = self.basic + rows, self.basic + rows + n
        self.place = self.opened + n
        self.T = <double*>self.header + front
        self.slots = min(<size_t>slots, SAVED_BYTES // self.size)
        self.saved = <char*>arena.take(self.slots, self.size)

        memcpy(self.scale, doubles(scale, n), n * sizeof(double))
        cdef double* costs = doubles(cost, n)
        cdef double* first = doubles(start, n)
        for k in range(n + rows):
            self.lower[k], self.upper[k], self.limit[k] = -INFINITY, INFINITY, INFINITY
        for k in range(n):
            self.cost[k] = costs[k] / self.scale[k] / unit
            self.tolerance[k] = PRIMAL * min(self.scale[k], 1.0)
            self.home[k], self.place[k] = first[k] * self.scale[k], ~k
        self.rebuild(False)

    def set_rows(self, int first, A, lower, upper, double weight=INFINITY):
        """Fills rows from `first` on; call it before solving."""
        cdef Py_ssize_t i, count = len(A)
        if first < 0 or first + count > self.m:
            raise ValueError("the tableau has no room for these rows")
        cdef double* rows = doubles(A, count * self.n)
        cdef double* low = doubles(lower, count)
        cdef double* high = doubles(upper, count)
        for i in range(count):
            self.set_row(first + i, rows + i * self.n, low[i], high[i], weight)

    cdef void set_row(self, int i, const double* a, double low, double high,
                      double weight) noexcept nogil:
        cdef int j, q, exponent, k = self.n + i, r = self.place[self.n + i]
        cdef double* row = self.A + <Py_ssize_t>i * self.n
        cdef double largest = 0, factor, entry
        for j in range(self.n):
            row[j] = a[j] / self.scale[j]
            largest = max(largest, fabs(row[j]))
        frexp(largest, &exponent)
        factor = ldexp(1, -exponent)
        self.value[r] = 0
        for j in range(self.n):
            row[j] *= factor
            self.largest[j] = max(self.largest[j], fabs(row[j]))
            self.value[r] += row[j] * self.current(j)
        self.lower[k], self.upper[k] = low * factor, high * factor
        self.limit[k] = weight / factor / self.unit
        self.tolerance[k] = min(PRIMAL, 0.1 * FEASIBILITY * factor) + 2.0**-50

        # The row in terms of the nonbasic quantities.
        self.weight[r] = 1
        for q in range(self.header.live):
            entry = row[self.nonbasic[q]] if self.nonbasic[q] < self.n else 0
            if self.header.age:
                for j in range(self.n):
                    if row[j] != 0 and self.place[j] >= 0:
                        entry += row[j] * self.column(q)[self.place[j]]
            self.column(q)[r] = entry
            self.weight[r] += entry * entry
        self.set_range(r)

    cdef void set_range(self, int row) noexcept nogil:
        cdef int k = self.basic[row]
        # Each side of a row allows for its own rounding, whatever the other side is.
        cdef double rounding = 2.0**-50 if k >= self.n else 0
        cdef double below = self.tolerance[k] + rounding * min(fabs(self.lower[k]), 1e300)
        cdef double above = self.tolerance[k] + rounding * min(fabs(self.upper[k]), 1e300)
        self.low[row] = -INFINITY if self.y[k] > 0 else self.lower[k] - below
        self.high[row] = INFINITY if self.y[k] < 0 else self.upper[k] + above

    cdef void move(self, int column, double target) noexcept nogil:
        cdef double step = target - self.at[column]
        if step != 0:
            axpy(self.stride, step, self.column(column), self.value)
            self.header.objective += step * self.y[self.nonbasic[column]]
            self.at[column] = target

    cdef void shift(self, int row, double step) noexcept nogil:
        cdef int q
        self.y[self.basic[row]] += step
        for q in range(self.header.live):
            self.y[self.nonbasic[q]] -= step * self.column(q)[row]

    cdef void exchange(self, int row, int column) noexcept nogil:
        cdef int leaving = self.basic[row], entering = self.nonbasic[column]
        pivot(self.header.live, self.stride, row, column, self.T, self.weight)
        self.basic[row], self.nonbasic[column] = entering, leaving
        self.place[entering], self.place[leaving] = row, ~column
        self.value[row], self.at[column] = self.at[column], self.value[row]
        self.opened[column] = 0
        self.header.age += 1
        self.set_range(row)

    cdef void drop(self, int column) noexcept nogil:
        cdef int last = self.header.live - 1
        cdef int fixed = self.nonbasic[column], other = self.nonbasic[last]
        self.header.live = last
        if column != last:
            memcpy(self.column(column), self.column(last), self.stride * sizeof(double))
            self.nonbasic[column], self.nonbasic[last] = other, fixed
            self.place[other], self.place[fixed] = ~column, ~last
            self.at[column], self.at[last] = self.at[last], self.at[column]
            self.opened[column], self.opened[last] = self.opened[last], 0

    cdef void rebuild(self, bint warm) noexcept nogil:
        cdef int n = self.n, i, j, k, best
        cdef double* row
        cdef double largest
        for k in range(n + self.m):
            self.marks[k] = warm and (self.place[k] >= 0) == (k < n)
        for j in range(n):
            self.work[j] = self.current(j)
            if self.work[j] != self.lower[j] and self.work[j] != self.upper[j]:
                self.work[j] = clip(self.home[j], self.lower[j], self.upper[j])
        self.header[0] = Header(n, 0, dot(n, self.cost, self.work), 1.0)
        memcpy(self.at, self.work, n * sizeof(double))
        memcpy(self.y, self.cost, n * sizeof(double))
        memset(self.T, 0, <size_t>n * self.stride * sizeof(double))
        for j in range(n):
            self.nonbasic[j], self.place[j], self.opened[j] = j, ~j, 0
        for i in range(self.stride):
            self.value[i], self.low[i], self.high[i], self.weight[i] = 0, -INFINITY, INFINITY, 1
        for i in range(self.m):
            k, row = n + i, self.A + <Py_ssize_t>i * n
            self.basic[i], self.place[k] = k, i
            self.value[i], self.weight[i] = dot(n, row, self.at), 1 + dot(n, row, row)
            for j in range(n):
                self.column(j)[i] = row[j]
            if self.marks[k] or not warm or isinf(self.limit[k]):
                self.y[k] = 0
            elif self.y[k] != 0:
                axpy(n, -self.y[k], row, self.y)
                self.header.objective += self.y[k] * (self.lower[k] - self.value[i])
            self.set_range(i)

        for i in range(self.m):
            if not self.marks[n + i]:
                continue
            best, largest = -1, SINGULAR
            for j in range(n):
                if self.marks[j] and fabs(self.column(j)[i]) > largest:
                    best, largest = j, fabs(self.column(j)[i])
            if best < 0:
                self.rebuild(False)
                return
            self.marks[best] = False
            self.shift(i, self.y[best] / self.column(best)[i])
            self.y[best] = 0
            self.exchange(i, best)
        for j in range(n):
            k = self.nonbasic[j]
            if not isinf(self.limit[k]):
                self.y[k] = clip(self.y[k], -self.limit[k], self.limit[k])

    cdef void save(self, int slot) noexcept nogil:
        memcpy(self.saved + slot * self.size, self.header,
               <char*>self.column(self.header.live) - <char*>self.header)

    cdef void restore(self, int slot) noexcept nogil:
        cdef Header* source = <Header*>(self.saved + slot * self.size)
        memcpy(self.header, source, <char*>self.column(source.live) - <char*>self.header)
