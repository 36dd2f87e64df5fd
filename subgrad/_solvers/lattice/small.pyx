# distutils: sources = csrc/lattice_walk.c
"""Solves a small, well-conditioned lattice problem in one call, to avoid Python's overhead.

Plain double precision will do here, with a wider allowance for rounding than a `Frame` has.
"""

from libc.math cimport INFINITY, fabs, sqrt

from subgrad._base.arena cimport Arena
from subgrad._base.support cimport doubles
from subgrad._linalg.dense cimport short_dot
from subgrad._search.pool cimport Pool
from subgrad._solvers.lattice.walk cimport (
    DONE,
    LEAF,
    Walk,
    allocate_walk,
    nearest,
    run_walk,
    set_limit,
    start_walk,
)
from subgrad.model.compiled cimport Model

import numpy as np

from subgrad._base import tolerances
from subgrad._solvers.lattice.reduction import Reduction

cdef double EPS = tolerances.EPS
cdef double COARSE = tolerances.COARSE
cdef double LARGEST_LOSS = 1e-4
cdef double LARGEST_STEP = 2.0**40      # so that sums of steps stay exact


cdef bint cholesky(double* L, int n) noexcept:
    """In place, from the lower triangle. False if a pivot has lost most of its digits."""
    cdef int i, j, k
    cdef double total
    for i in range(n):
        for j in range(i + 1):
            total = L[i * n + j]
            for k in range(j):
                total -= L[i * n + k] * L[j * n + k]
            if j == i and not 1e-10 * fabs(L[i * n + i]) + 1e-200 < total < 1e200:
                return False
            L[j * n + i] = 0
            L[i * n + j] = total / L[j * n + j] if j < i else sqrt(total)
    return True


