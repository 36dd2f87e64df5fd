"""Dives and the feasibility pump."""

from libc.math cimport INFINITY, fabs, floor, isinf, sqrt
from libc.string cimport memcpy

from subgrad._linalg.dense cimport clip, uniform
from subgrad._lp.sparse_simplex cimport Outcome

cdef enum:
    LOCKS, GUIDED, PSEUDO_COST, UPWARD, FRACTION, RANDOM

# The rounds of the pump, and the dead ends from which a dive turns back.
cdef int PUMPS = 60, SETBACKS = 10


cdef double rate(Dives self, int rule, int j, bint* up) noexcept nogil:
    """The column with the least rate is rounded first, in the direction `up`."""
    cdef double z = self.relaxation.z[j], part = z - floor(z), below, above
    cdef int origin = self.relaxation.origin[j]
    cdef double noise = 1 + 0.2 * uniform(&self.random)
    up[0] = part > 0.5
    if rule == GUIDED and origin >= 0:
        up[0] = self.best[origin] > z
    elif rule == UPWARD:
        up[0] = True
    elif rule == RANDOM:
        up[0] = uniform(&self.random) < part
        return uniform(&self.random)
    elif rule == LOCKS:
        below, above = self.locks[2 * j], self.locks[2 * j + 1]
        up[0] = above < below or (above == below and part > 0.5)
        # A column that can be rounded freely can wait.
        return (min(below, above) or 1e3) + (1 - part if up[0] else part) * noise
    elif rule == PSEUDO_COST:
        below = self.branching.expected(j, 0) * part + 1e-9
        above = self.branching.expected(j, 1) * (1 - part) + 1e-9
        up[0] = part > 0.7 or (part > 0.3 and above < below)
        return noise * (sqrt(1 - part) * above / below if up[0] else sqrt(part) * below / above)
    return (1 - part if up[0] else part) * noise


cdef int round_column(Dives self, int j, double z, bint up, double work) except -1 nogil:
    cdef int top = self.relaxation.domain.top
    if (self.relaxation.domain.restrict(j, floor(z) + 1 if up else -INFINITY,
                                        INFINITY if up else floor(z))
            and self.relaxation.propagate() and self.relaxation.solve(False, work)):
        return True
    self.relaxation.domain.undo(top)
    return False


cdef int round_all(Dives self, const double* z, double blur) except -1 nogil:
    """Fixes each integer near z, as propagation allows. The values go to `target`."""
    cdef int j, k, top, _turn, count = self.relaxation.integer_count, alive = True
    cdef int first = <int>(uniform(&self.random) * count)
    cdef double value
    for k in range(2 * count):
        # Those that are whole already go first.
        j = self.relaxation.integers[(first + k) % count]
        if (fabs(z[j] - floor(z[j] + 0.5)) > 0.1) != (k >= count):
            continue
        value = floor(z[j] + 0.5 + blur * (uniform(&self.random) - 0.5))
        for _turn in range(2):
            value = clip(value, self.relaxation.domain.lower[j], self.relaxation.domain.upper[j])
            top, self.target[j] = self.relaxation.domain.top, value
            if self.relaxation.domain.restrict(j, value, value) and self.relaxation.propagate():
                break
            self.relaxation.domain.undo(top)
            value += 1 if value < z[j] or value == self.relaxation.domain.lower[j] else -1
        else:
            alive = False
    return alive


