"""Chooses the column to branch on, and where."""

from libc.math cimport INFINITY, fabs, floor, isfinite, isinf, sqrt

from subgrad._expr.operators cimport Op
from subgrad._linalg.dense cimport clip
from subgrad._solvers.branch_cut.cuts.pool cimport sort_ranked
from subgrad._solvers.branch_cut.terms cimport Kind, Role, Sense, Term, value_of

from subgrad._base import tolerances

cdef double LARGEST_INTEGER = tolerances.LARGEST_INTEGER
# The samples that make a pseudo-cost reliable, and the trials in a row that may fail to do better.
cdef int RELIABLE = 3, LOOKAHEAD = 6
# An argument is not split below this width, relative to its size, nor beyond this place.
cdef double NARROWEST = 1e-10, FARTHEST = 1e9


cdef inline double relative_width(Branching self, int j) noexcept nogil:
    """0 for a column that cannot be split."""
    cdef double low = self.relaxation.domain.lower[j], high = self.relaxation.domain.upper[j]
    cdef double whole = self.relaxation.domain.root_upper[j] - self.relaxation.domain.root_lower[j]
    if not self.relaxation.role[j] & (Role.SPATIAL | Role.INTEGER):
        return 0
    if isinf(high - low):
        return 10 * (low < FARTHEST and high > -FARTHEST)
    if high - low <= NARROWEST * (1 + fabs(low)):
        return 0
    return (high - low) / (whole if isfinite(whole) else 1 + fabs(low) + fabs(high))


cdef void add_split(Branching self, int j, double distance) noexcept nogil:
    """Splits between the point and the middle, and well inside the range."""
    cdef double low = self.relaxation.domain.lower[j], high = self.relaxation.domain.upper[j]
    cdef double x = self.relaxation.z[j], width = high - low
    cdef Candidate* c = self.candidates + self.count
    if isfinite(width):
        x = clip(x + 0.5 * (0.5 * (low + high) - x), low + 0.2 * width, high - 0.2 * width)
        x = 0 if low + 0.2 * width < 0 < high - 0.2 * width else x
    elif isfinite(low):
        x = clip(x, low + 1 + fabs(low), low + 100 * (1 + fabs(low)))
    elif isfinite(high):
        x = clip(x, high - 100 * (1 + fabs(high)), high - 1 - fabs(high))
    else:
        x = 0
    c.column, c.key, c.end[0], c.end[1] = j, self.relaxation.n + j, x, x
    if self.relaxation.role[j] & Role.WHOLE:
        c.end[0] = min(floor(x), high - 1)
        c.end[1] = c.end[0] + 1
    c.distance[0] = c.distance[1] = distance
    self.count += 1


cdef double score(Branching self, const Candidate* c) noexcept nogil:
    """The product of the gains. Where those are level, children that close often decide."""
    cdef const History* overall = self.overall + (c.key >= self.relaxation.n)
    cdef const History* own = self.history + 2 * c.key
    cdef double usual = overall.gains / overall.samples if overall.gains > 0 else 1
    cdef double product, closing, least = 1e-4 * usual
    if c.key >= self.relaxation.n:
        # The violation itself always counts, so that no argument is passed over for ever.
        least = 0.1 * usual * c.distance[0]
        return (c.gain[0] + least) * (c.gain[1] + least)
    product = max(c.gain[0], least) * max(c.gain[1], least) / (0.1 * usual * usual)
    closing = (own[0].closed + 0.1) / (own[0].visits + 1) + (own[1].closed + 0.1) / (
        own[1].visits + 1)
    return sqrt(product) + 0.02 * closing + 1e-4 * c.distance[0] * c.distance[1]


cdef int try_child(Branching self, Candidate* c, int side, long long ticket,
                   double level) except -1 nogil:
    """Solves a child for a while. False if it is closed."""
    cdef int alive, top = self.relaxation.domain.top
    cdef double work = 5e4 + 4 * self.relaxation.solve_work / self.relaxation.solves, gain
    alive = self.relaxation.domain.restrict(c.column, c.end[1] if side else -INFINITY,
                                            INFINITY if side else c.end[0])
    if alive and self.relaxation.propagate():
        alive = self.relaxation.solve(True, work)
        if alive and c.key >= self.relaxation.n and self.relaxation.planes.separate(
            self.relaxation.z, 1e-4
        ):
            alive = self.relaxation.solve(True, work)
        c.bound[side], gain = self.relaxation.bound, self.relaxation.level - level
        self.relaxation.bases.restore(ticket)
    else:
        alive = False
    self.relaxation.domain.undo(top)
    if not alive:
        c.bound[side], gain = INFINITY, self.relaxation.level_of(self.relaxation.cutoff()) - level
    self.learn(c.key, side, c.distance[side], gain, not alive)
    c.gain[side] = max(gain, 0.0) if isfinite(gain) else c.gain[side]
    return alive


