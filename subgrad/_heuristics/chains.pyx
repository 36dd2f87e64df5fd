"""Simulated annealing for binary variables under linear and quadratic rows. It proves nothing.

A move flips a variable, and then one after another that mends a row which the chain has broken.
So it swaps within a group that sums to one, or within a budget. Violations have rising prices.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log, pow
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles, ints
from subgrad._heuristics.escort cimport Heuristic
from subgrad._linalg.dense cimport uniform
from subgrad._search.search cimport Worker

# A run's first temperature is between these multiples of the usual change of the objective.
cdef double COLDEST = 0.005
cdef double HOTTEST = 0.3
# Runs grow by this factor.
cdef double GROWTH = 1.07

cdef enum:
    LONGEST = 8         # flips in a chain
    SMALL = 2000        # variables of a point that is copied at every improvement


cdef struct Change:
    int row
    double before


@cython.final
cdef class ChainAnnealer(Heuristic):
    """Reads `Polynomials`, whose row 0 is the objective."""

    cdef object polynomials
    cdef int n, m, entries
    cdef const double* corner
    cdef const int* start       # the entries of each variable, one for each row that it occurs in
    cdef const int* row
    cdef const int* variable
    cdef const double* linear
    cdef const int* row_start   # the same entries by row
    cdef const int* by_row
    cdef const int* pair_start  # the products of each variable, in the order of the other factor
    cdef const int* other
    cdef const int* other_entry
    cdef const double* weight
    cdef const double* lower
    cdef const double* upper
    cdef unsigned long long random

    cdef double* u              # the point, less the corner
    cdef double* slope          # of each entry
    cdef double* activity
    cdef double* price
    cdef int violated
    cdef double* best
    cdef double* x
    cdef double least
    cdef bint news

    cdef int chain[LONGEST]
    cdef Change* changes        # of the activities, by the chain
    cdef int changed, broken
    cdef double cost

    cdef double rise            # the usual change of the objective by a move
    cdef double hot, length, done, longest
    cdef int cursor
    cdef double warmth          # of this run: its first temperature, over `rise`,
    cdef double inflation       # the factor by which a price rises,
    cdef int most               # and the flips in a chain
    cdef bint improved

    def __init__(self, polynomials, uint64_t seed):
        cdef int n = len(polynomials.corner), m = len(polynomials.lower), k
        cdef int count = len(polynomials.row), pairs = len(polynomials.weight)
        p = self.polynomials = polynomials
        self.n, self.m, self.entries, self.random = n, m, count, seed
        self.corner, self.start = doubles(p.corner, n), ints(p.start, n + 1)
        self.row, self.variable = ints(p.row, count), ints(p.variable, count)
        self.linear, self.by_row = doubles(p.linear, count), ints(p.by_row, count)
        self.row_start, self.pair_start = ints(p.row_start, m + 1), ints(p.pair_start, n + 1)
        self.other, self.other_entry = ints(p.other, pairs), ints(p.other_entry, pairs)
        self.weight = doubles(p.weight, pairs)
        self.lower, self.upper = doubles(p.lower, m), doubles(p.upper, m)
        self.u, self.best = self.arena.doubles(n), self.arena.doubles(n)
        self.x = self.arena.doubles(n)
        self.slope = self.arena.doubles(count)
        self.activity, self.price = self.arena.doubles(m), self.arena.doubles(m)
        widest = max([self.start[k + 1] - self.start[k] for k in range(n)])
        self.changes = <Change*>self.arena.take(widest * LONGEST * LONGEST + 1, sizeof(Change))
        self.least, self.rise, self.longest = INFINITY, 1, 8

    cdef inline int draw(self, int count) noexcept nogil:
        return <int>(count * uniform(&self.random))

    cdef inline double excess(self, int r, double activity) noexcept nogil:
        return max(max(activity - self.upper[r], self.lower[r] - activity), 0.0)

    cdef void restart(self, Worker worker) noexcept nogil:
        """Starts a run, half of the time at the pool's best point, and computes all anew."""
        cdef int v, k, r
        cdef bint adopted = self.draw(2) and worker.pool.copy_best(self.x)
        # Until a point is feasible, a run may also start at either corner, or anywhere.
        cdef double ones = 0.5 * (self.draw(4) - 1) if self.least == INFINITY else -1
        memcpy(self.slope, self.linear, self.entries * sizeof(double))
        memset(self.activity, 0, self.m * sizeof(double))
        for v in range(self.n):
            if adopted:
                self.u[v] = self.x[v] - self.corner[v]
            elif ones >= 0 and self.start[v] < self.start[v + 1]:
                self.u[v] = uniform(&self.random) < ones
            if self.u[v]:
                for k in range(self.start[v], self.start[v + 1]):
                    self.activity[self.row[k]] += self.slope[k]
                self.tilt(v, 1)
        self.violated = 0
        for r in range(1, self.m):
            self.violated += self.excess(r, self.activity[r]) > 0
            self.price[r] = self.rise
        if adopted and not self.violated:
            self.least = min(self.least, self.activity[0])
        self.longest *= GROWTH
        self.done, self.length = 0, self.longest * pow(0.1, uniform(&self.random)) + 8
        # No one setting suits all models, so each run draws its own, unless the last did well.
        if not self.improved:
            self.warmth = COLDEST * pow(HOTTEST / COLDEST, uniform(&self.random))
            self.most = 3 + self.draw(2) + 4 * self.draw(2)
            self.inflation = 1 + 0.05 * pow(20, uniform(&self.random))
        self.hot, self.improved = self.rise * self.warmth, False
        self.work += 3 * (self.entries + self.m)

    cdef inline void tilt(self, int v, double step) noexcept nogil:
        cdef int k
        for k in range(self.pair_start[v], self.pair_start[v + 1]):
            self.slope[self.other_entry[k]] += step * self.weight[k]
        self.work += self.pair_start[v + 1] - self.pair_start[v]

    cdef inline void change(self, int r, double by) noexcept nogil:
        cdef double before = self.activity[r], old, new
        self.changes[self.changed], self.activity[r] = Change(r, before), before + by
        self.changed += 1
        if r == 0:
            self.cost += by
            return
        old, new = self.excess(r, before), self.excess(r, before + by)
        self.cost += self.price[r] * (new - old)
        self.broken += (new > 0) - (old > 0)

    cdef void extend(self, int length, int v) noexcept nogil:
        """Adds a flip to the chain. The point and the slopes stay as they are."""
        cdef double step = 1 - 2 * self.u[v]
        cdef int i, k, low, high, end = self.pair_start[v + 1]
        for k in range(self.start[v], self.start[v + 1]):
            self.change(self.row[k], step * self.slope[k])
        for i in range(length):
            low, high = self.pair_start[v], end
            while low < high:
                k = (low + high) >> 1
                if self.other[k] < self.chain[i]:
                    low = k + 1
                else:
                    high = k
            while low < end and self.other[low] == self.chain[i]:
                self.change(self.row[self.other_entry[low]],
                            step * (1 - 2 * self.u[self.chain[i]]) * self.weight[low])
                low += 1
        self.chain[length] = v
        self.work += 30 + 5 * (self.start[v + 1] - self.start[v]) + 20 * length

    cdef int mender(self, int length) noexcept nogil:
        """A variable whose flip helps a row that the chain has left violated, or -1."""
        cdef int i, k, r = 0, v, count, entry, place = self.draw(self.changed)
        cdef double way = 0
        for _ in range(self.changed):
            place = place - 1 if place else self.changed - 1
            r = self.changes[place].row
            if r and self.excess(r, self.activity[r]) > self.excess(r, self.changes[place].before):
                way = 1 if self.activity[r] < self.lower[r] else -1
                break
        if way == 0:
            return -1
        count = self.row_start[r + 1] - self.row_start[r]
        place = self.draw(count)
        for k in range(count):
            place = place - 1 if place else count - 1
            entry = self.by_row[self.row_start[r] + place]
            v = self.variable[entry]
            if way * (1 - 2 * self.u[v]) * self.slope[entry] > 0:
                for i in range(length):
                    if self.chain[i] == v:
                        break
                else:
                    self.work += 20 + 3 * k
                    return v
        self.work += 3 * count
        return -1

    cdef void attempt(self, int v, double temperature) noexcept nogil:
        """Takes the first part of a chain from v that Metropolis's rule accepts, if any."""
        cdef double allowed = -temperature * log(1 - uniform(&self.random))
        cdef double start = self.activity[0]
        cdef int k, length = 0, most = self.most
        self.changed, self.broken, self.cost = 0, 0, 0
        while v >= 0:
            self.extend(length, v)
            length += 1
            if self.broken <= 0 and self.activity[0] != start:
                self.rise += 0.001 * (fabs(self.activity[0] - start) - self.rise)
            if self.cost <= allowed:
                for k in range(length):
                    v = self.chain[k]
                    self.tilt(v, 1 - 2 * self.u[v])
                    self.u[v] = 1 - self.u[v]
                self.violated += self.broken
                return
            v = self.mender(length) if length < most and self.broken < most - length + 1 else -1
        for k in range(self.changed - 1, -1, -1):
            self.activity[self.changes[k].row] = self.changes[k].before

    cdef void reprice(self) noexcept nogil:
        """Violated rows get dearer. Once there is none, all get cheaper."""
        cdef int r
        for r in range(1, self.m):
            if not self.violated:
                self.price[r] = max(0.8 * self.price[r], 1e-3 * self.rise)
            elif self.excess(r, self.activity[r]) > 0:
                self.price[r] = min(self.inflation * self.price[r], 1e9 * self.rise)
        self.work += 2 * self.m

    cdef int advance(self, Worker worker) except -1 nogil:
        cdef double stop = self.work + 5e5
        cdef int v
        if self.done >= self.length:
            self.restart(worker)
        while self.work < stop and self.done < self.length:
            v, self.cursor = self.cursor, (self.cursor + 1) % self.n
            if self.start[v] < self.start[v + 1]:
                self.attempt(v, self.hot * (1 - (self.done + 1) / self.length))
            if not self.violated and self.activity[0] < self.least - 1e-9 * self.rise:
                self.least, self.news, self.improved = self.activity[0], True, True
                if self.n <= SMALL:
                    memcpy(self.best, self.u, self.n * sizeof(double))
            self.work += 2
            if self.cursor == 0:
                self.done += 1
                self.reprice()
                if self.n > SMALL and self.news and not self.violated:
                    memcpy(self.best, self.u, self.n * sizeof(double))
                    break
        if self.news and (self.n <= SMALL or (self.cursor == 0 and not self.violated)):
            for v in range(self.n):
                self.x[v] = self.corner[v] + self.best[v]
            self.news = False
            self.work += self.entries + self.pair_start[self.n]
            self.offer(self.x, worker)
        return 0
