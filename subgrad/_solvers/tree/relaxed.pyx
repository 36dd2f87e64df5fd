"""Fixing, rounding and branching from a solved relaxation."""

from libc.math cimport INFINITY, ceil, fabs, floor, isinf, nextafter, rint, sqrt
from libc.string cimport memcpy

from subgrad._heuristics.rounding cimport round_point
from subgrad._linalg.dense cimport clip

from subgrad._base import tolerances

cdef double INTEGRALITY = tolerances.INTEGRALITY
cdef double ROUNDING = tolerances.ROUNDING
cdef double VALUE = tolerances.VALUE
cdef double LARGEST_INTEGER = tolerances.LARGEST_INTEGER
cdef double NONZERO = tolerances.NONZERO
# The budget, in nodes, for a search that may never end; and the charge for an undecided leaf.
cdef long long PATIENCE = 30000
cdef long long UNDECIDED = 100


cdef inline double term(RelaxedBounder self, int j, double x) noexcept nogil:
    cdef double d = x - self.origin[j]
    cdef double slope = self.slope[j] - (self.error[j] if d > 0 else -self.error[j])
    if self.bend[j] != 0:
        slope += 0.5 * self.bend[j] * d
    return slope * d if slope != 0 else 0


cdef class RelaxedBounder(Bounder):
    cdef int prepare(self, Model model, int hints) except -1:
        cdef int n = model.n
        self.model, self.integer, self.size = model, model.integer, n
        self.hints, self.patience = SHARED_HINTS + hints, PATIENCE
        self.point = self.arena.doubles(8 * n)
        self.origin, self.slope = self.point + n, self.point + 2 * n
        self.error, self.bend = self.point + 3 * n, self.point + 4 * n
        self.rounded = self.point + 5 * n
        return 0

    def solution(self):
        """The last relaxation's point."""
        return [self.point[j] for j in range(self.size)]

    cdef int enter(self, double* node, Worker worker) except -1 nogil:
        cdef double* hint = node + 1 + 2 * self.size
        if hint[DEPTH] != hint[DEPTH]:
            hint[DEPTH] = hint[OUTWARD] = 0
        self.visits += 1
        if not self.model.propagate(node + 1, node + 1 + self.size):
            return True
        if (self.model.pure or self.is_point(node)) and self.widest(node) < 0:
            self.decide(node, worker)
            return True
        return False

    cdef bint is_point(self, const double* node) noexcept nogil:
        cdef int j
        if self.model.rules is None:
            return False
        for j in range(self.size):
            if node[1 + j] < node[1 + self.size + j]:
                return False
        return True

    cdef int decide(self, double* node, Worker worker) except -1 nogil:
        return worker.decide(node + 1, node[0])

    cdef double least(self, int j, double low, double high) noexcept nogil:
        cdef double best = min(term(self, j, low), term(self, j, high)), x
        cdef int side
        if self.bend[j] > 0 and high - low > self.integer[j]:
            for side in range(-1, 2, 2):
                x = (side * self.error[j] - self.slope[j]) / self.bend[j]
                if self.integer[j]:
                    x = rint(self.origin[j] + x)
                elif low < self.origin[j] + x < high:
                    best = min(best, -0.5 * self.bend[j] * x * x)
                    continue
                else:
                    continue
                best = min(best, term(self, j, clip(x, low, high)))
        return best

    cdef void tighten(self, double* node, double cutoff) noexcept nogil:
        cdef double* lower = node + 1
        cdef double* upper = lower + self.size
        cdef double gap = cutoff - self.level, room, slope, reach, x
        cdef int j, side
        if not 0 < gap < INFINITY:
            return
        for j in range(self.size):
            if not self.integer[j] or lower[j] == upper[j]:
                continue
            if self.bend[j] == 0 and fabs(self.slope[j]) * (upper[j] - lower[j]) < gap:
                continue
            room = self.least(j, lower[j], upper[j])
            room += gap + ROUNDING * (gap + fabs(room))
            for side in range(-1, 2, 2):
                # Guess where the term reaches `room`; `least` then checks the guess.
                slope = side * self.slope[j] - self.error[j]
                if self.bend[j] > 0:
                    reach = sqrt(max(slope * slope + 2 * self.bend[j] * room, 0.0))
                    reach = (2 * room / (slope + reach) if slope > 0
                             else (reach - slope) / self.bend[j])
                elif slope > 0:
                    reach = room / slope
                else:
                    continue
                x = self.origin[j] + side * reach
                if not fabs(x) < LARGEST_INTEGER:
                    continue
                if side > 0:
                    x = max(floor(x), lower[j])
                    if x < upper[j] and self.least(j, x + 1, upper[j]) >= room:
                        upper[j] = x
                else:
                    x = min(ceil(x), upper[j])
                    if x > lower[j] and self.least(j, lower[j], x - 1) >= room:
                        lower[j] = x

    cdef int widest(self, const double* node) noexcept nogil:
        cdef double width, most = 0
        cdef int j, best = -1
        for j in range(self.size):
            width = node[1 + self.size + j] - node[1 + j]
            if width > most and self.integer[j]:
                best, most = j, width
        if best >= 0 or self.model.rules is None:
            return best
        for j in range(self.size):
            if self.model.rules.listed(j) and node[1 + j] < node[1 + self.size + j]:
                return j
        return self.model.rules.undecided(node + 1, node + 1 + self.size, -1)

    cdef double stiffness(self, int j) noexcept nogil:
        return 1

    cdef int crowded(self, const double* node) noexcept nogil:
        cdef int g, a, j, best = -1
        cdef double cost, most = -1, below, above
        if self.model.rules is None:
            return -1
        for g in range(self.model.rules.counts):
            if not self.model.rules.is_open(g, self.point, self.point):
                continue
            for a in range(self.model.rules.start[g], self.model.rules.start[g + 1]):
                j = self.model.rules.member[a]
                if node[1 + j] <= 0 <= node[1 + self.size + j] and self.point[j] != 0:
                    cost = self.stiffness(j) * self.point[j] ** 2
                    if cost > most and node[1 + j] < node[1 + self.size + j]:
                        best, most = j, cost
        for j in range(self.size if best < 0 else 0):
            if self.model.rules.listed(j) and node[1 + j] < self.point[j] < node[1 + self.size + j]:
                below, above = self.model.rules.around(j, self.point[j])
                cost = self.stiffness(j) * (self.point[j] - below) * (above - self.point[j])
                if cost > max(most, 0.0):
                    best, most = j, cost
        return best

    cdef int push_part(self, const double* node, Worker worker, int j, double first,
                       double last) except -1 nogil:
        cdef double bound = node[0], rest
        cdef double* child
        if first > last:
            return 0
        if self.level > -INFINITY:
            rest = self.least(j, node[1 + j], node[1 + self.size + j])
            rest = self.level - rest - ROUNDING * fabs(rest)
            bound = max(bound, rest + self.least(j, first, last))
        if bound < worker.cutoff():
            child = worker.push(node)
            child[0], child[1 + j], child[1 + self.size + j] = bound, first, last
            child[1 + 2 * self.size + DEPTH] += 1
        return 0

    cdef int split_by_rules(self, double* node, Worker worker, int j) except -1 nogil:
        cdef double low = node[1 + j], high = node[1 + self.size + j], x = self.point[j]
        cdef double unit = 1 if self.integer[j] else NONZERO, below, above
        if self.model.rules.undecided(node + 1, node + 1 + self.size, j) >= 0:
            # The variable is negative, zero or positive. The point's own side is searched first.
            self.push_part(node, worker, j, low if x > 0 else unit, -unit if x > 0 else high)
            if x != 0:
                self.push_part(node, worker, j, 0, 0)
            self.push_part(node, worker, j, unit if x > 0 else low, high if x > 0 else -unit)
            if x == 0:
                self.push_part(node, worker, j, 0, 0)
            return True
        if not self.model.rules.listed(j):
            return False
        x = clip(x if x == x else low, low, nextafter(high, -INFINITY))
        below = self.model.rules.around(j, x)[0]
        above = self.model.rules.around(j, nextafter(x, INFINITY))[1]
        if x - below > above - x:
            self.push_part(node, worker, j, low, below)
        self.push_part(node, worker, j, above, high)
        if not x - below > above - x:
            self.push_part(node, worker, j, low, below)
        return True

    cdef bint snap(self, double* x) noexcept nogil:
        cdef int j
        for j in range(self.size):
            if self.integer[j] and not fabs(x[j] - rint(x[j])) <= INTEGRALITY:
                return False
        for j in range(self.size):
            if self.integer[j]:
                x[j] = rint(x[j]) + 0.0
        return self.model.rules is None or self.model.rules.hold(x)

    cdef int split(self, double* node, Worker worker, int j, bint up_first) except -1 nogil:
        cdef double* hint = node + 1 + 2 * self.size
        cdef double low = node[1 + j], high = node[1 + self.size + j]
        cdef double cut = clip(floor(self.point[j]), low, high - 1)
        cdef double down = node[0], up = node[0], rest
        cdef Py_ssize_t i, before = worker.count
        cdef double* child
        cdef bint one_sided = (low == -INFINITY) != (high == INFINITY)
        if self.model.rules is not None and self.split_by_rules(node, worker, j):
            return 0
        if hint[OUTWARD] > 30 + self.size:
            self.patience -= 1
            if self.patience < 0:
                return worker.abandon(node[0], "the search ran on along unbounded variables")
        elif self.patience < -PATIENCE:
            return worker.abandon(node[0], "too many continuous subproblems stayed undecided")
        if self.level > -INFINITY:
            rest = self.least(j, low, high)
            rest = self.level - rest - ROUNDING * fabs(rest)
            down, up = rest + self.least(j, low, cut), rest + self.least(j, cut + 1, high)
        if one_sided:
            up_first = low == -INFINITY   # the bounded side first, so that the dive ends
        hint[DEPTH] += 1
        worker.branch(node, j, cut, max(down, node[0]), max(up, node[0]), up_first)
        if one_sided:
            for i in range(before, worker.count):
                child = worker.stack + i * worker.width
                if isinf(child[1 + self.size + j] - child[1 + j]):
                    child[1 + 2 * self.size + OUTWARD] += 1
        return 0

    cdef void round_off(self, const double* node) noexcept nogil:
        memcpy(self.rounded + self.size, node + 1, 2 * self.size * sizeof(double))
        round_point(self.model, self.point, self.rounded + self.size,
                    self.rounded + 2 * self.size, self.rounded)

    cdef int round(self, const double* node, Worker worker) except -1 nogil:
        self.round_off(node)
        return worker.offer(self.rounded)

    cdef bint closes(self, double bound, double best, Worker worker) noexcept nogil:
        if bound >= worker.cutoff():
            return True
        cdef double margin = max(worker.pool.gap_at(best), VALUE) * fabs(best)
        return best < INFINITY and bound >= best - max(margin, worker.pool.slack)

    cdef int give_up(self, double* node, Worker worker, const char* reason) except -1 nogil:
        self.patience -= UNDECIDED
        return worker.abandon(node[0], reason)