cdef class Dives:
    def __init__(self, Branching branching not None, LocalSolver local, int seed):
        cdef LinearRelaxation relaxation = branching.relaxation
        cdef int i, j, p, n = relaxation.n
        cdef bint rising
        self.arena, self.relaxation, self.branching = Arena.__new__(Arena), relaxation, branching
        self.local, self.random = local, seed
        self.locks, self.best = self.arena.ints(2 * n), self.arena.doubles(relaxation.model.n)
        self.target, self.cost = self.arena.doubles(n), self.arena.doubles(n)
        self.kept = self.arena.doubles(2 * n)
        for i in range(relaxation.program.base):
            for p in range(relaxation.program.rows.start[i], relaxation.program.rows.start[i + 1]):
                j, rising = relaxation.program.rows.column[p], relaxation.program.rows.entry[p] > 0
                self.locks[2 * j + rising] += not isinf(relaxation.program.rows.upper[i])
                self.locks[2 * j + 1 - rising] += not isinf(relaxation.program.rows.lower[i])

    cdef int complete(self, double work) except -1 nogil:
        cdef int j, k, top = self.relaxation.domain.top, alive = True
        cdef double value
        self.relaxation.offer(self.relaxation.z)
        if self.relaxation.model.pure:
            return 0
        if self.local is not None:
            return self.local.polish(self.relaxation.z)
        for k in range(self.relaxation.integer_count):
            j = self.relaxation.integers[k]
            value = floor(self.relaxation.z[j] + 0.5)
            alive = alive and self.relaxation.domain.restrict(j, value, value)
        if alive and self.relaxation.propagate():
            self.relaxation.converge(False, work)
        self.relaxation.domain.undo(top)
        return 0

    cdef int round_by_locks(self, double work) except -1 nogil:
        cdef int j, top = self.relaxation.domain.top
        for j in range(self.relaxation.n):
            self.kept[j] = clip(1e6 * (self.locks[2 * j] - self.locks[2 * j + 1]),
                                self.relaxation.domain.lower[j], self.relaxation.domain.upper[j])
        if round_all(self, self.kept, 0) and self.relaxation.solve(False, work):
            self.complete(work)
        self.relaxation.domain.undo(top)
        return 0

    cdef int dive(self, int rule, double work) except -1 nogil:
        cdef double stop = self.relaxation.work() + work, least, own, z
        cdef int j, k, count, top = self.relaxation.domain.top, setbacks = 0, rounds = 0
        cdef bint up = False, way, alive = True
        self.relaxation.program.rough = True
        if rule == GUIDED and not self.relaxation.pool.copy_best(self.best):
            rule = UPWARD
        while alive and self.relaxation.work() < stop and setbacks < SETBACKS:
            count = self.relaxation.list_fractional()
            self.relaxation.program.grow_older()
            self.relaxation.program.purge(10, 20 + self.relaxation.program.m // 8)
            if (rounds == 0 or (not count and rounds < 4)) and self.relaxation.planes.separate(
                self.relaxation.z, 1e-2
            ):
                alive, rounds = self.relaxation.solve(False, work), rounds + 1
                continue
            if not count:
                self.complete(work)
                break
            j, least, rounds = -1, INFINITY, 0
            for k in range(count):
                own = rate(self, rule, self.relaxation.fractional[k], &way)
                if own < least or j < 0:
                    j, least, up = self.relaxation.fractional[k], own, way
            z = self.relaxation.z[j]
            if not round_column(self, j, z, up, work):
                alive, setbacks = round_column(self, j, z, not up, work), setbacks + 1
        self.relaxation.domain.undo(top)
        return 0

    cdef int pump(self, double work) except -1 nogil:
        cdef int j, k, _turn, _round, n = self.relaxation.n
        cdef int top = self.relaxation.domain.top, alive
        cdef long long version = self.relaxation.pool.version
        cdef double* true_cost = self.kept
        cdef double* z = self.kept + n
        cdef double stop = self.relaxation.work() + work, share = 0, blur = 0, far, before = -1
        memcpy(true_cost, self.relaxation.program.true_cost, n * sizeof(double))
        memcpy(z, self.relaxation.z, n * sizeof(double))
        for j in range(n):
            share += true_cost[j] * true_cost[j]
        share = sqrt(self.relaxation.integer_count / share) if share else 0
        for _turn in range(PUMPS):
            if round_all(self, z, blur) and self.relaxation.solve(False, work):
                self.complete(work)
            self.relaxation.domain.undo(top)
            if self.relaxation.pool.version != version or self.relaxation.work() > stop:
                break
            share *= 0.7
            for j in range(n):
                self.cost[j] = share * true_cost[j]
            for k in range(self.relaxation.integer_count):
                j = self.relaxation.integers[k]
                self.cost[j] += (1 if self.target[j] <= self.relaxation.domain.lower[j] else
                                 -1 if self.target[j] >= self.relaxation.domain.upper[j] else
                                 (z[j] > self.target[j]) - (z[j] < self.target[j]))
            self.relaxation.program.set_cost(self.cost)
            try:
                for _round in range(3):
                    alive = self.relaxation.program.estimate(
                        self.relaxation.domain.lower, self.relaxation.domain.upper, INFINITY, work
                    ) == Outcome.SOLVED
                    if not (alive and self.relaxation.planes.separate(self.relaxation.z, 1e-3)):
                        break
            finally:
                self.relaxation.program.set_cost(true_cost)
            if not alive:
                break
            self.relaxation.program.grow_older()
            self.relaxation.program.purge(5, 20)
            memcpy(z, self.relaxation.z, n * sizeof(double))
            far = 0
            for k in range(self.relaxation.integer_count):
                j = self.relaxation.integers[k]
                far += fabs(z[j] - self.target[j])
            # When it goes round in circles, the rounding gets more random.
            blur, before = min(blur + 0.3, 1.1) if far > 0.9 * before > 0 else 0.3 * blur, far
        return 0
