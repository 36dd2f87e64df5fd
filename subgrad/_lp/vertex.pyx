"""The state of the sparse simplex, and one pivot."""

from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy

from subgrad._base.support cimport doubles
from subgrad._lp.lists cimport (
    add,
    add_multiple,
    erase,
    find,
    grow,
    grow_vector,
    product,
    release_vector,
)

from subgrad._base import tolerances

cdef double FEASIBLE = tolerances.SIMPLEX
cdef double LEAST_WEIGHT = 1e-4


cdef inline void rate(Vertex self, int r) noexcept nogil:
    """Sets the score of a row's basic variable."""
    cdef int v = self.basis.basic[r]
    cdef double excess = max(self.lower[v] - self.x[v], self.x[v] - self.upper[v])
    self.score[r] = 0
    if excess > FEASIBLE and excess > 1e-13 * fabs(self.x[v]):
        self.score[r] = excess * excess / self.weight[v]
        if self.violated.value[r] == 0:
            add(&self.violated, r, 1)


cdef class Vertex:
    def __init__(self, cost):
        cdef int j
        self.n = self.total = len(cost)
        self.basis, self.rows, self.capacity = Factor(self.n), Matrix(), -self.n
        grow(&self.true_cost, 0, self.n, sizeof(double))
        memcpy(self.true_cost, doubles(cost, self.n), self.n * sizeof(double))
        self.make_room(16)
        for j in range(self.n):
            self.d[j] = self.cost[j] = self.true_cost[j]
            self.basis.row_of[j] = -1

    def __dealloc__(self):
        free(self.true_cost)
        free(self.x)
        free(self.d)
        free(self.weight)
        free(self.cost)
        free(self.lower)
        free(self.upper)
        free(self.score)
        release_vector(&self.alpha)
        release_vector(&self.rho)
        release_vector(&self.effect)
        release_vector(&self.spare)
        release_vector(&self.violated)

    @property
    def work(self):
        return self.basis.work

    cdef int make_room(self, int capacity) except -1 nogil:
        cdef size_t old = self.n + self.capacity, new = self.n + capacity
        cdef int rows = max(self.capacity, 0)
        grow(&self.x, old, new, sizeof(double))
        grow(&self.d, old, new, sizeof(double))
        grow(&self.weight, old, new, sizeof(double))
        grow(&self.cost, old, new, sizeof(double))
        grow(&self.lower, old, new, sizeof(double))
        grow(&self.upper, old, new, sizeof(double))
        grow(&self.score, rows, capacity, sizeof(double))
        grow_vector(&self.alpha, old, new)
        grow_vector(&self.rho, rows, capacity)
        grow_vector(&self.effect, rows, capacity)
        grow_vector(&self.spare, rows, capacity)
        grow_vector(&self.violated, rows, capacity)
        self.basis.make_room(rows, capacity)
        self.capacity, self.factored = capacity, False
        return 0

    cdef int append(self, int count, const int* column, const double* entry, double lower,
                    double upper) except -1 nogil:
        cdef int v = self.total
        if self.m == self.capacity:
            self.make_room(self.m + self.m // 2)
        self.rows.append(count, column, entry, lower, upper)
        self.factored = self.basis.append_row(count, column, entry, self.factored)
        self.x[v] = self.d[v] = self.cost[v] = self.score[self.m] = 0
        self.lower[v], self.upper[v], self.weight[v] = lower, upper, 1
        self.m, self.total = self.m + 1, v + 1
        return 0

    cdef int select(self, int first, const unsigned char* kept) except -1 nogil:
        cdef int i, j, p, v, place, to = self.n + first, basic = 0, m = self.m
        cdef int* row_of = self.basis.row_of
        self.basis.truncate(first)
        for i in range(first, m if kept != NULL else 0):
            if kept[i]:
                v, p = self.n + i, self.rows.start[i]
                place = row_of[v]
                self.basis.append_row(self.rows.start[i + 1] - p, self.rows.column + p,
                                      self.rows.entry + p, False)
                self.x[to], self.d[to], self.cost[to] = self.x[v], self.d[v], self.cost[v]
                self.lower[to], self.upper[to] = self.lower[v], self.upper[v]
                self.weight[to], row_of[to], to = self.weight[v], place, to + 1
        if kept == NULL:
            self.rows.m = first
        else:
            self.rows.select(first, kept)
        self.m, self.total, self.factored = to - self.n, to, False
        erase(&self.violated)
        # Each active row that has gone leaves a basic column too many.
        for j in range(self.n):
            basic += row_of[j] >= 0
            if basic > self.m:
                row_of[j] = -1
        return 0

    cdef void rewrite(self, int i, const double* entry, double lower, double upper) noexcept nogil:
        cdef int p, first = self.rows.start[i]
        for p in range(first, self.rows.start[i + 1]):
            self.rows.entry[p] = entry[p - first]
            self.basis.columns.value[find(&self.basis.columns, self.rows.column[p], i)] = (
                entry[p - first])
        self.rows.lower[i] = self.lower[self.n + i] = lower
        self.rows.upper[i] = self.upper[self.n + i] = upper
        self.factored = False

    cdef void add_column(self, int v, double times, Vector* out) noexcept nogil:
        if v < self.n:
            add_multiple(out, &self.basis.columns, v, times)
        else:
            add(out, v - self.n, -times)

    cdef void move(self, const Vector* change, double step) noexcept nogil:
        cdef int k, r, v
        for k in range(change.count):
            r = change.index[k]
            v = self.basis.basic[r]
            self.x[v] -= step * change.value[r]
            self.value -= step * change.value[r] * self.cost[v]
            rate(self, r)
        self.basis.work += 8 * change.count

    cdef double correct_point(self) noexcept nogil:
        cdef int i, p, v
        cdef double activity, size, term, worst = 0, value = 0
        cdef const double* x = self.x
        cdef const int* column = self.rows.column
        cdef const double* entry = self.rows.entry
        erase(&self.spare)
        for i in range(self.m):
            activity, size, v = 0, 1e-2, self.n + i
            for p in range(self.rows.start[i], self.rows.start[i + 1]):
                term = entry[p] * x[column[p]]
                activity += term
                size += fabs(term)
            if self.basis.row_of[v] >= 0:
                self.x[v] = activity
            elif not fabs(activity - x[v]) <= 1e-15 * size:
                add(&self.spare, i, activity - x[v])
                term = fabs(activity - x[v]) / size
                worst = max(worst, term) if term == term else INFINITY
        if self.spare.count:
            self.basis.solve(&self.spare, False)
            self.move(&self.spare, 1)
        for v in range(self.total if self.shifted else self.n):
            value += self.cost[v] * x[v]
        self.value = value
        for i in range(self.m):
            rate(self, i)
        self.basis.work += 2 * self.rows.start[self.m] + 8 * self.m + self.n
        return worst

    cdef void refine(self, Vector* y, int r) noexcept nogil:
        cdef int i, k, v, count, n = self.n
        cdef double largest = 0, error, worst = 0
        for k in range(y.count):
            largest = max(largest, fabs(y.value[y.index[k]]))
        erase(&self.spare)
        for i in range(self.m):
            v = self.basis.basic[i]
            error = self.cost[v] if r < 0 else i == r
            error -= product(&self.basis.columns, v, y.value) if v < n else -y.value[v - n]
            if fabs(error) > 1e-15 * largest * (not self.strict):
                add(&self.spare, i, error)
                worst = max(worst, fabs(error))
        # The solve would take entries this small for rounding.
        worst = min(worst, 1.0)
        for k in range(self.spare.count):
            self.spare.value[self.spare.index[k]] /= worst
        if self.spare.count:
            self.basis.solve_transposed(&self.spare, False)
        for k in range(self.spare.count):
            add(y, self.spare.index[k], worst * self.spare.value[self.spare.index[k]])
        # The multiplier of a row that is not active is known exactly.
        count, y.count = y.count, 0
        for k in range(count):
            i = y.index[k]
            if self.basis.row_of[n + i] >= 0:
                y.value[i] = -self.cost[n + i] if r < 0 else -(self.basis.row_of[n + i] == r)
            if fabs(y.value[i]) > 1e-200:
                y.index[y.count] = i
                y.count += 1
            else:
                y.value[i] = 0

    cdef void correct_costs(self) noexcept nogil:
        cdef int i, k, p, n = self.n
        cdef Vector* y = &self.effect
        erase(y)
        for i in range(self.m):
            if self.d[n + i] != self.cost[n + i]:
                add(y, i, self.d[n + i] - self.cost[n + i])
        self.refine(y, -1)
        memcpy(self.d, self.cost, self.total * sizeof(double))
        self.noise = 0
        for k in range(y.count):
            i = y.index[k]
            self.d[n + i] += y.value[i]
            self.noise = max(self.noise, (1e-16 if self.strict else 1e-13) * fabs(y.value[i]))
            for p in range(self.rows.start[i], self.rows.start[i + 1]):
                self.d[self.rows.column[p]] -= y.value[i] * self.rows.entry[p]
        for i in range(self.m):
            self.d[self.basis.basic[i]] = 0
        self.basis.work += self.rows.start[self.m] + 6 * self.m + n

    cdef void price(self, int r) noexcept nogil:
        cdef int i, j, k, p, count = 0
        cdef double weight = 0, times
        erase(&self.alpha)
        erase(&self.rho)
        add(&self.rho, r, 1)
        self.basis.solve_transposed(&self.rho, True)
        cdef Vector alpha = self.alpha
        cdef const int* column = self.rows.column
        cdef const double* entry = self.rows.entry
        for k in range(self.rho.count):
            i = self.rho.index[k]
            times = self.rho.value[i]
            weight += times * times
            add(&alpha, self.n + i, times)
            for p in range(self.rows.start[i], self.rows.start[i + 1]):
                add(&alpha, column[p], -times * entry[p])
            self.basis.work += 3 * (self.rows.start[i + 1] - self.rows.start[i])
        for k in range(alpha.count):
            j = alpha.index[count] = alpha.index[k]
            count += self.basis.row_of[j] < 0
            alpha.value[j] *= self.basis.row_of[j] < 0
        self.alpha.count, self.weight[self.basis.basic[r]] = count, weight

    cdef void express(self, int q) noexcept nogil:
        erase(&self.effect)
        self.add_column(q, 1, &self.effect)
        self.basis.solve(&self.effect, True)

    cdef int pivot(self, int r, int q, double bound) except -1 nogil:
        cdef int i, k, v, p = self.basis.basic[r]
        cdef double pivot = self.effect.value[r], weight = self.weight[p], share
        cdef double step = (self.x[p] - bound) / pivot, theta = self.d[q] / self.alpha.value[q]
        for k in range(self.alpha.count if theta != 0 else 0):
            v = self.alpha.index[k]
            self.d[v] -= theta * self.alpha.value[v]
        self.basis.solve(&self.rho, False)
        for k in range(self.effect.count):
            i = self.effect.index[k]
            v, share = self.basis.basic[i], self.effect.value[i] / pivot
            self.weight[v] = max(
                self.weight[v] + share * (share * weight - 2 * self.rho.value[i]), LEAST_WEIGHT
            )
        self.move(&self.effect, step)
        self.x[q] += step
        self.value += step * self.cost[q]
        self.x[p], self.d[p], self.d[q] = bound, theta, 0
        self.weight[q] = max(weight / (pivot * pivot), LEAST_WEIGHT)
        self.basis.exchange(r, q, pivot)
        rate(self, r)
        self.basis.work += 100 + 12 * self.alpha.count
        self.pivots += 1
        return 0
