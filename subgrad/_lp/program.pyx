"""A linear program that gains and loses rows. Its bounds are certified here."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, isinf
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles, now
from subgrad._lp.lists cimport end, grow
from subgrad._lp.matrix cimport Matrix
from subgrad._lp.sparse_simplex cimport Outcome
from subgrad._lp.weak_duality cimport dual_bound

import numpy as np

from subgrad._base import tolerances

cdef double REDUCED_COST = tolerances.REDUCED_COST
# The work between two looks at the clock, and the seconds between two checks of the limits.
cdef double SLICE = 1e7, CHECK_INTERVAL = 0.02
# A multiplier this small beside the largest may be rounding alone.
cdef double NOISE = 1e-12
# The rounds in which multipliers are mended.
cdef int REPAIRS = 8


cdef object copied(const double* source, int size):
    array = np.empty(size)
    memcpy(doubles(array, size), source, size * sizeof(double))
    return array


cdef void cancel(LinearProgram self, int j) noexcept nogil:
    """Shrinks the multipliers that tilt column j toward its infinite bound, until none is left."""
    cdef double r = self.reduced[j], pushing = 0, term
    cdef Py_ssize_t p, first = self.basis.columns.span[j].start
    cdef int i, turn
    for turn in range(2):
        for p in range(first, end(&self.basis.columns, j)):
            i = self.basis.columns.index[p]
            term = -self.y[i] * self.basis.columns.value[p]
            if term * r > 0 and turn == 0:
                pushing += term
            elif term * r > 0:
                self.y[i] *= 1 - r / pushing if r / pushing < 1 - 1e-9 else 0


cdef class LinearProgram(SparseSimplex):
    def __init__(self, cost, rows, check=None):
        SparseSimplex.__init__(self, cost)
        grow(&self.z, 0, self.n, sizeof(double))
        grow(&self.reduced, 0, 3 * <size_t>self.n, sizeof(double))
        self.make_room(len(rows.lower) + 16)
        self.extend(rows)
        self.base, self.check = self.m, check

    def __dealloc__(self):
        free(self.age)
        free(self.flags)
        free(self.kept)
        free(self.z)
        free(self.y)
        free(self.reduced)

    cdef int make_room(self, int capacity) except -1 nogil:
        grow(&self.age, self.m, capacity, sizeof(int))
        grow(&self.flags, self.m, capacity, 1)
        grow(&self.kept, self.m, capacity, 1)
        grow(&self.y, self.m, capacity, sizeof(double))
        return SparseSimplex.make_room(self, capacity)

    cdef int add(self, int count, const int* column, const double* entry, double lower,
                 double upper, int flags) except -1 nogil:
        self.append(count, column, entry, lower, upper)
        self.age[self.m - 1], self.flags[self.m - 1], self.y[self.m - 1] = 0, flags, 0
        return 0

    cdef int poll(self) except -1 nogil:
        if now() >= self.next_check:
            with gil:
                PyErr_CheckSignals()
                if self.check is not None:
                    self.check()
            self.next_check = now() + CHECK_INTERVAL
        return 0

    cdef int run(self, double cutoff, double work) except -1 nogil:
        cdef double stop = self.basis.work + work
        cdef long long most = self.pivots + 1000 + 10 * self.total
        cdef int j, outcome
        while True:
            self.poll()
            outcome = self.iterate(cutoff, min(self.basis.work + SLICE, stop))
            if outcome != Outcome.UNFINISHED or self.basis.work >= stop:
                break
            if self.pivots > most:
                outcome = Outcome.FAILED
                break
        for j in range(self.n):
            self.z[j] = min(max(self.x[j] if self.x[j] == self.x[j] else 0, self.lower[j]),
                            self.upper[j])
        self.outcome = outcome
        self.bound = (INFINITY if outcome == Outcome.EMPTY else
                      -INFINITY if outcome > Outcome.UNFINISHED or self.primal else self.value)
        return outcome

    cdef int estimate(self, const double* lower, const double* upper, double cutoff,
                      double work) except -1 nogil:
        self.begin(lower, upper)
        if self.run(cutoff, work) == Outcome.FAILED:
            self.reset_basis()
            self.run(cutoff, work)
        return self.outcome

    cdef int solve(self, const double* lower, const double* upper, double cutoff,
                   double work) except -1 nogil:
        cdef bint rough
        cdef int outcome = self.estimate(lower, upper, cutoff + 1e-9 * fabs(cutoff), work)
        self.certify()
        if self.shifted and outcome <= Outcome.CUT_OFF and self.bound < cutoff and not (
            self.value - self.bound < 0.01 * min(cutoff - self.value, fabs(self.value) + 1)
        ):
            rough, self.rough = self.rough, False
            try:
                outcome = self.run(cutoff + 1e-9 * fabs(cutoff), work)
            finally:
                self.rough = rough
            self.certify()
        if outcome == Outcome.CUT_OFF and self.bound < cutoff:
            outcome = self.run(INFINITY, work)
            self.certify()
        if outcome <= Outcome.EMPTY and (self.outcome == Outcome.FAILED or self.bound == -INFINITY):
            # Fresh factors give more exact multipliers, and the least reduced costs now count.
            self.strict, self.factored = True, False
            try:
                self.run(INFINITY, work)
            finally:
                self.strict = False
            self.certify()
        return self.outcome

    cdef int certify(self) except -1 nogil:
        if self.outcome == Outcome.EMPTY:
            self.excess = self.bound_by(self.rho.value, NULL)
            if self.excess > 0:
                return Outcome.EMPTY
            self.outcome = Outcome.FAILED
        self.bound = self.bound_by(self.d + self.n, self.true_cost)
        return self.outcome

    cdef double bound_by(self, const double* y, const double* cost) noexcept nogil:
        """If rounding in y tilts a column toward an infinite bound, nearby ones are tried."""
        cdef double bound = -INFINITY, largest = 0, r
        cdef int i, j, turn
        memcpy(self.y, y, self.m * sizeof(double))
        for turn in range(1 if self.outcome == Outcome.UNBOUNDED else REPAIRS):
            bound = dual_bound(self.rows, self.n, self.y, cost, self.lower, self.upper, self.z,
                               self.reduced)
            self.basis.work += 3 * self.rows.start[self.m] + 8 * self.n
            if bound > -INFINITY:
                break
            for i in range(self.m if turn == 0 else 0):
                if isinf(self.rows.lower[i] if y[i] > 0 else self.rows.upper[i]):
                    self.y[i] = 0
                largest = max(largest, fabs(self.y[i]))
            for i in range(self.m if turn == 1 else 0):
                if fabs(self.y[i]) < NOISE * largest:
                    self.y[i] = 0
            for j in range(self.n if turn != 1 else 0):
                r = self.reduced[j]
                if (isinf(self.lower[j] if r > 0 else self.upper[j])
                        and fabs(r) > REDUCED_COST * self.reduced[self.n + j]):
                    cancel(self, j)
        return bound

    cdef void grow_older(self) noexcept nogil:
        cdef int i, v
        cdef double slack
        self.calls += 1
        for i in range(self.base, self.m):
            v = self.n + i
            slack = min(self.upper[v] - self.x[v], self.x[v] - self.lower[v])
            # A tight row may be needed as soon as the point moves, so it ages slowly.
            self.age[i] = 0 if self.basis.row_of[v] < 0 else self.age[i] + (
                slack > 1e-9 or self.calls % 8 == 0)

    cdef int purge(self, int age, int few) except -1 nogil:
        cdef int i, first = self.m, count = 0
        for i in range(self.m - 1, self.base - 1, -1):
            self.kept[i] = self.age[i] <= age or self.basis.row_of[self.n + i] < 0
            if not self.kept[i]:
                first, count = i, count + 1
        return self.keep(first) if count > few else 0

    cdef int drop_local(self) except -1 nogil:
        cdef int i, first = self.m
        for i in range(self.m - 1, self.base - 1, -1):
            self.kept[i] = not self.flags[i] & LOCAL
            if not self.kept[i]:
                first = i
        return self.keep(first) if first < self.m else 0

    cdef int keep(self, int first) except -1 nogil:
        cdef int i, to = first
        for i in range(first, self.m):
            self.age[to], self.flags[to], self.y[to] = self.age[i], self.flags[i], self.y[i]
            to += self.kept[i] != 0
        return self.select(first, self.kept)

    cdef void set_cost(self, const double* cost) noexcept nogil:
        cdef int j
        memset(self.cost, 0, self.total * sizeof(double))
        memset(self.d, 0, self.total * sizeof(double))
        for j in range(self.n):
            self.true_cost[j] = self.cost[j] = cost[j] if cost != NULL else 0
        self.shifted, self.drift = False, 0
        if self.factored:
            self.correct_costs()

    cdef void reset_basis(self) noexcept nogil:
        cdef int v
        for v in range(self.total):
            self.basis.row_of[v], self.x[v], self.weight[v] = max(v - self.n, -1), 0, 1
        self.factored = self.primal = False
        self.set_cost(self.true_cost)

    def extend(self, rows, int flags=0):
        cdef Matrix new = Matrix(rows)
        cdef int i
        for i in range(new.m):
            self.add(new.start[i + 1] - new.start[i], new.column + new.start[i],
                     new.entry + new.start[i], new.lower[i], new.upper[i], flags)

    def shrink(self, kept):
        """Drops the rows after the base whose flag is not set."""
        cdef int i
        for i in range(self.m):
            self.kept[i] = bool(kept[i])
        self.keep(self.base)

    def minimize(self, lower, upper, double cutoff=INFINITY):
        """The certified bound over a box."""
        cdef const double* low = doubles(lower, self.n)
        cdef const double* high = doubles(upper, self.n)
        with nogil:
            self.solve(low, high, cutoff, INFINITY)
        return self.bound

    def pin(self):
        """Makes all present rows part of the base."""
        self.base = self.m

    def row_flags(self):
        return np.array([self.flags[i] for i in range(self.m)], np.uint8)

    @property
    def point(self):
        return copied(self.z, self.n)

    @property
    def multipliers(self):
        return copied(self.y, self.m)

    @property
    def reduced_costs(self):
        return copied(self.reduced, self.n)