cdef class Branching:
    def __init__(self, LinearRelaxation relaxation not None):
        cdef int n = relaxation.n
        self.arena, self.relaxation = Arena.__new__(Arena), relaxation
        self.history = <History*>self.arena.take(4 * n, sizeof(History))
        self.candidates = <Candidate*>self.arena.take(n, sizeof(Candidate))
        self.ranked, self.blame = <Ranked*>self.arena.take(n, sizeof(Ranked)), self.arena.doubles(n)

    cdef void learn(self, int key, int side, double distance, double gain,
                    bint closed) noexcept nogil:
        cdef History* own = self.history + 2 * key + side
        cdef History* overall = self.overall + (key >= self.relaxation.n)
        own.visits, own.closed = own.visits + 1, own.closed + closed
        if isfinite(gain):
            gain = max(gain, 0.0) / max(distance, 1e-9 if key >= self.relaxation.n else 0.02)
            own.gains, own.samples = own.gains + gain, own.samples + 1
            overall.gains, overall.samples = overall.gains + gain, overall.samples + 1

    cdef double expected(self, int key, int side) noexcept nogil:
        cdef const History* own = self.history + 2 * key + side
        if own.samples == 0:
            own = self.overall + (key >= self.relaxation.n)
        return own.gains / own.samples if own.samples else 1

    cdef void list_integers(self, int fractional) noexcept nogil:
        cdef Candidate* c
        cdef double x
        cdef int k
        for k in range(fractional):
            c = self.candidates + k
            c.column = c.key = self.relaxation.fractional[k]
            x = self.relaxation.z[c.column]
            c.end[0], c.end[1] = floor(x), floor(x) + 1
            c.distance[0], c.distance[1] = x - c.end[0], c.end[1] - x
        self.count = fractional

    cdef int list_arguments(self, double least) except -1 nogil:
        cdef const Term* term
        cdef double off, total, weight, usual = 0
        cdef int i, j, t, turn, n = self.relaxation.n
        for j in range(n):
            self.blame[j] = 0
            usual += self.relaxation.program.reduced[n + j] / n
        for t in range(self.relaxation.terms.count):
            term = self.relaxation.terms.term + t
            if term.convex:
                continue
            self.relaxation.planes.violation(t, self.relaxation.z, term.sense if least
                                             else Sense.ABOVE | Sense.BELOW, &off)
            j, off, total = term.slot.column, fabs(off), 0
            weight = fabs(term.slot.scale) + fabs(value_of(term.slot, self.relaxation.z))
            if not off > least * weight:
                continue
            # The multipliers on a result tell what its violation is worth.
            off = min(off / fabs(term.slot.scale), 1e6) if j >= 0 else min(off, 1e6)
            if isfinite(usual) and usual > 0:
                off *= 0.02 * usual + (self.relaxation.program.reduced[n + j] if j >= 0 else usual)
            for turn in range(2):
                for i in range(term.count + 1):
                    j = term.slot[i].column
                    # The planes of a quotient are those of its product with the divisor.
                    if j < 0 or i == (term.kind == Kind.BINARY and term.op == Op.DIVIDE):
                        continue
                    weight = relative_width(self, j)
                    if turn == 0:
                        total += weight
                    elif weight > 0:
                        self.blame[j] += off * weight / total
        self.count = 0
        for j in range(n):
            if self.blame[j] > 0:
                add_split(self, j, self.blame[j])
        return self.count

    cdef void list_any(self) noexcept nogil:
        cdef const double* lower = self.relaxation.domain.lower
        cdef const double* upper = self.relaxation.domain.upper
        cdef const double* z = self.relaxation.z
        cdef Candidate* c = self.candidates
        cdef double off, most = -1, whole
        cdef int j, k
        self.count = 0
        for k in range(self.relaxation.integer_count):
            j = self.relaxation.integers[k]
            whole = clip(floor(z[j] + 0.5), lower[j], upper[j])
            off = fabs(z[j] - whole)
            if lower[j] < upper[j] and off > most and fabs(whole) < LARGEST_INTEGER:
                most, self.count, c.column, c.key = off, 1, j, j
                c.end[0] = whole - (whole > lower[j] and (z[j] <= whole or whole == upper[j]))
                c.end[1], c.distance[0], c.distance[1] = c.end[0] + 1, 0, 0

    cdef int choose(self) except -1 nogil:
        cdef double level = self.relaxation.level, best = -1, before = self.relaxation.work(), own
        cdef double bound = self.relaxation.bound
        cdef long long ticket = -1
        cdef Candidate* c
        cdef int k, side, idle = 0, verdict = CHOSEN
        cdef bint down, up
        if not self.count:
            return STUCK
        for k in range(self.count):
            c = self.candidates + k
            for side in range(2):
                c.gain[side], c.bound[side] = self.expected(c.key, side) * c.distance[side], bound
            self.ranked[k] = Ranked(score(self, c), k)
        sort_ranked(self.ranked, self.count)
        for k in range(self.count):
            c, own = self.candidates + self.ranked[k].index, self.ranked[k].score
            if (isfinite(level) and c.distance[0] > 0
                    and self.trial_work + self.relaxation.work() - before < self.allowance
                    and min(self.history[2 * c.key].visits,
                            self.history[2 * c.key + 1].visits) < RELIABLE):
                if ticket < 0:
                    ticket = self.relaxation.bases.save(2**30)
                down = try_child(self, c, 0, ticket, level)
                up = try_child(self, c, 1, ticket, level)
                if not (down and up):
                    verdict = NARROWED if (down or up) and self.relaxation.domain.restrict(
                        c.column, c.end[1] if up else -INFINITY, INFINITY if up else c.end[0]
                    ) and self.relaxation.propagate() else CLOSED
                    break
                own = score(self, c)
            idle += 1
            if own > best:
                best, idle, self.choice = own, 0, c[0]
            if idle >= LOOKAHEAD:
                break
        self.trial_work += self.relaxation.work() - before
        self.relaxation.level, self.relaxation.bound = level, bound
        return verdict
