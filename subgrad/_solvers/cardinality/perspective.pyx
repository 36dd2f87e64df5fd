"""Solves the perspective relaxation by an active-set Newton method.

With z minimised out, the free variables with v_j = sqrt(d_j) |w_j| above a level theta cost
v_j^2, and the others together (sum v_j)^2 / shared: a convex, piecewise quadratic function.
"""

from libc.math cimport INFINITY, copysign, fabs, fmax, fmin, isnan, sqrt

from subgrad._base.support cimport doubles
from subgrad._solvers.cardinality.relaxation cimport FREE, IN, OUT, insert, solve_definite

import numpy as np

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING
cdef double EPS = tolerances.EPS


cdef class PerspectiveRelaxation(Relaxation):
    def __init__(self, P, d, int k, b=None, double constant=0, excess=None, least=None):
        cdef Py_ssize_t j, n = len(P)
        self.allocate(n, k)
        self.constant, self.portfolio = constant, excess is not None
        b, excess, least = [np.zeros(n) if a is None else a for a in (b, excess, least)]
        self.arrays = P, d, b, excess, least
        self.P, self.d, self.b = doubles(P, n * n), doubles(d, n), doubles(b, n)
        self.excess, self.least = doubles(excess, n), doubles(least, n)
        self.sign, self.slope = self.arena.doubles(n), self.arena.doubles(n)
        self.gradient, self.root = self.arena.doubles(n), self.arena.doubles(n)
        self.step, self.work = self.arena.doubles(n), self.arena.doubles(7 * n)
        self.moving = self.arena.ints(n)
        self.places, self.matrix = self.arena.ints(n), self.arena.doubles(n * n)
        for j in range(n):
            self.root[j] = sqrt(self.d[j])
            self.spread[j] = sqrt(fabs(self.P[j * n + j]) + self.d[j])

    def minimize(self, check=None):
        """The bound and the w of the whole cube; w is None if it is infeasible."""
        lower, upper = np.zeros(self.n), np.ones(self.n)
        self.check = check
        try:
            if not self.solve(doubles(lower, self.n), doubles(upper, self.n), NULL, INFINITY):
                return INFINITY, None
        finally:
            self.check = None
        return self.bound, np.array([self.w[j] for j in range(self.n)])

    cdef int solve(self, const double* lower, const double* upper, const double* hint,
                   double cutoff) except -1 nogil:
        cdef int idle = 0, _iteration
        cdef bint settled = False
        cdef double effort = 0, before = INFINITY
        if not (self.classify(lower, upper) and self.start(hint)):
            return 0
        self.evaluate()
        for _iteration in range(100 + 10 * self.n):
            self.choose_pivots()
            if settled or self.count == 0:
                self.dualize()
                if self.bound >= cutoff:
                    return 1
                # The node cannot be pruned and the bound has nearly converged, so stop early.
                if self.count > self.k and cutoff < INFINITY and (
                    self.value - self.bound < 0.2 * (cutoff - self.value)
                ):
                    return 1
                idle = 0 if self.value < before - ROUNDING * self.magnitude**2 else idle + 1
                before = self.value
                if self.tight and self.return_price < 0:
                    self.tight = False
                elif self.enter() == 0 and (
                    idle > 1 or self.value - self.bound <= 8 * ROUNDING * self.magnitude**2
                ):
                    return 1
                if idle > 10 + self.n:
                    break
                self.choose_pivots()
            self.newton()
            settled = self.advance()
            effort += self.count * (<double>self.count * self.count + self.n)
            if effort > 1e8:
                effort = 0
                self.poll()
        self.choose_pivots()
        self.dualize()
        return 1

    cdef bint start(self, const double* hint) noexcept nogil:
        """Finds a feasible w near the hint."""
        cdef double room = 1, total = 0, base = 0, size = 0, reached = 0, share = 0
        cdef int j, top = -1, calm = -1
        cdef bint warm = hint != NULL and not isnan(hint[0])
        cdef double* w = self.w
        for j in range(self.n):
            self.floor[j] = self.least[j] if self.kind[j] == IN else 0
            w[j] = hint[j] - self.floor[j] if warm and self.kind[j] != OUT else 0
            if self.portfolio and self.kind[j] != OUT:
                w[j] = fmax(w[j], 0)
                room -= self.floor[j]
                total += w[j]
                base += self.floor[j] * self.excess[j]
                size += self.floor[j] * fabs(self.excess[j])
                if top < 0 or self.excess[j] > self.excess[top]:
                    top = j
                if calm < 0 or self.spread[j] < self.spread[calm]:
                    calm = j
        self.tight = False
        if self.portfolio:
            if top < 0 or room < -ROUNDING:
                return False
            room = fmax(room, 0)
            if base + room * self.excess[top] < -ROUNDING * (size + fabs(self.excess[top])):
                return False
            if total == 0:
                w[calm] = total = 1
            for j in range(self.n):
                w[j] *= room / total
                reached += w[j] * self.excess[j]
            # Move towards the asset of highest return until the target is met.
            if base + reached < 0:
                share = -(base + reached) / fmax(room * self.excess[top] - reached, 1e-300)
                share, self.tight = fmin(share, 1), True
                for j in range(self.n):
                    w[j] *= 1 - share
                w[top] += share * room
        self.count = 0
        for j in range(self.n):
            self.sign[j] = 0
            if w[j] != 0 or (j == top and room == 0):
                self.sign[j] = copysign(1, w[j])
                self.moving[self.count] = j
                self.count += 1
            w[j] += self.floor[j]
        return True

    cdef void evaluate(self) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        cdef int held = 0
        cdef double* slope = self.slope
        cdef double* levels = self.work
        cdef const double* row
        cdef double value = self.constant, weight, v
        self.magnitude = 0
        for j in range(n):
            slope[j] = -2 * self.b[j]
        for i in range(n):
            if self.w[i] != 0:
                weight, row = 2 * self.w[i], self.P + i * n
                for j in range(n):
                    slope[j] += weight * row[j]
                self.magnitude += self.spread[i] * fabs(self.w[i])
                if self.kind[i] == FREE:
                    insert(levels, held, self.root[i] * fabs(self.w[i]))
                    held += 1
        self.theta, self.shared = 0, self.wanted
        if held >= self.wanted > 0:
            for i in range(held - self.wanted + 1):
                self.theta += levels[i]
            self.shared, i = 1, held - self.wanted + 1
            while i < held and levels[i] * self.shared <= self.theta:
                self.theta += levels[i]
                self.shared, i = self.shared + 1, i + 1
            self.theta /= self.shared
        for j in range(n):
            v = self.root[j] * fabs(self.w[j])
            weight = fmax(v, self.theta) if self.kind[j] == FREE else v
            value += self.w[j] * (0.5 * slope[j] - self.b[j]) + v * weight
            self.gradient[j] = slope[j] + 2 * self.sign[j] * self.root[j] * weight
        self.value = value

    cdef void choose_pivots(self) noexcept nogil:
        """Picks the variables that absorb a step in the two rows, and prices the rows by them."""
        cdef int i, j, a
        cdef double best = -INFINITY, apart
        self.first = self.second = -1
        self.budget_price = self.return_price = 0
        if not self.portfolio:
            return
        for i in range(self.count):
            j = self.moving[i]
            if self.w[j] - self.floor[j] > best or i == 0:
                self.first, best = i, self.w[j] - self.floor[j]
        a, best = self.moving[self.first], 0
        if self.tight:
            for i in range(self.count):
                apart = fabs(self.excess[self.moving[i]] - self.excess[a])
                if apart > best:
                    self.second, best = i, apart
            self.tight = self.second >= 0
        if self.tight:
            j = self.moving[self.second]
            self.return_price = (
                (self.gradient[j] - self.gradient[a]) / (self.excess[j] - self.excess[a]))
        self.budget_price = self.gradient[a] - self.return_price * self.excess[a]

    cdef void dualize(self) noexcept nogil:
        """Sets `bound` by weak duality. With w'Pw replaced by its tangent plane and the rows
        dualised, the problem is separable, and the `wanted` cheapest variables are taken."""
        cdef double unit = ROUNDING + EPS * self.count, price = fmax(self.return_price, 0)
        cdef double budget = self.budget_price, total, size, g, t, error = 0
        cdef int i, j
        if self.portfolio:
            # Lowering the budget multiplier covers the rounding in all moving variables at once.
            for i in range(self.count):
                j = self.moving[i]
                if self.d[j] == 0:
                    error = fmax(error, 2 * self.spread[j] * self.magnitude
                                 + fabs(budget) + fabs(price * self.excess[j]))
            budget -= 2 * unit * error
        total = self.constant + budget
        size = fabs(self.constant) + fabs(budget) + self.magnitude**2
        for j in range(self.n):
            if self.kind[j] == OUT:
                continue
            total -= self.w[j] * (0.5 * self.slope[j] + self.b[j])
            size += 2 * fabs(self.w[j] * self.b[j])
            g = self.slope[j] - budget - price * self.excess[j]
            error = unit * (2 * self.spread[j] * self.magnitude + 2 * fabs(self.b[j])
                            + fabs(budget) + fabs(price * self.excess[j]))
            if self.portfolio:
                g -= error
                t = self.least[j]
                if g + 2 * self.d[j] * t < 0:
                    t = 1 if g + 2 * self.d[j] <= 0 else -0.5 * g / self.d[j]
                self.cost[j] = t * (self.d[j] * t + g)
            else:
                self.cost[j] = -0.25 * (fabs(g) + error)**2 / self.d[j]
        self.take_cheapest(total, size, unit)

    cdef int enter(self) noexcept nogil:
        """Lets the most promising resting variables move. Returns how many."""
        cdef double* gains = self.work
        cdef double g, level, best
        cdef int j, top, entered = 0, most = 1 + self.count // 4
        for j in range(self.n):
            gains[j] = 0
            if self.kind[j] != OUT and self.sign[j] == 0:
                level = self.theta if self.kind[j] == FREE else self.root[j] * self.floor[j]
                g = self.slope[j] if self.portfolio else -fabs(self.slope[j])
                self.gradient[j] = g = g + 2 * self.root[j] * level
                gains[j] = self.budget_price + self.return_price * self.excess[j] - g
                gains[j] -= ROUNDING * (self.spread[j] * self.magnitude + fabs(self.b[j])
                                        + fabs(self.budget_price))
        while entered < most:
            top, best = -1, 0
            for j in range(self.n):
                if gains[j] > best:
                    top, best = j, gains[j]
            if top < 0:
                break
            gains[top] = 0
            self.sign[top] = 1 if self.portfolio or self.slope[top] < 0 else -1
            self.gradient[top] *= self.sign[top]
            self.moving[self.count] = top
            self.count += 1
            entered += 1
        return entered

    cdef void newton(self) noexcept nogil:
        """The step to the minimum of the current piece, within the rows. Moving variable i by 1
        moves the first pivot by -p_i and the second by -q_i."""
        cdef Py_ssize_t i, j, m = 0, n = self.n
        cdef int u, v, a = 0, c = 0
        cdef double* p = self.work
        cdef double* q = p + n
        cdef double* along_a = q + n
        cdef double* along_c = along_a + n
        cdef double* pooled = along_c + n
        cdef double* x = pooled + n
        cdef double* own = self.cost
        cdef double* row
        cdef double share = 1 / sqrt(<double>max(self.shared, 1)), aa = 0, ac = 0, cc = 0
        cdef double left_a, left_c
        for i in range(self.count):
            u = self.moving[i]
            own[u], self.step[i] = self.d[u], 0
            if self.kind[u] == FREE and 0 < self.theta >= self.root[u] * fabs(self.w[u]):
                own[u], self.step[i] = 0, self.sign[u] * self.root[u] * share
        if self.first >= 0:
            a = c = self.moving[self.first]
            if self.second >= 0:
                c = self.moving[self.second]
            aa, ac, cc = self.P[a * n + a] + own[a], self.P[a * n + c], self.P[c * n + c] + own[c]
        for i in range(self.count):
            if i == self.first or i == self.second:
                continue
            u = self.places[m] = self.moving[i]
            p[m] = q[m] = 0
            pooled[m] = self.step[i]
            if self.second >= 0:
                q[m] = (self.excess[u] - self.excess[a]) / (self.excess[c] - self.excess[a])
                pooled[m] -= q[m] * self.step[self.second]
            if self.first >= 0:
                p[m] = 1 - q[m]
                pooled[m] -= p[m] * self.step[self.first]
            along_a[m] = self.P[a * n + u] - 0.5 * (p[m] * aa + q[m] * ac)
            along_c[m] = self.P[c * n + u] - 0.5 * (p[m] * ac + q[m] * cc)
            x[m] = -0.5 * (self.gradient[u] - p[m] * self.gradient[a] - q[m] * self.gradient[c])
            m += 1
        for i in range(m):
            u, row = self.places[i], self.matrix + i * m
            left_a, left_c = along_a[i], along_c[i]
            for j in range(i, m):
                v = self.places[j]
                row[j] = (self.P[u * n + v] + pooled[i] * pooled[j] - p[i] * along_a[j]
                          - left_a * p[j] - q[i] * along_c[j] - left_c * q[j])
            row[i] += own[u] + 8 * EPS * (self.spread[u] + fabs(p[i]) * self.spread[a]
                                          + fabs(q[i]) * self.spread[c])**2
        solve_definite(self.matrix, x, m)
        left_a = left_c = 0
        j = 0
        for i in range(self.count):
            if i != self.first and i != self.second:
                self.step[i] = x[j]
                left_a, left_c = left_a - p[j] * x[j], left_c - q[j] * x[j]
                j += 1
        if self.first >= 0:
            self.step[self.first] = left_a
        if self.second >= 0:
            self.step[self.second] = left_c

    cdef bint advance(self) noexcept nogil:
        """Takes the step as far as bounds and descent allow. Returns False if a bound ended it."""
        cdef double length = 1, reach, rate = 0, surplus = 0
        cdef double limit = self.value + ROUNDING * (self.magnitude**2 + fabs(self.constant))
        cdef double* origin = self.work + self.n
        cdef int i, j, kept = 0, blocker = -1, _halving
        for i in range(self.count):
            j = self.moving[i]
            origin[i] = self.w[j]
            rate += self.excess[j] * self.step[i]
            if self.sign[j] * self.step[i] < 0:
                reach = fabs((self.w[j] - self.floor[j]) / self.step[i])
                if reach < length:
                    length, blocker = reach, i
        if not self.tight and rate < 0:
            for j in range(self.n):
                surplus += self.excess[j] * self.w[j]
            if fmax(surplus, 0) < -rate * length:
                length, blocker = fmax(surplus, 0) / -rate, self.count
        for _halving in range(30 if length > 0 else 0):
            for i in range(self.count):
                j = self.moving[i]
                self.w[j] = origin[i] + length * self.step[i]
                if i == blocker or not self.sign[j] * (self.w[j] - self.floor[j]) > 0:
                    self.w[j] = self.floor[j]
            self.evaluate()
            if self.value <= limit:
                break
            length, blocker = 0.5 * length, -1
        if blocker == self.count:
            self.tight = True
        elif blocker >= 0:
            # With a row kept tight, dropping several at once could leave it without a pivot.
            for i in range(self.count):
                j = self.moving[i]
                if i == blocker or (self.w[j] == self.floor[j] and self.sign[j] * self.step[i] < 0
                                    and i != self.second and i != self.first):
                    self.sign[j] = 0
                else:
                    self.moving[kept] = j
                    kept += 1
            self.count = kept
        return blocker < 0
