"""What the perspective relaxations share: the kinds of the variables, and the separable bound."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, fmax, isnan

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS


cdef class Relaxation:
    cdef int allocate(self, int n, int k) except -1:
        self.n, self.k, self.arena = n, k, Arena.__new__(Arena)
        self.least, self.spread = self.arena.doubles(n), self.arena.doubles(n)
        self.w, self.floor = self.arena.doubles(n), self.arena.doubles(n)
        self.kind, self.cost = self.arena.ints(n), self.arena.doubles(n)
        self.cheapest = self.arena.doubles(k + 1)
        return 0

    cdef int solve(self, const double* lower, const double* upper, const double* hint,
                   double cutoff) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef bint classify(self, const double* lower, const double* upper) noexcept nogil:
        cdef int j
        self.wanted = self.k
        for j in range(self.n):
            self.wanted -= lower[j] != 0
        for j in range(self.n):
            self.kind[j] = IN if lower[j] != 0 else FREE if upper[j] != 0 and self.wanted else OUT
        return self.wanted >= 0

    cdef void take_cheapest(self, double total, double size, double unit) noexcept nogil:
        cdef double* costs = self.cheapest
        cdef int j, count = 0
        for j in range(self.n):
            if self.kind[j] == OUT:
                continue
            if self.kind[j] == IN or isnan(self.cost[j]):
                total += self.cost[j]
                size += fabs(self.cost[j])
            elif self.cost[j] < 0 and (count <= self.wanted or self.cost[j] < costs[count - 1]):
                count = min(count, self.wanted)
                insert(costs, count, self.cost[j])
                count += 1
        for j in range(min(count, self.wanted)):
            total += costs[j]
            size -= costs[j]
        self.last_in = costs[self.wanted - 1] if 0 < self.wanted <= count else 0
        self.first_out = costs[self.wanted] if self.wanted < count else 0
        self.bound = -INFINITY if isnan(total - size) else total - unit * size

    cdef int poll(self) except -1 nogil:
        with gil:
            PyErr_CheckSignals()
            if self.check is not None:
                self.check()
        return 0


cdef void solve_definite(double* A, double* x, Py_ssize_t m) noexcept nogil:
    """A pivot that is zero to rounding is raised, so that the step runs along a flat direction
    until a bound stops it."""
    cdef Py_ssize_t i, j, k
    cdef double factor, total
    cdef double* top
    cdef double* row
    for i in range(m):
        A[i * m + i] += 4 * EPS * A[i * m + i] + 1e-100
        x[m + i] = EPS * fabs(A[i * m + i])
    for i in range(m):
        top = A + i * m
        top[i] = 1 / fmax(top[i], x[m + i])
        for j in range(i + 1, m):
            factor, row = top[j] * top[i], A + j * m
            x[j] -= factor * x[i]
            for k in range(j, m):
                row[k] -= factor * top[k]
    for i in range(m - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, m):
            total -= A[i * m + j] * x[j]
        x[i] = total * A[i * m + i]
