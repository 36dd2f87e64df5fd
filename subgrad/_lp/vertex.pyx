"""The state of the sparse simplex, and one pivot."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, ints
from subgrad._lp.lists cimport add, add_multiple, erase, product

import numpy as np

from subgrad._base import tolerances

cdef double FEASIBLE = tolerances.SIMPLEX
cdef double LEAST_WEIGHT = 1e-4


cdef Vector vector(list owner, Py_ssize_t size) except *:
    owner += [np.zeros(size), np.empty(size + 1, np.int32)]
    return Vector(doubles(owner[len(owner) - 2], size), ints(owner[len(owner) - 1], size + 1), 0)


cdef class Vertex:
    def __init__(self, cost, rows):
        self.n, self.costs, self.basis = len(cost), cost, Factor(len(cost))
        self.true_cost, self.state = doubles(cost, self.n), np.zeros((4, self.n))
        self.state[1] = self.state[3] = cost
        self.places, self.total = np.full(self.n, -1, np.int32), self.n
        self.extend(rows)

    cdef int load(self, rows, state, places) except -1:
        cdef Py_ssize_t m = len(rows.lower), total = self.n + m
        self.basis.load(rows, places)
        self.rows, self.state, self.places, self.m, self.total = rows, state, places, m, total
        self.start, self.column = ints(rows.start, m + 1), ints(rows.column, len(rows.entry))
        self.entry, self.x = doubles(rows.entry, len(rows.entry)), doubles(state, 4 * total)
        self.d, self.weight, self.cost = self.x + total, self.x + 2 * total, self.x + 3 * total
        self.scratch, self.factored = [np.zeros(2 * total + m)], False
        self.lower = doubles(self.scratch[0], 2 * total + m)
        self.upper, self.score = self.lower + total, self.lower + 2 * total
        self.alpha, self.rho = vector(self.scratch, total), vector(self.scratch, m)
        self.effect, self.spare = vector(self.scratch, m), vector(self.scratch, m)
        self.violated = vector(self.scratch, m)
        memcpy(self.lower + self.n, doubles(rows.lower, m), m * sizeof(double))
        memcpy(self.upper + self.n, doubles(rows.upper, m), m * sizeof(double))
        return 0

    def extend(self, rows):
        """`rows` are the present ones, and new ones after them."""
        total = self.n + len(rows.lower)
        state, places = np.zeros((4, total)), np.zeros(total, np.int32)
        state[:, :self.total], state[2, self.total:] = self.state, 1
        places[:self.total] = self.places
        self.load(rows, state, places)

    def active(self):
        return self.places[self.n:] < 0

    def shrink(self, rows, kept):
        """`rows` are the `kept` ones among the present, which include all that are active."""
        kept = np.concatenate((np.ones(self.n, bool), kept))
        if (self.places[~kept] < 0).any():
            raise ValueError("an active row cannot be dropped")
        self.load(rows, np.ascontiguousarray(self.state[:, kept]), self.places[kept])

    @property
    def work(self):
        return self.basis.work

    cdef void add_column(self, int v, double times, Vector* out) noexcept nogil:
        if v < self.n:
            add_multiple(out, &self.basis.columns, v, times)
        else:
            add(out, v - self.n, -times)

    cdef void rate(self, int r) noexcept nogil:
        cdef int v = self.basis.basic[r]
        cdef double excess = max(self.lower[v] - self.x[v], self.x[v] - self.upper[v])
        cdef bint violated = excess > FEASIBLE and excess > 1e-13 * fabs(self.x[v])
        self.score[r] = excess * excess / self.weight[v] if violated else 0
        if violated and self.violated.value[r] == 0:
            add(&self.violated, r, 1)

    cdef void move(self, const Vector* change, double step) noexcept nogil:
        cdef int k, r, v
        for k in range(change.count):
            r = change.index[k]
            v = self.basis.basic[r]
            self.x[v] -= step * change.value[r]
            self.value -= step * change.value[r] * self.cost[v]
            self.rate(r)
        self.basis.work += 8 * change.count

    cdef double correct_point(self) noexcept nogil:
        cdef int i, p, v
        cdef double activity, size, term, worst = 0, value = 0
        cdef const double* x = self.x
        erase(&self.spare)
        for i in range(self.m):
            activity, size, v = 0, 1e-2, self.n + i
            for p in range(self.start[i], self.start[i + 1]):
                term = self.entry[p] * x[self.column[p]]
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
            self.rate(i)
        self.basis.work += 2 * self.start[self.m] + 8 * self.m + self.n
        return worst

    cdef void refine(self, Vector* y, int r) noexcept nogil:
        cdef int i, k, v, count, n = self.n
        cdef double largest = 0, error
        for k in range(y.count):
            largest = max(largest, fabs(y.value[y.index[k]]))
        erase(&self.spare)
        for i in range(self.m):
            v = self.basis.basic[i]
            error = self.cost[v] if r < 0 else i == r
            error -= product(&self.basis.columns, v, y.value) if v < n else -y.value[v - n]
            if fabs(error) > 1e-15 * largest:
                add(&self.spare, i, error)
        if self.spare.count:
            self.basis.solve_transposed(&self.spare, False)
        for k in range(self.spare.count):
            add(y, self.spare.index[k], self.spare.value[self.spare.index[k]])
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
            self.noise = max(self.noise, 1e-13 * fabs(y.value[i]))
            for p in range(self.start[i], self.start[i + 1]):
                self.d[self.column[p]] -= y.value[i] * self.entry[p]
        for i in range(self.m):
            self.d[self.basis.basic[i]] = 0
        self.basis.work += self.start[self.m] + 6 * self.m + n

    cdef void price(self, int r) noexcept nogil:
        cdef int i, j, k, p, count = 0
        cdef double weight = 0, times
        erase(&self.alpha)
        erase(&self.rho)
        add(&self.rho, r, 1)
        self.basis.solve_transposed(&self.rho, True)
        cdef Vector alpha = self.alpha
        for k in range(self.rho.count):
            i = self.rho.index[k]
            times = self.rho.value[i]
            weight += times * times
            add(&alpha, self.n + i, times)
            for p in range(self.start[i], self.start[i + 1]):
                add(&alpha, self.column[p], -times * self.entry[p])
            self.basis.work += 3 * (self.start[i + 1] - self.start[i])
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
        self.rate(r)
        self.basis.work += 100 + 12 * self.alpha.count
        self.pivots += 1
        return 0
