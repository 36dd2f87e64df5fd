"""Looks for cuts at the relaxed point: implied bounds, cliques, and sums of rows to round."""

from libc.math cimport INFINITY, fabs, floor, isfinite

from subgrad._base.arena cimport Arena
from subgrad._lp.lists cimport add, end
from subgrad._solvers.branch_cut.cuts.pool cimport CutPool, Ranked, sort_ranked
from subgrad._solvers.branch_cut.cuts.rounding cimport Rounding, VariableBound
from subgrad._solvers.branch_cut.probing cimport Implication, Probing
from subgrad._solvers.branch_cut.relaxation cimport CUT, LinearRelaxation
from subgrad._solvers.branch_cut.terms cimport Role

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING
# The most rows on a path, and the most rows of the tableau in one round.
cdef int PATH = 6, TABLEAU = 300


cdef class Separators:
    cdef Arena arena
    cdef LinearRelaxation relaxation
    cdef CutPool pool
    cdef Probing probing
    cdef Rounding rounding
    cdef Ranked* ranked
    cdef int* joined        # of each literal: with how many members of the clique it conflicts
    cdef int* by_bound      # the implications, sorted by the bound that they move,
    cdef int* first         # and where those of each bound begin
    cdef int n

    def __init__(self, CutPool pool not None, Probing probing not None):
        self.arena, self.pool, self.probing = Arena.__new__(Arena), pool, probing
        self.relaxation, self.rounding, self.n = pool.relaxation, Rounding(pool), pool.relaxation.n
        self.ranked = <Ranked*>self.arena.take(2 * self.n, sizeof(Ranked))
        self.joined, self.first = self.arena.ints(2 * self.n), self.arena.ints(2 * self.n + 2)
        self.by_bound = self.arena.ints(probing.count)
        cdef int k, bound
        for k in range(probing.count):
            self.first[2 * probing.implied[k].column + probing.implied[k].upper + 2] += 1
        for k in range(2 * self.n):
            self.first[k + 2] += self.first[k + 1]
        for k in range(probing.count):
            bound = 2 * probing.implied[k].column + probing.implied[k].upper + 1
            self.by_bound[self.first[bound]] = k
            self.first[bound] += 1

    cdef inline bint is_open(self, int j) noexcept nogil:
        return self.relaxation.domain.root_upper[j] - self.relaxation.domain.root_lower[j] == 1

    cdef inline double share(self, int literal) noexcept nogil:
        """How true a literal is at the point."""
        cdef double above = (self.relaxation.z[literal >> 1]
                             - self.relaxation.domain.root_lower[literal >> 1])
        return above if literal & 1 else 1 - above

    cdef int implied_bounds(self) except -1 nogil:
        """Each implication is a variable bound. The nearest are kept for the rounding."""
        cdef const double* z = self.relaxation.z
        cdef const Implication* item
        cdef VariableBound b
        cdef VariableBound* best
        cdef double loose, way, here
        cdef int j, k
        for j in range(2 * self.n):
            self.rounding.varying[j].column = -1
        for k in range(self.probing.count):
            item = self.probing.implied + k
            j, way, b.column = item.column, 1 if item.upper else -1, item.literal >> 1
            loose = (self.relaxation.domain.root_upper[j] if item.upper
                     else self.relaxation.domain.root_lower[j])
            if not (self.is_open(b.column) and 1e-7 < way * (loose - item.bound) < 1e8):
                continue
            b.slope = (item.bound - loose) * (1 if item.literal & 1 else -1)
            b.base = item.bound - b.slope * self.probing.value[item.literal]
            b.base += way * ROUNDING * (fabs(b.base) + fabs(b.slope) * fabs(z[b.column]))
            here, best = b.base + b.slope * z[b.column], self.rounding.varying + 2 * j + item.upper
            # Of equally near ones, one whose binary is fractional gives the better cuts.
            if best.column < 0 or way * (here - best.base - best.slope * z[best.column]) < (
                1e-9 if 1e-6 < self.share(item.literal) < 1 - 1e-6 else -1e-9
            ):
                best[0] = b
        self.relaxation.domain.work += 10 * self.probing.count
        for k in range(2 * self.n):
            b, j, way = self.rounding.varying[k], k >> 1, 1 if k & 1 else -1
            if b.column >= 0 and way * (z[j] - b.base - b.slope * z[b.column]) > 1e-6:
                add(&self.pool.cut, j, way)
                add(&self.pool.cut, b.column, -way * b.slope)
                self.pool.offer(way * b.base)
        return 0

    cdef inline int opposed(self, const Implication* item) noexcept nogil:
        """The literal that an implication rules out, or -1."""
        if self.relaxation.role[item.column] & Role.INTEGER and self.is_open(item.column) and (
            item.bound < self.relaxation.domain.root_upper[item.column] if item.upper
            else item.bound > self.relaxation.domain.root_lower[item.column]
        ):
            return 2 * item.column + item.upper
        return -1

    cdef inline void join(self, int literal, int members) noexcept nogil:
        """Counts a new member of the clique for each literal that conflicts with all so far."""
        cdef int p, other
        for p in range(self.probing.first[literal], self.probing.last[literal]):
            other = self.opposed(self.probing.implied + p)
            if other >= 0 and self.joined[other] == members:
                self.joined[other] += 1
            self.relaxation.domain.work += 5

    cdef inline double add_literal(self, int literal, double weight) noexcept nogil:
        """Adds weight * (1 if the literal is true) to the cut. Returns the change of its side."""
        cdef int j = literal >> 1
        add(&self.pool.cut, j, weight if literal & 1 else -weight)
        return weight * (self.relaxation.domain.root_lower[j] if literal & 1
                         else -self.relaxation.domain.root_upper[j])

    cdef int clique_bound(self, int j, int upper) except -1 nogil:
        """Literals that exclude one another can all take their share off one bound."""
        cdef const Implication* item
        cdef double way = 2 * upper - 1, total = 0, side, size, cut, moved
        cdef double loose = (self.relaxation.domain.root_upper[j] if upper
                             else self.relaxation.domain.root_lower[j])
        cdef int k, count = 0, members = 0
        for k in range(self.first[2 * j + upper], self.first[2 * j + upper + 1]):
            item = self.probing.implied + self.by_bound[k]
            cut = way * (loose - item.bound)
            if self.is_open(item.literal >> 1) and 1e-7 < cut < 1e8:
                cut *= self.share(item.literal) + 1e-6
                self.ranked[count] = Ranked(cut, self.by_bound[k])
                total, count = total + cut, count + 1
                self.joined[item.literal] = 0
        self.relaxation.domain.work += 10 * count
        if count < 2 or total < way * (loose - self.relaxation.z[j]) + 1e-4:
            return 0
        sort_ranked(self.ranked, count)
        side, size = way * loose, fabs(loose)
        for k in range(min(count, 50)):
            item = self.probing.implied + self.ranked[k].index
            if self.joined[item.literal] == members:
                self.join(item.literal, members)
                moved = self.add_literal(item.literal, way * (loose - item.bound))
                side, size = side + moved, size + fabs(moved) + fabs(item.bound)
                members += 1
        add(&self.pool.cut, j, way)
        return self.pool.offer(side + ROUNDING * size)

    cdef int cliques(self, double work) except -1 nogil:
        """Of literals that exclude one another at most one is true. They are gathered greedily."""
        cdef double stop = self.relaxation.work() + work, total, side
        cdef int k, p, seed, count, members, other, literal
        for seed in range(2 * self.n):
            if not (self.probing.last[seed] - self.probing.first[seed] > 1
                    and self.is_open(seed >> 1) and 0.05 < self.share(seed) < 0.95):
                continue
            count, total = 0, self.share(seed)
            for p in range(self.probing.first[seed], self.probing.last[seed]):
                other = self.opposed(self.probing.implied + p)
                if other >= 0:
                    self.ranked[count], count = Ranked(self.share(other), other), count + 1
                    total += self.share(other)
            if total < 1.01:
                continue
            sort_ranked(self.ranked, count)
            for k in range(count):
                self.joined[self.ranked[k].index] = 0
            members, total, side = 0, 0, 1
            for k in range(-1, min(count, 200)):
                literal = seed if k < 0 else self.ranked[k].index
                if k >= 0 and self.joined[literal] < members:
                    continue
                if self.share(literal) < 1e-6 and total < 1.01:
                    break
                self.join(literal, members)
                members, total = members + 1, total + self.share(literal)
                side += self.add_literal(literal, 1)
            self.pool.offer(side)
            if self.relaxation.work() > stop:
                break
        return 0

    cdef inline double slack(self, int i) noexcept nogil:
        cdef double value = self.relaxation.program.x[self.n + i]
        return min(self.relaxation.program.rows.upper[i] - value,
                   value - self.relaxation.program.rows.lower[i])

    cdef bint extend_path(self) noexcept nogil:
        """Adds a tight row that cancels the continuous column that is farthest from its bounds."""
        cdef double a, free, cost, freest = 1e-6, times = 0, least
        cdef int i, j, k, used, best = -1, own
        cdef Py_ssize_t p
        for k in range(self.rounding.row.count):
            j = self.rounding.row.index[k]
            a = self.rounding.row.value[j]
            if self.relaxation.role[j] & Role.WHOLE or fabs(a) <= 1e-9 * self.rounding.terms[j]:
                continue
            free, least, own = min(self.rounding.freedom(j), 1e9) * fabs(a), INFINITY, -1
            if free <= freest:
                continue
            for p in range(self.relaxation.program.basis.columns.span[j].start,
                           end(&self.relaxation.program.basis.columns, j)):
                i = self.relaxation.program.basis.columns.index[p]
                cost = a / self.relaxation.program.basis.columns.value[p]
                if not (1e-5 < fabs(cost) < 1e5 and self.slack(i) * fabs(cost) < 0.1 * free):
                    continue
                for used in range(self.rounding.count):
                    if self.rounding.summed[used] == i:
                        break
                else:
                    # Tight rows first, then the model's own, then short ones.
                    cost = (1e6 * (self.slack(i) > 1e-7) + self.relaxation.program.rows.start[i + 1]
                            - self.relaxation.program.rows.start[i]
                            + 20 * (self.relaxation.program.flags[i] == CUT)
                            + 3 * (self.relaxation.program.y[i] == 0))
                    if cost < least:
                        least, own = cost, p
            if own >= 0:
                best, freest = self.relaxation.program.basis.columns.index[own], free
                times = -a / self.relaxation.program.basis.columns.value[own]
        if best >= 0:
            self.rounding.add_row(best, times)
        return best >= 0

    cdef int paths(self, double work, int offset) except -1 nogil:
        cdef double stop = self.relaxation.work() + work
        cdef int i, k, _step, m = self.relaxation.program.m
        for k in range(m):
            i = (k + offset) % m
            if self.slack(i) > 1e-7 or self.relaxation.program.flags[i] == CUT:
                continue
            self.rounding.clear()
            self.rounding.add_row(i, 1)
            for _step in range(PATH):
                if (self.rounding.derive(1) | self.rounding.derive(-1)) or not self.extend_path():
                    break
            if self.relaxation.work() > stop:
                break
        return 0

    cdef int tableau(self, double work) except -1 nogil:
        """Rounding a row of the tableau gives Gomory's mixed-integer cut, or a deeper one."""
        cdef double stop = self.relaxation.work() + work, part, largest
        cdef int i, j, k, p, count = 0
        for j in range(self.n):
            part = self.relaxation.z[j] - floor(self.relaxation.z[j])
            if (self.relaxation.role[j] & Role.WHOLE and 0.01 < part < 0.99
                    and self.relaxation.program.basis.row_of[j] >= 0):
                part *= (1 - part) / self.relaxation.program.weight[j]
                self.ranked[count], count = Ranked(part, j), count + 1
        sort_ranked(self.ranked, count)
        for k in range(min(count, TABLEAU)):
            j = self.ranked[k].index
            self.relaxation.program.price(self.relaxation.program.basis.row_of[j])
            self.rounding.clear()
            largest = 0
            for p in range(self.relaxation.program.rho.count):
                i = self.relaxation.program.rho.index[p]
                largest = max(largest, fabs(self.relaxation.program.rho.value[i]))
            for p in range(self.relaxation.program.rho.count):
                i = self.relaxation.program.rho.index[p]
                if fabs(self.relaxation.program.rho.value[i]) > 1e-12 * largest:
                    self.rounding.add_row(i, self.relaxation.program.rho.value[i])
            if self.rounding.count > 1 and isfinite(largest):
                self.rounding.derive(1)
                self.rounding.derive(-1)
            if self.relaxation.work() > stop:
                break
        return 0

    def separate(self, double work, int turn):
        """Fills the pool from the root's last solve, with about `work` for each kind of cut."""
        cdef int k
        cdef double stop = self.relaxation.work() + 3 * work
        with nogil:
            self.implied_bounds()
            for k in range(2 * self.n):
                if self.relaxation.work() > stop:
                    break
                if not self.relaxation.role[k >> 1] & Role.INTEGER:
                    self.clique_bound(k >> 1, k & 1)
            self.cliques(work)
            if self.relaxation.program.factored:
                self.tableau(work)
            self.paths(work, 7919 * turn)
