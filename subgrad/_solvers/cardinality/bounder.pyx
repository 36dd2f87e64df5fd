"""Branch and bound on the perspective relaxation, and the value of a set of assets."""

from libc.math cimport INFINITY, fabs, fmax, fmin
from libc.string cimport memcpy

from subgrad._oracle.oracle cimport Oracle
from subgrad._search.search cimport Bounder, Worker
from subgrad._solvers.cardinality.loss cimport LossOracle
from subgrad._solvers.cardinality.perspective cimport PerspectiveRelaxation
from subgrad._solvers.cardinality.relaxation cimport FREE, IN, Relaxation
from subgrad.model.compiled cimport Model

import numpy as np

from subgrad._base import tolerances

cdef double TIE = tolerances.TIE
cdef double MIXED_FLOOR = tolerances.MIXED_FLOOR
cdef double NO_HOLDING = tolerances.DEPENDENT

cdef enum:
    ROUNDING_INTERVAL = 32  # nodes between two tries of the rounded relaxation


cdef class VarianceOracle(Oracle):
    """The least variance of a portfolio of the assets whose indicator is 1.

    It is infinite if that portfolio leaves one of them out: each portfolio then belongs to one
    set of assets, and the k best are all different.
    """

    cdef PerspectiveRelaxation exact
    cdef bint solved

    def __init__(self, PerspectiveRelaxation exact not None):
        self.exact, self.n = exact, exact.n

    cdef inline bint holds(self, int j) noexcept nogil:
        return self.exact.w[j] > NO_HOLDING or self.exact.floor[j] > 0

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef int j
        self.nfev += 1
        self.solved = self.exact.solve(x, x, NULL, INFINITY)
        values[0] = fmax(self.exact.value, 0) if self.solved else INFINITY
        for j in range(self.n):
            if x[j] != 0 and not self.holds(j):
                values[0] = INFINITY
        return 0

    cdef double shrink(self, double* x) except? -1 nogil:
        """Removes the assets that the best portfolio of x leaves out, and returns its value."""
        cdef double value
        cdef int j
        while True:
            self.evaluate(x, &value, NULL)
            if value < INFINITY or not self.solved or not self.exact.value < INFINITY:
                return value
            for j in range(self.n):
                x[j] = x[j] != 0 and self.holds(j)

    def watch(self, check):
        self.exact.check = check

    def weights(self, x):
        self.value(x)
        return np.array([self.exact.w[j] for j in range(self.n)])


cdef class PerspectiveBounder(Bounder):
    """A node is a box of indicators, and its hint is the w of its parent."""

    cdef Relaxation relaxation
    cdef VarianceOracle variance    # None for a regression
    cdef LossOracle fit             # None unless the value of a subset is found by iteration
    cdef double unheld              # the most risk in a share that counts as not held
    cdef double* point
    cdef long long visits

    def __init__(self, Model model not None, Relaxation relaxation not None, check,
                 int frontier):
        self.model, self.relaxation = model, relaxation
        self.size = self.hints = model.n
        self.frontier = frontier
        self.point = self.arena.doubles(model.n)
        relaxation.check = check
        if relaxation.portfolio:
            self.variance = model.objective
            self.unheld = NO_HOLDING * max([relaxation.spread[j] for j in range(model.n)])
        elif isinstance(model.objective, LossOracle):
            self.fit = model.objective

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef int j, top = -1, held = 0, free = 0, n = self.size
        cdef double* lower = node + 1
        cdef double* upper = lower + n
        cdef double score, best = -INFINITY, value
        cdef bint short = False, forcing = False
        if not self.relaxation.solve(lower, upper, upper + n, worker.cutoff()):
            return 0
        node[0] = fmax(node[0], self.relaxation.bound)
        if node[0] >= worker.cutoff():
            return 0
        cdef const double* w = self.relaxation.w
        memcpy(upper + n, w, n * sizeof(double))
        for j in range(n):
            if self.relaxation.kind[j] == FREE:
                free += 1
                held += w[j] != 0
                short |= 0 < w[j] < self.relaxation.least[j]
                forcing |= self.relaxation.least[j] > 0
        if not self.relaxation.portfolio and not 0 < self.relaxation.wanted < free:
            return self.decide(upper if self.relaxation.wanted else lower, node[0], worker)

        cdef bint feasible = held <= self.relaxation.wanted and not short
        if feasible or self.visits % ROUNDING_INTERVAL == 0:
            value = self.round(worker)
            if self.relaxation.portfolio and held == 0 and not forcing:
                # No set of assets in the node has a best portfolio other than this one.
                if not node[0] >= value - self.tie():
                    worker.abandon(node[0], "rounding hides the best weights for a set of assets")
                return 0
        self.visits += 1

        for j in range(n):
            if self.relaxation.kind[j] != FREE:
                continue
            score = self.relaxation.spread[j] * fabs(w[j])
            if w[j] == 0:
                score = -1 - (self.relaxation.least[j] == 0)
            elif held <= self.relaxation.wanted and w[j] < self.relaxation.least[j] > 0:
                score += self.relaxation.magnitude
            if self.bound_with(j, True) >= worker.cutoff():
                upper[j] = 0
                score = -3
            elif self.bound_with(j, False) >= worker.cutoff():
                lower[j] = 1
                score = -3
            if score > best:
                top, best = j, score
        if lower[top] == upper[top]:
            worker.push(node)
            return 0
        return worker.branch(node, top, 0, self.bound_with(top, False), self.bound_with(top, True),
                             w[top] != 0 and 2 * fabs(w[top]) >= self.relaxation.least[top])

    cdef inline double tie(self) noexcept nogil:
        """For variances near the relaxation's. The second term matters beside a riskless asset."""
        cdef double risk = self.relaxation.magnitude
        return MIXED_FLOOR * risk * risk + self.unheld * (2 * risk + self.unheld)

    cdef int decide(self, const double* subset, double bound, Worker worker) except -1 nogil:
        """Deals with the only subset of a node."""
        worker.offer(subset)
        if self.fit is not None and self.model.feasible(subset) and not self.fit.settled:
            worker.abandon(fmax(bound, self.fit.bound),
                           "rounding hides the best weights for a set of variables")
        return 0

    cdef inline double bound_with(self, int j, bint taken) noexcept nogil:
        """The bound once the indicator of the free variable j is fixed."""
        cdef double cost = self.relaxation.cost[j]
        cost = cost - self.relaxation.last_in if taken else self.relaxation.first_out - cost
        return self.relaxation.bound + fmax(cost, 0) * (1 - TIE)

    cdef double round(self, Worker worker) except? -1 nogil:
        """Offers the variables that are in with the largest free ones. Returns their value."""
        cdef double score, best, value = INFINITY, room = 1
        cdef int j, top, _pick
        for j in range(self.size):
            self.point[j] = self.relaxation.kind[j] == IN
            room -= self.relaxation.floor[j]
        for _pick in range(self.relaxation.wanted):
            top, best = -1, 0 if self.relaxation.portfolio else -1
            for j in range(self.size):
                if self.relaxation.kind[j] == FREE and self.point[j] == 0:
                    score = fabs(self.relaxation.w[j]) * fmax(self.relaxation.spread[j], 1e-100)
                    if score > best and self.relaxation.least[j] <= room + TIE:
                        top, best = j, score
            if top < 0:
                break
            self.point[top] = 1
            room -= fmin(self.relaxation.least[top], room)
        if self.relaxation.portfolio:
            value = self.variance.shrink(self.point)
            worker.offer_value(self.point, value)
        else:
            worker.offer(self.point)
        return value