cdef class SmallLattice:
    """The integer points of a pure model whose objective is a quadratic or a squared norm.

    `rows` is the number of the norm's rows, and 0 for a quadratic.
    """

    cdef Arena arena
    cdef Model model
    cdef object basis           # keeps `vectors` alive
    cdef int n, rows
    cdef const double* vectors
    cdef double* lengths        # of the unit vectors
    cdef double* factor         # of the reduced basis
    cdef double* point
    cdef double* x
    cdef double* gradient
    cdef double* target
    cdef Walk walk
    cdef readonly long long nodes

    def __init__(self, Model model not None, int rows):
        cdef int n = model.n
        self.model, self.n, self.rows, self.arena = model, n, rows, Arena.__new__(Arena)
        self.lengths = self.arena.doubles(n * (n + 5))
        self.point, self.x = self.lengths + n, self.lengths + 2 * n
        self.gradient, self.target = self.lengths + 3 * n, self.lengths + 4 * n
        self.factor = self.lengths + 5 * n
        allocate_walk(&self.walk, self.arena, n)

    def solve(self, Pool pool not None, long long budget, check):
        """Whether all points below the cutoff have been offered, within `budget` nodes."""
        cdef Walk* walk = &self.walk
        cdef double value, square, loss, slope = 0, far = 0, base
        cdef int j, n = self.n, event, leaves = 64 + 16 * min(pool.k, 64)
        if not self.reduce(check):
            return False
        self.aim(&value)
        for j in range(n - 1, -1, -1):
            walk.y[j] = nearest(
                walk.origin[j] - short_dot(n - j - 1, walk.y + j + 1, walk.mu + j * n + j + 1)
            )
        if not self.place(self.point):
            return False
        self.aim(&value)

        # A step of length p errs by less than loss (p^2 + slope^2) / 2, and p^2 <= 2 d + 2 square.
        loss = 4 * EPS * (self.rows + 4 * n + 12) * self.spread() ** 2
        square = short_dot(n, self.target, self.target)
        for j in range(n):
            slope = max(slope, fabs(self.gradient[j]) / self.lengths[j])
            far += fabs(self.point[j]) * self.lengths[j]
        slope += sqrt(square) + (sqrt(value) if self.rows else 0) + n * EPS * far
        base = value - square - loss * (square + slope * slope) - 2.5 * EPS * fabs(value)
        base -= 4 * (n * EPS) ** 2 * far * (far + slope)
        if not (loss < LARGEST_LOSS and fabs(base) < INFINITY):
            return False
        for j in range(n):
            if 4 * EPS * fabs(value) > COARSE * walk.weight[j]:
                return False    # values would not tell neighbours apart

        start_walk(walk)
        while True:
            set_limit(walk, (pool.current_cutoff() - base) / (1 - loss))
            event = run_walk(walk, budget)
            self.nodes, leaves = walk.nodes, leaves - 1
            if event != LEAF or leaves == 0 or not self.place(self.x):
                return event == DONE
            if self.model.feasible(self.x):
                self.model.objective.evaluate(self.x, &value, NULL)
                pool.insert(self.x, &value)

    cdef int reduce(self, check) except -1:
        """Sets up the walk on an LLL-reduced basis. 0 if the Hessian is not clearly definite."""
        cdef int i, j, n = self.n
        cdef double* hessian = self.walk.sums
        factor, identity = np.empty((n, n)), np.zeros((n, n))
        cdef double* first = doubles(factor, n * n)
        cdef double* unit = doubles(identity, n * n)
        self.model.objective.hessian(self.point, hessian)
        for i in range(n * n):
            first[i] = 0.5 * hessian[i]
        for j in range(n):
            self.lengths[j], unit[j * n + j] = sqrt(fabs(first[j * n + j])), 1
        if not cholesky(first, n):
            return 0
        reduction = Reduction(factor, identity, 0, check)
        try:
            reduction.lll()
        except OverflowError:
            return 0
        self.basis = reduction.vectors()
        self.vectors = doubles(self.basis, n * n)
        for i in range(n):
            for j in range(n):
                self.x[j] = 0.5 * short_dot(n, hessian + j * n, self.vectors + i * n)
            for j in range(i + 1):
                self.factor[i * n + j] = short_dot(n, self.x, self.vectors + j * n)
        if not cholesky(self.factor, n):
            return 0
        for j in range(n):
            self.walk.weight[j] = self.factor[j * n + j] ** 2
            self.walk.lower[j], self.walk.upper[j] = -INFINITY, INFINITY
            for i in range(j + 1, n):
                self.walk.mu[j * n + i] = self.factor[i * n + j] / self.factor[j * n + j]
        return 1

    cdef int aim(self, double* value) except -1:
        """Evaluates `point`, and sets the target as it is seen from there."""
        cdef int k, n = self.n
        cdef double total
        self.model.objective.evaluate(self.point, value, self.gradient)
        for k in range(n):
            total = 0.5 * short_dot(n, self.vectors + k * n, self.gradient)
            total += short_dot(k, self.factor + k * n, self.target)
            self.target[k] = -total / self.factor[k * n + k]
            self.walk.origin[k] = self.target[k] / self.factor[k * n + k]
        return 0

    cdef bint place(self, double* x) noexcept:
        """Sets x to `point` plus the walk's step. False if that is too long."""
        cdef int j, k, n = self.n
        cdef double term
        for j in range(n):
            x[j] = self.point[j]
            for k in range(n):
                term = self.walk.y[k] * self.vectors[k * n + j]
                if not fabs(term) < LARGEST_STEP:
                    return False
                x[j] += term
        return True

    cdef double spread(self) noexcept:
        """A bound on the sum of |x_i| lengths[i] over all terms of a step of length 1."""
        cdef int i, j, n = self.n
        cdef double* column = self.x    # of the factor's inverse
        cdef double total = 0, size
        for j in range(n):
            size = 0
            for i in range(n):
                size += fabs(self.vectors[j * n + i]) * self.lengths[i]
            for i in range(j, n):
                column[i] = (i == j) - short_dot(i - j, self.factor + i * n + j, column + j)
                column[i] /= self.factor[i * n + i]
            total += size * sqrt(short_dot(n - j, column + j, column + j))
        return total
