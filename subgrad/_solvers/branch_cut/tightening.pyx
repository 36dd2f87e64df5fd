"""Tightens the arguments of nonconvex terms by minimising and maximising each in turn."""

from libc.math cimport INFINITY, isfinite, isinf
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, ints
from subgrad._lp.program cimport LOCAL
from subgrad._solvers.branch_cut.relaxation cimport LinearRelaxation
from subgrad._solvers.branch_cut.terms cimport Role

import numpy as np


cdef int push(LinearRelaxation self, int j, int way, double* cost, double work) except -1 nogil:
    """Minimises way * z_j. False if the relaxation has no point."""
    cdef double bound
    cost[j] = way
    self.program.set_cost(cost)
    self.program.rough = False
    cost[j] = 0
    self.program.solve(self.domain.lower, self.domain.upper, INFINITY, work)
    bound = self.program.bound
    if bound == INFINITY:
        return False
    return bound == -INFINITY or (
        self.domain.tighten(j, bound if way > 0 else -INFINITY, INFINITY if way > 0 else -bound)
        and self.domain.propagate())


def tighten_arguments(LinearRelaxation self not None, double work):
    """Works at the root, for about `work`. Returns the mean share of their ranges that has gone.

    That is None if no point is below the cutoff.
    """
    cdef int j, k, n = self.n, count = 0, alive = True
    cdef double stop = self.work() + work, gain = 0, width
    arrays = np.zeros((2, n)), np.zeros(3 * n, np.int32)
    cdef double* cost = doubles(arrays[0], 2 * n)
    cdef double* true_cost = cost + n
    cdef int* column = ints(arrays[1], 3 * n)
    cdef int* reached = column + n
    cdef double level = self.level_of(self.pool.current_cutoff())
    cdef long long ticket = self.bases.save(2**30)
    memcpy(true_cost, self.program.true_cost, n * sizeof(double))
    with nogil:
        if isfinite(level):
            k = self.domain.rows.start[self.domain.m - 1]
            self.program.add(self.domain.rows.start[self.domain.m] - k, self.domain.rows.column + k,
                             self.domain.rows.entry + k, -INFINITY, level, LOCAL)
        for k in range(2):
            # The widest ranges, which are the infinite ones, go first.
            for j in range(n):
                width = self.domain.upper[j] - self.domain.lower[j]
                if self.role[j] & Role.SPATIAL and isinf(width) != k and width > (
                    1 if self.role[j] & Role.WHOLE else 1e-6
                ):
                    column[count], count = j, count + 1
        try:
            for k in range(2 * count):
                # A bound that some relaxed point reaches cannot move.
                for j in range(count):
                    reached[2 * j] |= self.z[column[j]] <= self.domain.lower[column[j]] + 1e-9
                    reached[2 * j + 1] |= self.z[column[j]] >= self.domain.upper[column[j]] - 1e-9
                if not reached[k] and alive and self.work() < stop:
                    alive = push(self, column[k >> 1], 1 - 2 * (k & 1), cost, work)
        finally:
            self.program.set_cost(true_cost)
        for k in range(count):
            j = column[k]
            width = self.domain.root_upper[j] - self.domain.root_lower[j]
            if isfinite(self.domain.upper[j] - self.domain.lower[j]):
                gain += 1 - (self.domain.upper[j] - self.domain.lower[j]) / width
        self.domain.commit()
        if not self.bases.restore(ticket):
            self.program.drop_local()
    return gain / max(count, 1) if alive else None
