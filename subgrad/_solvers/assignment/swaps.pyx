"""Taillard's robust tabu search over swaps, restarted near its best points. It proves nothing."""

cimport cython
from libc.math cimport INFINITY, pow
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles
from subgrad._heuristics.escort cimport Heuristic
from subgrad._linalg.dense cimport axpy, uniform
from subgrad._search.search cimport Worker
from subgrad._solvers.assignment.placing cimport Placing

import numpy as np

# A walk ends after between n and this many times n moves without a better point.
cdef double LONGEST = 50
# After this many walks without a better point than the anchor, the next starts anywhere.
cdef int FAILURES = 60


@cython.final
cdef class SwapSearch(Heuristic):
    cdef object arrays
    cdef Placing placing
    cdef int n, terms
    cdef const double* linear   # with a penalty on the cells that are not allowed
    cdef const double* F
    cdef const double* D
    cdef const double* Q        # in place of F and D, and then to be multiplied by `sign`
    cdef double sign
    cdef unsigned long long random

    cdef int* place
    cdef double* slope          # [i, j]: the cost of item i at the place of j, others unmoved
    cdef double* bend           # [i, j], for j < i: what a swap changes besides its four slopes
    cdef double* vector
    cdef double* diagonal
    cdef double* freed          # [i, a]: the move from which item i may go back to place a
    cdef double value, move
    cdef double tiny            # a change below this is rounding

    cdef int* best              # of this walk
    cdef int* anchor            # near which walks start
    cdef double best_value, anchor_value, least
    cdef double patience, stop  # the moves that a walk goes on after a better point; its last
    cdef int failures

    def __init__(self, costs, Placing placing not None, uint64_t seed):
        cdef int i, n = costs.n
        self.placing, self.n, self.random, self.sign = placing, n, seed, costs.sign
        self.terms, self.tiny = len(costs.F), 1e-13 * costs.size
        linear = np.where(costs.allowed, costs.linear, 2 * costs.size + 1e-300)
        self.arrays, self.linear = (costs, linear), doubles(linear, n * n)
        if costs.Q is not None:
            self.Q = doubles(costs.Q, <Py_ssize_t>placing.variables * placing.variables)
        elif self.terms:
            self.F, self.D = doubles(costs.F, costs.F.size), doubles(costs.D, costs.F.size)
        self.place = self.arena.ints(3 * n)
        self.best, self.anchor = self.place + n, self.place + 2 * n
        self.slope, self.bend = self.arena.doubles(n * n), self.arena.doubles(n * n)
        self.freed, self.diagonal = self.arena.doubles(n * n), self.arena.doubles(n)
        self.vector = self.arena.doubles(max(placing.variables, n) + 1)
        for i in range(n):
            self.anchor[i] = i
        self.least, self.failures = INFINITY, FAILURES
        self.restart()

    cdef inline int draw(self, int count) noexcept nogil:
        return <int>(count * uniform(&self.random))

    cdef inline const double* row(self, int i, int a) noexcept nogil:
        cdef Py_ssize_t v = self.placing.variable[i * self.n + a]
        return self.Q + v * self.placing.variables if v >= 0 else NULL

    cdef inline double entry(self, int i, int a, int j, int b) noexcept nogil:
        cdef int v = self.placing.variable[j * self.n + b]
        cdef const double* row = self.row(i, a)
        return self.sign * row[v] if row != NULL and v >= 0 else 0

    cdef double curvature(self, int i, int j) noexcept nogil:
        """d'Qd / 2 for the change d of the four cells of a swap."""
        cdef int n = self.n, a = self.place[i], b = self.place[j], r
        cdef const double* F
        cdef const double* D
        cdef double total = 0
        if self.Q != NULL:
            return (
                0.5 * (self.entry(i, a, i, a) + self.entry(j, b, j, b)
                       + self.entry(i, b, i, b) + self.entry(j, a, j, a))
                + self.entry(i, a, j, b) + self.entry(i, b, j, a) - self.entry(i, a, i, b)
                - self.entry(i, a, j, a) - self.entry(j, b, i, b) - self.entry(j, b, j, a)
            )
        for r in range(self.terms):
            F, D = self.F + r * n * n, self.D + r * n * n
            total += (F[i * n + j] + F[j * n + i]) * (D[a * n + b] + D[b * n + a])
        return 0.5 * total

    cdef void add_rows(self, int i, int a, double times) noexcept nogil:
        if self.row(i, a) != NULL:
            axpy(self.placing.variables, times * self.sign, self.row(i, a), self.vector + 1)

    cdef void gather_rows(self) noexcept nogil:
        """Adds `vector`, which has a 0 and then an entry for each variable, to the slopes."""
        cdef int i, j, n = self.n
        cdef const int* variable = self.placing.variable
        for i in range(n):
            for j in range(n):
                self.slope[i * n + j] += self.vector[1 + variable[i * n + self.place[j]]]
        memset(self.vector, 0, (self.placing.variables + 1) * sizeof(double))
        self.work += 4 * n * n

    cdef void swap(self, int u, int v) noexcept nogil:
        cdef int n = self.n, a = self.place[u], b = self.place[v], i, r
        cdef double* slope = self.slope
        cdef const double* F
        cdef const double* D
        cdef double flow
        self.value += (slope[u * n + v] + slope[v * n + u] - slope[u * n + u] - slope[v * n + v]
                       + self.bend[max(u, v) * n + min(u, v)])
        self.place[u], self.place[v] = b, a
        for i in range(n):
            slope[i * n + u], slope[i * n + v] = slope[i * n + v], slope[i * n + u]
        for r in range(self.terms):
            F, D = self.F + r * n * n, self.D + r * n * n
            for i in range(n):
                self.vector[i] = D[b * n + self.place[i]] - D[a * n + self.place[i]]
            for i in range(n):
                flow = F[u * n + i] - F[v * n + i]
                if flow != 0:
                    axpy(n, flow, self.vector, slope + i * n)
        if self.Q != NULL:
            self.add_rows(u, b, 1)
            self.add_rows(v, a, 1)
            self.add_rows(u, a, -1)
            self.add_rows(v, b, -1)
            self.gather_rows()
        for i in range(n):
            self.bend[max(u, i) * n + min(u, i)] = self.curvature(u, i)
            self.bend[max(v, i) * n + min(v, i)] = self.curvature(v, i)
        self.work += n * (20 + 0.3 * n * self.terms)

    cdef void restart(self) noexcept nogil:
        """Starts a walk at the anchor with some items swapped, and computes all anew."""
        cdef int n = self.n, i, j, r, swaps = 2 + self.draw(n // 3 + 1)
        cdef int* place = self.place
        if self.failures >= FAILURES:
            swaps, self.failures, self.anchor_value = 3 * n, 0, INFINITY
        memcpy(place, self.anchor, n * sizeof(int))
        for _ in range(swaps):
            i, j = self.draw(self.placing.items), self.draw(n)
            place[i], place[j] = place[j], place[i]
        for i in range(n):
            for j in range(n):
                self.slope[i * n + j] = self.linear[i * n + place[j]]
                self.bend[i * n + j] = self.curvature(i, j) if j < i else 0
        for r in range(self.terms):
            for j in range(n):
                for i in range(n):
                    self.vector[i] = self.D[(r * n + place[j]) * n + place[i]]
                for i in range(n):
                    axpy(n, self.F[(r * n + j) * n + i], self.vector, self.slope + i * n)
        if self.Q != NULL:
            for i in range(n):
                self.add_rows(i, place[i], 1)
            self.gather_rows()
        self.value = 0
        for i in range(n):
            self.value += 0.5 * (self.slope[i * n + i] + self.linear[i * n + place[i]])
        memset(self.freed, 0, n * n * sizeof(double))
        memcpy(self.best, place, n * sizeof(int))
        self.best_value, self.patience = self.value, n * pow(LONGEST, uniform(&self.random))
        self.stop = self.move + self.patience
        self.work += n * n * (10 + 0.3 * n)

    cdef void step(self) noexcept nogil:
        """Makes the best swap, but none that takes both items back, unless it beats the walk."""
        cdef int n = self.n, i, j, u = -1, v = -1
        cdef const double* slope = self.slope
        cdef const int* place = self.place
        cdef double change, least = INFINITY, wanted = self.best_value - self.value - self.tiny
        cdef double* diagonal = self.diagonal
        self.move += 1
        for i in range(n):
            diagonal[i] = slope[i * n + i]
            for j in range(min(i, self.placing.items)):
                change = (slope[i * n + j] + slope[j * n + i] + self.bend[i * n + j]
                          - diagonal[i] - diagonal[j])
                if change < least and (
                    change < wanted
                    or self.freed[j * n + place[i]] < self.move
                    or (self.freed[i * n + place[j]] < self.move and i < self.placing.items)
                ):
                    least, u, v = change, i, j
        self.work += 0.8 * n * n
        if u >= 0:
            self.freed[u * n + place[u]] = self.move + 2 + self.draw(n)
            self.freed[v * n + place[v]] = self.move + 2 + self.draw(n)
            self.swap(u, v)

    cdef int advance(self, Worker worker) except -1 nogil:
        cdef double end = self.work + 5e5
        cdef size_t size = self.n * sizeof(int)
        cdef bint news = self.offers == 0
        while self.work < end and self.move < self.stop:
            self.step()
            if self.value < self.best_value - self.tiny:
                memcpy(self.best, self.place, size)
                self.best_value, self.stop = self.value, self.move + self.patience
                news = True
        if news and (self.best_value < self.least - self.tiny or worker.pool.k > 1):
            self.least = min(self.least, self.best_value)
            self.offer(self.placing.point(self.best), worker)
        if self.move >= self.stop:
            self.failures += 1
            if self.best_value < self.anchor_value - self.tiny:
                self.failures = 0
            if self.best_value <= self.anchor_value + self.tiny:
                memcpy(self.anchor, self.best, size)
                self.anchor_value = self.best_value
            self.restart()
        return 0
