"""Solves the linear relaxation over a box, and passes its points to the search."""

from cpython.pythread cimport WAIT_LOCK, PyThread_acquire_lock, PyThread_release_lock
from libc.math cimport INFINITY, fabs, floor, isfinite, isinf
from libc.string cimport memcpy

from subgrad._base.support cimport doubles
from subgrad._linalg.dense cimport clip
from subgrad._lp.sparse_simplex cimport Outcome
from subgrad._search.search cimport Bounder
from subgrad._solvers.branch_cut.terms cimport Role, Slot, value_of

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING
cdef double INTEGRALITY = tolerances.INTEGRALITY
cdef double MIXED_FLOOR = tolerances.MIXED_FLOOR
# An unbounded program is solved in ever larger boxes, up to this radius.
cdef double FARTHEST = 1e11


cdef int solve_in_box(LinearRelaxation self, double work) except -1 nogil:
    """Finds a far point of an unbounded program, at which planes may close it."""
    cdef double* upper = self.box + self.n
    cdef double centre, reach
    cdef int j, t, turn
    while self.radius < FARTHEST:
        self.radius *= 2
        for turn in range(2):
            for j in range(self.n):
                centre = clip(0, self.domain.lower[j], self.domain.upper[j])
                self.box[j] = max(self.domain.lower[j], centre - self.radius)
                upper[j] = min(self.domain.upper[j], centre + self.radius)
            # The result of a term must be able to follow its arguments.
            reach = self.radius**1.5 if turn else INFINITY
            for t in range(self.terms.count):
                j = self.terms.term[t].slot.column
                if j >= 0:
                    centre = clip(0, self.domain.lower[j], self.domain.upper[j])
                    self.box[j] = max(self.domain.lower[j], centre - reach)
                    upper[j] = min(self.domain.upper[j], centre + reach)
            if self.program.estimate(self.box, upper, INFINITY, work) != Outcome.UNBOUNDED:
                break
        if self.program.outcome != Outcome.EMPTY:
            break
    return 0


cdef double twin_value(LinearRelaxation self) noexcept nogil:
    """The value of the pool's point that has the integers of `x`; inf if there is none."""
    cdef const double* entry
    cdef double value = INFINITY
    cdef int i, j
    PyThread_acquire_lock(self.pool.lock, WAIT_LOCK)
    for i in range(self.pool.count):
        entry = self.pool.entries + <size_t>i * (self.pool.n + 1)
        for j in range(self.pool.n):
            if self.model.integer[j] and entry[1 + j] != self.x[j]:
                break
        else:
            value = entry[0]
    PyThread_release_lock(self.pool.lock)
    return value


