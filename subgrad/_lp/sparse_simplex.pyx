"""A dual simplex with steepest edge for sparse rows, made to be solved again and again.

Nothing that it returns is trusted: its multipliers go through `dual_bound`.
"""

from libc.math cimport INFINITY, fabs, isfinite, isinf
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles
from subgrad._lp.basis cimport BasisInverse

import numpy as np

from subgrad._base import tolerances

cdef double FEASIBLE = tolerances.SIMPLEX
# How far the ratio test may push a reduced cost to the wrong side, and the least pivot.
cdef double HARRIS = 1e-12, PIVOT = 1e-9
# The share of the value that reduced costs on the wrong side may take from the bound.
cdef double NEGLIGIBLE = 1e-11
# The artificial bound for a variable whose reduced cost points to an infinite one.
cdef double FAR = 1e7


cpdef enum Outcome:
    SOLVED
    CUT_OFF
    EMPTY
    UNFINISHED
    FAILED


cdef class SparseSimplex:
    cdef BasisInverse basis
    cdef int n, total                   # columns; columns and rows
    cdef object costs, state, scratch
    cdef const double* cost
    cdef double* x                      # for each variable: its value,
    cdef double* d                      # its reduced cost,
    cdef double* weight                 # its steepest-edge weight, or 0 if that is not known,
    cdef double* lower
    cdef double* upper
    cdef double* alpha                  # its effect on the variable that leaves,
    cdef double* effect                 # and the effect on it of the one that enters
    cdef double* overlap
    cdef double noise                   # reduced costs below this are rounding
    cdef int age                        # exchanges since the inverse was built
    cdef readonly long long pivots
    cdef readonly object point, multipliers

    def __init__(self, cost, rows):
        self.n, self.costs = len(cost), cost
        self.cost, self.basis = doubles(cost, self.n), BasisInverse(self.n)
        total = self.n + len(rows.lower)
        self.load(rows, np.zeros((3, total)), np.full(total, -1, np.int32))
        memcpy(self.d, self.cost, self.n * sizeof(double))

    cdef int load(self, rows, state, places) except -1:
        cdef int m = len(rows.lower), total = self.n + m
        self.basis.load(rows, places)
        self.total, self.state, self.scratch = total, state, np.zeros(5 * total)
        self.x = doubles(state, 3 * total)
        self.d, self.weight = self.x + total, self.x + 2 * total
        self.lower = doubles(self.scratch, 5 * total)
        self.upper, self.alpha = self.lower + total, self.lower + 2 * total
        self.effect, self.overlap = self.lower + 3 * total, self.lower + 4 * total
        memcpy(self.lower + self.n, doubles(rows.lower, m), m * sizeof(double))
        memcpy(self.upper + self.n, doubles(rows.upper, m), m * sizeof(double))
        return 0

    def extend(self, rows):
        """`rows` are the present ones, and new ones after them."""
        total = self.n + len(rows.lower)
        state, places = np.zeros((3, total)), np.empty(total, np.int32)
        state[:, :self.total] = self.state
        places[:self.total], places[self.total:] = self.basis.places, -1
        self.load(rows, state, places)

    def active(self):
        return self.basis.places[self.n:] >= 0

    def shrink(self, rows, kept):
        """`rows` are the `kept` ones among the present, which include all that are active."""
        kept = np.concatenate((np.ones(self.n, bool), kept))
        self.load(rows, np.ascontiguousarray(self.state[:, kept]), self.basis.places[kept])

    @property
    def work(self):
        return self.basis.work

    cdef bint place_nonbasic(self) noexcept nogil:
        """Puts each nonbasic variable at its dual feasible bound. True if one had to move."""
        cdef int v
        cdef double end, slight = NEGLIGIBLE * fabs(self.value()) / self.n
        cdef bint moved = False
        for v in range(self.total):
            if self.basis.is_basic(v):
                continue
            if fabs(self.d[v]) > max(self.noise, slight / (self.upper[v] - self.lower[v])):
                end = self.lower[v] if self.d[v] > 0 else self.upper[v]
                if isinf(end):
                    end = min(self.upper[v], 0) - FAR if end < 0 else max(self.lower[v], 0) + FAR
            elif self.x[v] - self.lower[v] <= self.upper[v] - self.x[v]:
                end = self.lower[v] if isfinite(self.lower[v]) else 0
            else:
                end = self.upper[v]
            moved |= end != self.x[v]
            self.x[v] = end
        return moved

    cdef double correct_point(self) noexcept nogil:
        """One step of refinement on the active rows. Returns the relative error before it."""
        cdef int i, p, v, a
        cdef double activity, size, term, worst = 0
        for i in range(self.basis.m):
            activity = size = 0
            for p in range(self.basis.start[i], self.basis.start[i + 1]):
                term = self.basis.entry[p] * self.x[self.basis.column[p]]
                activity += term
                size += fabs(term)
            v, a = self.n + i, self.basis.place[self.n + i]
            if a < 0:
                self.x[v] = activity
            else:
                term = fabs(self.x[v] - activity) / (size + 1e-2)
                self.basis.right[a] = self.x[v] - activity if term > 1e-15 else 0
                worst = max(worst, term) if term == term else INFINITY
        self.basis.work += 2 * self.basis.start[self.basis.m]
        if worst > 1e-15:
            memset(self.effect, 0, self.total * sizeof(double))
            self.basis.solve(self.basis.right, self.effect)
            self.move(1)
        return worst

    cdef void move(self, double step) noexcept nogil:
        cdef int v
        for v in range(self.total):
            if self.effect[v] != 0 and self.basis.is_basic(v):
                self.x[v] += step * self.effect[v]

    cdef void combine(self, const double* y, double* out) noexcept nogil:
        """out -= A'y, over the active rows."""
        cdef int a, p, i
        for a in range(self.basis.size):
            if y[a] != 0:
                i = self.basis.active[a]
                for p in range(self.basis.start[i], self.basis.start[i + 1]):
                    out[self.basis.column[p]] -= y[a] * self.basis.entry[p]
                self.basis.work += self.basis.start[i + 1] - self.basis.start[i]

    cdef void refine(self, const double* cost, double* y, double* reduced) noexcept nogil:
        """One step of refinement of multipliers, so that basic columns have no reduced cost."""
        cdef int a, b, k, count = 0, size = self.basis.size
        cdef double largest = 0
        cdef double* error = self.basis.packed
        cdef int* support = self.basis.support
        cdef const double* line
        memcpy(reduced, cost, self.n * sizeof(double))
        self.combine(y, reduced)
        for a in range(size):
            largest = max(largest, fabs(y[a]))
        for b in range(size):
            support[count], error[count] = b, reduced[self.basis.basic[b]]
            count += fabs(error[count]) > 1e-15 * largest
        if count == 0:
            return
        for a in range(size):
            line = self.basis.inverse + a * self.n
            for k in range(count):
                y[a] += error[k] * line[support[k]]
        self.basis.work += size * count
        memcpy(reduced, cost, self.n * sizeof(double))
        self.combine(y, reduced)

    cdef void correct_costs(self) noexcept nogil:
        cdef int a
        cdef double* y = self.basis.right
        for a in range(self.basis.size):
            y[a] = self.d[self.n + self.basis.active[a]]
        self.refine(self.cost, y, self.d)
        memset(self.d + self.n, 0, self.basis.m * sizeof(double))
        self.noise = 0
        for a in range(self.basis.size):
            self.d[self.n + self.basis.active[a]] = y[a]
            self.noise = max(self.noise, 1e-13 * fabs(y[a]))

    cdef int leaving(self) noexcept nogil:
        cdef int v, best = -1
        cdef double excess, score = 0
        cdef const double* x = self.x
        cdef const double* lower = self.lower
        cdef const double* upper = self.upper
        for v in range(self.total):
            if lower[v] <= x[v] <= upper[v]:
                continue
            excess = max(lower[v] - x[v], x[v] - upper[v])
            if excess > FEASIBLE and excess > 1e-13 * fabs(self.x[v]):
                if self.weight[v] == 0:
                    self.weight[v] = self.basis.express(v)
                if excess * excess > score * self.weight[v]:
                    best, score = v, excess * excess / self.weight[v]
        return best

    cdef void leaving_row(self, int p, double* out) noexcept nogil:
        """The coefficients of variable p in the columns."""
        cdef int k
        memset(out, 0, self.total * sizeof(double))
        if p < self.n:
            out[p] = 1
        else:
            for k in range(self.basis.start[p - self.n], self.basis.start[p - self.n + 1]):
                out[self.basis.column[k]] = self.basis.entry[k]

    cdef inline int nonbasic(self, int k) noexcept nogil:
        """Candidate k to enter: the columns (basic ones have alpha = 0), then the active rows."""
        return k if k < self.n else self.n + self.basis.active[k - self.n]

    cdef int entering(self, int p, double sign) noexcept nogil:
        """Harris's ratio test, for p to move in the direction of `sign`."""
        cdef int a, k, v, best = -1, count = self.n + self.basis.size
        cdef double slope, limit = INFINITY, largest = 0
        cdef double* ratio = self.overlap
        self.leaving_row(p, self.alpha)
        self.combine(self.basis.rho, self.alpha)
        for a in range(self.basis.size):
            self.alpha[self.basis.basic[a]] = 0
            self.alpha[self.n + self.basis.active[a]] = self.basis.rho[a]
        for k in range(count):
            v = self.nonbasic(k)
            slope, ratio[v] = sign * self.alpha[v], INFINITY
            if slope > PIVOT and self.x[v] < self.upper[v]:
                if self.x[v] > self.lower[v] and self.d[v] < -HARRIS:
                    continue
            elif slope < -PIVOT and self.x[v] > self.lower[v]:
                if self.x[v] < self.upper[v] and self.d[v] > HARRIS:
                    continue
            else:
                continue
            ratio[v] = max(self.d[v] / slope, 0)
            limit = min(limit, ratio[v] + HARRIS / fabs(slope))
        for k in range(count if limit < INFINITY else 0):
            v = self.nonbasic(k)
            if ratio[v] <= limit and fabs(self.alpha[v]) > largest:
                best, largest = v, fabs(self.alpha[v])
        return best

    cdef void pivot(self, int p, int q, double end, double theta) noexcept nogil:
        cdef int k, v
        cdef double share, pivot = self.effect[p], weight = self.weight[p]
        cdef double step = (end - self.x[p]) / pivot
        memset(self.overlap, 0, self.total * sizeof(double))
        self.basis.solve(self.basis.rho, self.overlap)
        for k in range(self.n + self.basis.size if theta != 0 else 0):
            v = self.nonbasic(k)
            self.d[v] -= theta * self.alpha[v]
        for v in range(self.total):
            if self.effect[v] != 0 and self.basis.is_basic(v):
                self.x[v] += step * self.effect[v]
                if self.weight[v] != 0:
                    share = self.effect[v] / pivot
                    self.weight[v] = max(
                        self.weight[v] + share * (share * weight - 2 * self.overlap[v]), 0
                    )
        self.x[q] += step
        self.x[p], self.d[p], self.d[q] = end, theta, 0
        self.weight[q] = weight / (pivot * pivot)
        self.basis.exchange(p, q, self.effect)
        self.basis.work += 8 * self.total
        self.age += 1
        self.pivots += 1

    cdef int rebuild(self) except -1:
        self.basis.rebuild(self.effect)
        memset(self.weight, 0, self.total * sizeof(double))
        self.age = 0
        self.correct_costs()
        self.correct_costs()
        self.place_nonbasic()
        self.correct_point()
        return 0

    cdef double value(self) noexcept nogil:
        cdef int j
        cdef double total = 0
        for j in range(self.n):
            total += self.cost[j] * self.x[j]
        return total

    cdef int iterate(self, double cutoff, double stop) except -1:
        cdef int p, q, setbacks = 0
        cdef double sign, error
        self.place_nonbasic()
        self.correct_point()
        while setbacks < 8:
            p = self.leaving()
            if p < 0 or self.value() > cutoff:
                error = self.correct_point()
                self.correct_costs()
                if error > 1e-7 and self.age and self.correct_point() > 1e-12:
                    self.rebuild()
                elif self.value() > cutoff and isfinite(cutoff) and not self.place_nonbasic():
                    return CUT_OFF
                elif self.place_nonbasic() or error > 1e-11:
                    self.correct_point()
                elif self.leaving() < 0:
                    return SOLVED
                setbacks += 1
                p = self.leaving()
                if p < 0:
                    continue
            if self.basis.work > stop:
                return UNFINISHED
            sign = 1 if self.x[p] < self.lower[p] else -1
            self.weight[p] = self.basis.express(p)
            q = self.entering(p, sign)
            if q < 0:
                return self.ray(p, sign)
            self.basis.effect_of(q, self.effect)
            error = fabs(self.effect[p] - self.alpha[q])
            if not error <= 1e-7 * fabs(self.alpha[q]) and self.age:
                self.rebuild()
                setbacks += 1
            elif not error <= 1e-3 * fabs(self.alpha[q]):
                return FAILED
            else:
                self.pivot(p, q, self.lower[p] if sign > 0 else self.upper[p],
                           sign * self.overlap[q])
        return FAILED

    cdef int ray(self, int p, double sign) except -1:
        """Sets `multipliers` to the Farkas ray that shows that p cannot reach its bound."""
        cdef int a
        cdef double* y = doubles(self.multipliers, self.basis.m)
        self.leaving_row(p, self.overlap)
        self.refine(self.overlap, self.basis.rho, self.alpha)
        for a in range(self.basis.size):
            y[self.basis.active[a]] = -sign * self.basis.rho[a]
        if p >= self.n:
            y[p - self.n] = sign
        return EMPTY

    def solve(self, lower, upper, double cutoff, double work):
        """Goes on from the last basis, until the value passes `cutoff` or `work` is spent."""
        cdef int j, m = self.basis.m
        memcpy(self.lower, doubles(lower, self.n), self.n * sizeof(double))
        memcpy(self.upper, doubles(upper, self.n), self.n * sizeof(double))
        self.point, self.multipliers = np.empty(self.n), np.zeros(m)
        if self.age > 1000 + 5 * self.basis.size:
            self.rebuild()
        cdef int outcome = self.iterate(cutoff, self.basis.work + work)
        cdef double* z = doubles(self.point, self.n)
        for j in range(self.n):
            z[j] = min(max(self.x[j], self.lower[j]), self.upper[j])
        if outcome != EMPTY:
            memcpy(doubles(self.multipliers, m), self.d + self.n, m * sizeof(double))
        return outcome
