"""A bounded dual simplex for sparse rows, made to be solved again and again.

It has steepest-edge pricing and a long-step ratio test. Where a reduced cost points to an infinite
bound, or the steps stall, it shifts the costs; the primal simplex then finishes on the true ones.
Nothing that it returns is trusted: its multipliers are certified by `LinearProgram`.
"""

from libc.math cimport INFINITY, copysign, fabs, isfinite, isinf
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from subgrad._linalg.dense cimport uniform
from subgrad._lp.lists cimport erase, grow

from subgrad._base import tolerances

cdef double FEASIBLE = tolerances.SIMPLEX
# How far the ratio test may push a reduced cost to the wrong side, and the least pivot.
cdef double HARRIS = 1e-12, PIVOT = 1e-9
# The share of the value that reduced costs on the wrong side may take from the bound.
cdef double NEGLIGIBLE = 1e-11
# The size of a perturbation of the costs, relative to theirs.
cdef double PERTURBATION = 1e-7
# Shifts that add up to less than this, relative to the costs, are small.
cdef double SMALL = 1e-4
# Steps without gain before the costs are perturbed, and the most groups that one step passes.
cdef int STALL = 30, GROUPS = 200


cdef enum:
    GO_ON = -2
    INACCURATE = -3


cdef inline bint is_wrong(SparseSimplex self, int v, double slight) noexcept nogil:
    """Whether a nonbasic variable could lower the value by enough to matter."""
    cdef double room = self.x[v] - self.lower[v] if self.d[v] > 0 else self.upper[v] - self.x[v]
    return room > 0 and fabs(self.d[v]) > self.noise and fabs(self.d[v]) * room > slight


cdef inline double negligible(SparseSimplex self) noexcept nogil:
    return NEGLIGIBLE * fabs(self.value) / self.n


cdef inline bint keeps_shifts(SparseSimplex self) noexcept nogil:
    return self.rough and self.drift < SMALL * self.usual_cost


cdef inline double ratio(SparseSimplex self, int v, double sign) noexcept nogil:
    return max(self.d[v] / (sign * self.alpha.value[v]), 0.0)