cdef class LinearRelaxation:
    def __init__(self, form, Model model not None, Pool pool not None, check=None):
        cdef Bounder idle = Bounder()
        cdef const Slot* slot
        cdef int j
        self.arena, self.form, self.model, self.pool = Arena.__new__(Arena), form, model, pool
        idle.model, self.n = model, len(form.cost)
        self.judge, self.terms = Worker(idle, pool), TermTable(form, model)
        self.domain, self.role = NodeDomain(form, self.terms), self.terms.role
        self.program = LinearProgram(form.cost, form.rows, check)
        self.bases = Bases(self.program)
        self.planes = Planes(form, self.domain, self.program)
        self.constant, self.worth, self.radius = form.constant, form.worth, 1
        self.highest, self.form_rows = -INFINITY, len(form.rows.lower) - form.active_cuts
        self.nonconvex, self.z = not form.terms[:, 3].all(), self.program.z
        self.integers, self.fractional = self.arena.ints(self.n), self.arena.ints(self.n)
        self.origin, self.x = self.arena.ints(self.n), self.arena.doubles(model.n)
        self.box = self.arena.doubles(2 * self.n)
        for j in range(self.n):
            self.integers[self.integer_count], self.origin[j] = j, -1
            self.integer_count += self.role[j] & Role.INTEGER != 0
        for j in range(model.n):
            slot = self.terms.slot + j
            if slot.column >= 0 and slot.scale == 1 and slot.shift == 0:
                self.origin[slot.column] = j

    cdef double cutoff(self) noexcept nogil:
        cdef double cutoff = self.pool.current_cutoff(), twin
        if isinf(self.constant):
            return INFINITY
        if self.model.pure or (self.pool.k == 1 and self.pool.gap >= MIXED_FLOOR):
            return cutoff
        # The pool keeps one point for these integers, which is done with once it is near the best.
        if self.is_fixed():
            self.set_point(self.domain.lower)
            twin = twin_value(self)
            if twin < INFINITY:
                twin -= max(max(self.pool.gap_at(twin), MIXED_FLOOR) * fabs(twin), self.pool.slack)
            cutoff = min(cutoff, twin)
        return cutoff

    cdef double level_of(self, double bound) noexcept nogil:
        if isinf(bound) or isinf(self.constant):
            return INFINITY if isinf(self.constant) else bound
        # A little beyond, so that rounding cannot bring the bound back below the cutoff.
        return (bound - self.constant + ROUNDING * (fabs(bound) + fabs(self.constant))) / self.worth

    cdef int propagate(self) except -1 nogil:
        self.domain.set_cutoff(self.level_of(self.pool.current_cutoff()))
        return self.domain.propagate()

    cdef int solve(self, bint certain, double work) except -1 nogil:
        cdef double cutoff = self.cutoff(), before = self.program.basis.work
        if certain:
            self.program.solve(self.domain.lower, self.domain.upper, self.level_of(cutoff), work)
        else:
            self.program.estimate(self.domain.lower, self.domain.upper, self.level_of(cutoff), work)
        self.bound, self.level = self.program.bound, self.program.value
        self.solves += 1
        self.solve_work += self.program.basis.work - before
        if self.program.outcome == Outcome.UNBOUNDED:
            solve_in_box(self, work)
            self.bound = self.level = -INFINITY
        elif not isinf(self.bound):
            self.bound = self.bound * self.worth + self.constant - 2 * EPS * fabs(self.constant)
        return self.bound < cutoff

    cdef int fix_by_reduced_costs(self) except -1 nogil:
        cdef double room = self.level_of(self.pool.current_cutoff()) - self.program.bound
        cdef double* lower = self.domain.lower
        cdef double* upper = self.domain.upper
        cdef const double* r = self.program.reduced
        cdef double step
        cdef int j, top = self.domain.top
        if isinf(self.bound) or isinf(room):
            return True
        room = max(room, 0.0) * (1 + 1e-9) + ROUNDING * fabs(self.program.bound)
        for j in range(self.n):
            if r[j] != 0 and fabs(r[j]) * (upper[j] - lower[j]) > room:
                step = room / r[j]
                step += lower[j] if r[j] > 0 else upper[j]
                if not (self.domain.tighten(j, -INFINITY, step + 2 * EPS * fabs(step)) if r[j] > 0
                        else self.domain.tighten(j, step - 2 * EPS * fabs(step), INFINITY)):
                    return False
        self.domain.work += 2 * self.n
        return self.domain.top == top or self.propagate()

    cdef bint holds_point(self) noexcept nogil:
        cdef int j
        for j in range(self.n):
            if not self.domain.lower[j] - 1e-7 <= self.z[j] <= self.domain.upper[j] + 1e-7:
                return False
        return True

    cdef int list_fractional(self) noexcept nogil:
        cdef int j, k, count = 0
        for k in range(self.integer_count):
            j = self.fractional[count] = self.integers[k]
            count += (fabs(self.z[j] - floor(self.z[j] + 0.5)) > INTEGRALITY
                      and self.domain.lower[j] < self.z[j] < self.domain.upper[j])
        return count

    cdef bint is_fixed(self) noexcept nogil:
        cdef int j, column
        for j in range(self.model.n):
            column = self.terms.slot[j].column
            if self.model.integer[j] and column >= 0 and (
                self.domain.lower[column] < self.domain.upper[column]
            ):
                return False
        return True

    cdef void set_point(self, const double* z) noexcept nogil:
        cdef double value
        cdef int j
        for j in range(self.model.n):
            value = value_of(self.terms.slot + j, z)
            if self.model.integer[j]:
                value = floor(value + 0.5)
            self.x[j] = clip(value, self.model.lower[j], self.model.upper[j]) + 0.0

    cdef int offer(self, const double* z) except -1 nogil:
        self.set_point(z)
        self.domain.work += 20 * self.model.n + 50 * self.terms.count
        return self.judge.offer(self.x)

    cdef int converge(self, bint certain, double work) except -1 nogil:
        cdef double stop = self.work() + work, best = -INFINITY
        cdef long long pivots = -1
        cdef int alive = True
        self.program.rough = False
        if not certain:
            self.idle, self.highest = 0, -INFINITY
        while self.idle < 50 + self.n and self.work() < stop:
            alive = self.solve(certain, INFINITY if certain else work)
            best = max(best, self.bound)
            if not alive:
                break
            self.idle = 0 if self.level > self.highest + 1e-10 * fabs(self.level) else self.idle + 1
            self.idle += 10**6 * (self.program.pivots == pivots and isfinite(self.level))
            self.highest, pivots = max(self.highest, self.level), self.program.pivots
            if self.offer(self.z) and isinf(self.constant):
                break
            alive = best < self.cutoff()
            self.program.grow_older()
            if not (alive and (self.planes.separate(self.z, 0) or self.level == -INFINITY)):
                break
            self.program.purge(10 + self.terms.widest, 20 + self.terms.count // 4)
        self.bound = best
        return alive

    def bound_root(self, double least=-1):
        """Solves at the root, after adding the planes that cut by `least`, if that is given.

        Returns the number of planes, or -1 if the root is done with.
        """
        cdef int count = 0, alive
        with nogil:
            self.program.rough = True
            if least >= 0:
                count = self.planes.separate(self.z, least)
            alive = self.propagate() and self.solve(True, INFINITY) and self.fix_by_reduced_costs()
            if alive and not self.holds_point():
                alive = self.solve(True, INFINITY)
            self.domain.commit()
            self.program.grow_older()
            self.program.purge(2, 10 + self.program.m // 16)
        return count if alive else -1

    def settle(self, double work):
        """Works on a convex problem whose integers are fixed. Returns whether it has ended."""
        cdef double stop = self.work() + work
        cdef int alive
        with nogil:
            alive = self.converge(True, work)
        return not alive or self.work() < stop

    def set_box(self, lower, upper):
        """Replaces the bounds of the columns, but not those of the root. Nothing is propagated."""
        memcpy(self.domain.lower, doubles(lower, self.n), self.n * sizeof(double))
        memcpy(self.domain.upper, doubles(upper, self.n), self.n * sizeof(double))

    @property
    def fractionals(self):
        return self.list_fractional()

    @property
    def spent(self):
        return self.work()

    @property
    def target(self):
        return self.cutoff()