cdef class SparseSimplex(Vertex):
    def __dealloc__(self):
        free(self.candidates)
        free(self.devex)

    cdef int make_room(self, int capacity) except -1 nogil:
        grow(&self.candidates, 0, self.n + capacity + 1, sizeof(int))
        grow(&self.devex, 0, self.n + capacity, sizeof(double))
        self.primal = False
        return Vertex.make_room(self, capacity)

    cdef void shift(self, int v, double reduced) noexcept nogil:
        """Changes the cost of a nonbasic variable so that it has this reduced cost."""
        self.cost[v] += reduced - self.d[v]
        self.drift = max(self.drift, fabs(self.cost[v] - (self.true_cost[v] if v < self.n else 0)))
        self.d[v], self.shifted = reduced, True

    cdef double perturbation(self, int v) noexcept nogil:
        """A small random reduced cost, of the sign that the variable's place allows."""
        cdef double size = PERTURBATION * (fabs(self.cost[v]) + self.usual_cost)
        size *= 1 + uniform(&self.random)
        return size if self.x[v] == self.lower[v] else -size if self.x[v] == self.upper[v] else 0

    cdef bint place_nonbasic(self) noexcept nogil:
        """Makes the basis dual feasible, by the choice of bounds or else by shifts.

        True if a variable had to move.
        """
        cdef int v
        cdef double before, slight = negligible(self), bound
        cdef bint moved = False
        for v in range(self.total):
            if self.basis.row_of[v] >= 0:
                continue
            before = self.x[v]
            if before != self.lower[v] and before != self.upper[v]:
                # The nearer bound, written so that a value of 1e300 cannot swallow both.
                bound = self.upper[v] if 2 * before > self.lower[v] + self.upper[v] else (
                    self.lower[v])
                self.x[v] = bound if isfinite(bound) else 0
            if is_wrong(self, v, slight):
                bound = self.lower[v] if self.d[v] > 0 else self.upper[v]
                if isinf(bound) or (self.rough and fabs(self.d[v]) < 0.1 * SMALL * self.usual_cost):
                    self.shift(v, self.perturbation(v))
                else:
                    self.x[v] = bound
            moved |= before != self.x[v]
        self.basis.work += 4 * self.total
        return moved

    cdef void restore_costs(self) noexcept nogil:
        memcpy(self.cost, self.true_cost, self.n * sizeof(double))
        memset(self.cost + self.n, 0, self.m * sizeof(double))
        self.shifted, self.stalled, self.drift = False, 0, 0
        self.correct_costs()
        self.correct_costs()

    cdef int rebuild(self) except -1 nogil:
        cdef bint repaired = self.basis.factor() > 0
        self.factored, self.primal = True, self.primal and not repaired
        erase(&self.violated)
        self.correct_costs()
        if repaired:
            self.correct_costs()
        if not self.primal:
            self.place_nonbasic()
        if self.correct_point() > 1e-9:
            self.correct_point()
        return 0

    cdef int leaving(self) noexcept nogil:
        cdef int k, r, best = -1, count = 0
        cdef double most = 0
        for k in range(self.violated.count):
            r = self.violated.index[count] = self.violated.index[k]
            count += self.score[r] > 0
            self.violated.value[r] = self.score[r] > 0
            if self.score[r] > most:
                best, most = r, self.score[r]
        self.violated.count = count
        self.basis.work += 2 * count
        return best

    cdef int entering(self, double sign, double excess) noexcept nogil:
        """The long-step ratio test, for the leaving variable to move by `excess` toward `sign`.

        Candidates are passed in groups of nearly equal ratio while flipping them leaves an excess.
        """
        cdef int* candidates = self.candidates
        cdef int k, v, count = 0, first, top, best = -1, kept = 0, groups = 0
        cdef double slope, limit, largest, size = 0
        for k in range(self.alpha.count):
            v = self.alpha.index[k]
            slope = sign * self.alpha.value[v]
            candidates[count] = v
            count += ((slope > PIVOT) & (self.x[v] < self.upper[v])
                      | (slope < -PIVOT) & (self.x[v] > self.lower[v]))
        self.passed = 0
        while self.passed < count and excess > FEASIBLE and groups < GROUPS:
            limit, largest, first, top = INFINITY, 0, self.passed, -1
            for k in range(first, count):
                v = candidates[k]
                limit = min(limit, ratio(self, v, sign) + HARRIS / fabs(self.alpha.value[v]))
            for k in range(first, count):
                v = candidates[k]
                if not ratio(self, v, sign) > limit:
                    excess -= fabs(self.alpha.value[v]) * (self.upper[v] - self.lower[v])
                    if fabs(self.alpha.value[v]) > largest:
                        top, largest = v, fabs(self.alpha.value[v])
                    candidates[k], candidates[self.passed] = candidates[self.passed], v
                    self.passed += 1
            # A longer step is not worth a far smaller pivot.
            if largest >= 0.01 * size:
                best, kept, size = top, first, max(size, min(largest, 1.0))
            self.basis.work += 8 * (count - first)
            groups += 1
        if self.passed == count and excess > FEASIBLE:
            return -1
        self.passed = kept
        return best

    cdef int check_pivot(self, int r, int q) noexcept nogil:
        """The pivot has come from both the row and the column."""
        cdef double error = fabs(1 + self.alpha.value[q] / self.effect.value[r])
        if error <= 1e-7 or (error <= 1e-3 and not self.basis.updates):
            return GO_ON
        return INACCURATE if self.basis.updates else FAILED

    cdef int dual_step(self, int r) except -1 nogil:
        cdef int p = self.basis.basic[r], q, k, v, outcome
        cdef double sign = 1 if self.x[p] < self.lower[p] else -1, other
        cdef double bound = self.lower[p] if sign > 0 else self.upper[p]
        self.price(r)
        q = self.entering(sign, fabs(bound - self.x[p]))
        if q < 0:
            self.refine(&self.rho, r)
            for k in range(self.m):
                self.rho.value[k] *= -sign
            return EMPTY
        self.express(q)
        outcome = self.check_pivot(r, q)
        if outcome != GO_ON:
            return outcome
        if self.passed:
            erase(&self.spare)
            for k in range(self.passed):
                v = self.candidates[k]
                other = self.upper[v] if self.x[v] == self.lower[v] else self.lower[v]
                self.add_column(v, other - self.x[v], &self.spare)
                self.value += self.cost[v] * (other - self.x[v])
                self.x[v] = other
            self.basis.solve(&self.spare, False)
            self.move(&self.spare, 1)
        if ratio(self, q, sign) == 0:
            self.d[q] = 0
        self.stalled = self.stalled + 1 if fabs(self.d[q]) <= HARRIS else 0
        self.pivot(r, q, bound)
        if self.stalled > STALL:
            self.stalled = 0
            for v in range(self.total):
                if self.basis.row_of[v] < 0 and self.lower[v] < self.upper[v]:
                    self.shift(v, self.d[v] + self.perturbation(v))
        return GO_ON

    cdef int improving(self) noexcept nogil:
        cdef int v, best = -1
        cdef double most = 0, slight = negligible(self)
        for v in range(self.total):
            if self.d[v] * self.d[v] > most * self.devex[v] and is_wrong(self, v, slight):
                best, most = v, self.d[v] * self.d[v] / self.devex[v]
        self.basis.work += 3 * self.total
        return best

    cdef int primal_step(self, int q) except -1 nogil:
        """Moves q downhill, by Harris's ratio test."""
        cdef double way = -copysign(1, self.d[q]), rate, room, largest = 0, bound = 0
        cdef double other = self.upper[q] if way > 0 else self.lower[q]
        cdef double limit = fabs(other - self.x[q]), own = limit
        cdef int i, k, v, r = -1, turn, outcome
        self.express(q)
        for turn in range(2):
            for k in range(self.effect.count):
                i = self.effect.index[k]
                rate, v = -way * self.effect.value[i], self.basis.basic[i]
                if not fabs(rate) > PIVOT:
                    continue
                room = self.upper[v] - self.x[v] if rate > 0 else self.x[v] - self.lower[v]
                if turn == 0:
                    limit = min(limit, (max(room, 0.0) + 0.5 * FEASIBLE) / fabs(rate))
                elif room <= limit * fabs(rate) and fabs(rate) > largest:
                    r, largest, bound = i, fabs(rate), self.upper[v] if rate > 0 else self.lower[v]
            if limit == INFINITY:
                return UNBOUNDED
        if own <= limit or r < 0:
            self.value += self.cost[q] * (other - self.x[q])
            self.move(&self.effect, other - self.x[q])
            self.x[q] = other
            return GO_ON
        self.price(r)
        outcome = self.check_pivot(r, q)
        if outcome != GO_ON:
            return outcome
        for k in range(self.alpha.count):
            v = self.alpha.index[k]
            rate = self.alpha.value[v] / self.alpha.value[q]
            self.devex[v] = min(max(self.devex[v], rate * rate * self.devex[q]), 1e8)
        self.devex[self.basis.basic[r]] = min(max(self.devex[q] / largest**2, 1.0), 1e8)
        self.pivot(r, q, bound)
        return GO_ON

    cdef int conclude(self, double cutoff) except -1 nogil:
        """No step seems to be left. Refines the solution, and says whether that is so."""
        cdef int v
        cdef double error = self.correct_point()
        if error > 1e-11 and self.correct_point() > 1e-12 and self.basis.updates:
            return INACCURATE
        cdef bint feasible = self.leaving() < 0
        if self.shifted and keeps_shifts(self) and (feasible or self.value > cutoff):
            self.correct_costs()
            return CUT_OFF if self.value > cutoff else SOLVED
        if feasible and self.shifted:
            self.restore_costs()
            self.correct_point()
        else:
            self.correct_costs()
        if self.improving() < 0:
            self.primal = False
            if self.value > cutoff and not self.shifted:
                return CUT_OFF
            return SOLVED if feasible else GO_ON
        self.primal = feasible
        for v in range(self.total):
            self.devex[v] = 1
        if not feasible and self.place_nonbasic():
            self.correct_point()
        return GO_ON

    cdef int iterate(self, double cutoff, double stop) except -1 nogil:
        cdef int k, outcome, setbacks = 0
        if not self.factored:
            self.rebuild()
        elif not self.primal:
            self.place_nonbasic()
            self.correct_point()
        while setbacks < 16:
            k = self.improving() if self.primal else self.leaving()
            if k < 0 or (self.value > cutoff and not self.primal
                         and (not self.shifted or keeps_shifts(self))):
                outcome, setbacks = self.conclude(cutoff), setbacks + 1
                cutoff = INFINITY if setbacks > 4 else cutoff
            elif self.basis.work > stop:
                return UNFINISHED
            else:
                outcome = self.primal_step(k) if self.primal else self.dual_step(k)
            if outcome >= 0:
                self.primal = False
                return outcome
            if outcome == INACCURATE or self.basis.is_worn():
                setbacks += outcome == INACCURATE
                self.rebuild()
        self.primal = False
        return FAILED

    cdef void begin(self, const double* lower, const double* upper) noexcept nogil:
        cdef int j
        cdef double total = 0
        memcpy(self.lower, lower, self.n * sizeof(double))
        memcpy(self.upper, upper, self.n * sizeof(double))
        for j in range(self.n):
            total += fabs(self.true_cost[j])
        self.usual_cost, self.primal = total / self.n if total else 1, False
        if self.shifted and self.factored and not keeps_shifts(self):
            self.restore_costs()
