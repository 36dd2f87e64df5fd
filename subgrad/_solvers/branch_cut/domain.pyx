"""Propagation of bounds through linear rows and nonlinear terms."""

from libc.math cimport INFINITY, ceil, fabs, floor, isinf
from libc.stdlib cimport free
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, ints
from subgrad._expr.operators cimport Range
from subgrad._lp.lists cimport append, clear, end, release, reserve, resized
from subgrad._solvers.branch_cut.terms cimport Role, Slot, Term, column_range, is_short, range_of

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING
cdef double INTEGRALITY = tolerances.INTEGRALITY
cdef double CROSSING = tolerances.SIMPLEX
# A derived bound beyond this would only trouble the simplex.
cdef double FAR = 1e10
# The least share of a continuous range that a derived bound must take off.
cdef double GAIN = 0.03


cdef inline bint is_exact(NodeDomain self, int i, double sign, double side) noexcept nogil:
    """Whether the least activity of sign * row i, less the side, is computed without rounding."""
    cdef int j, p
    cdef double bound
    for p in range(self.rows.start[i], self.rows.start[i + 1]):
        j = self.rows.column[p]
        bound = self.lower[j] if sign * self.rows.entry[p] > 0 else self.upper[j]
        if not (bound == 0 or isinf(bound) or (is_short(bound) and is_short(self.rows.entry[p]))):
            return False
    return is_short(side)


cdef int apply_side(NodeDomain self, int i, double sign, double side) except -1 nogil:
    """Applies sign * row i <= side."""
    cdef const int* column = self.rows.column
    cdef const double* entry = self.rows.entry
    cdef double* lower = self.lower
    cdef double* upper = self.upper
    cdef int j, p, first = self.rows.start[i], last = self.rows.start[i + 1], infinite = 0, own = 0
    cdef double a, term, least = 0, size = fabs(side), widest = 0, room, error, step, limit
    for p in range(first, last):
        j, a = column[p], sign * entry[p]
        term = a * (lower[j] if a > 0 else upper[j])
        if term == -INFINITY:
            infinite, own = infinite + 1, p
        elif a != 0:
            least += term
            size += fabs(term)
            widest = max(widest, fabs(a) * (upper[j] - lower[j]))
    self.work += 10 + 3 * (last - first)
    room, error = side - least, (ROUNDING + (last - first) * EPS) * size
    if infinite > 1 or (not infinite and widest <= room):
        return True
    if not infinite and room + error < 0:
        return room + error > -CROSSING
    if last - first < 20 and is_exact(self, i, sign, side):
        error = 0
    if infinite:
        first, last = own, own + 1
    for p in range(first, last):
        j, a = column[p], sign * entry[p]
        if a == 0 or not (infinite or fabs(a) * (upper[j] - lower[j]) > room + error):
            continue
        step = (room + error) / a
        limit = step + (0 if infinite else lower[j] if a > 0 else upper[j])
        if not (room + error == 0 or (is_short(step) and is_short(a) and is_short(limit))):
            limit += 2 * EPS * (fabs(step) + fabs(limit)) * (1 if a > 0 else -1)
        if not (self.tighten(j, -INFINITY, limit) if a > 0 else self.tighten(j, limit, INFINITY)):
            return False
    return True


cdef inline int apply_range(NodeDomain self, const Slot* slot, Range r) except -1 nogil:
    if slot.column < 0:
        return not (slot.shift + slot.error < r.low - CROSSING * (1 + fabs(slot.shift))
                    or slot.shift - slot.error > r.high + CROSSING * (1 + fabs(slot.shift)))
    r = column_range(slot, r)
    return self.tighten(slot.column, r.low, r.high)


cdef int apply_term(NodeDomain self, int t) except -1 nogil:
    cdef const Term* term = self.terms.term + t
    cdef int i
    # A long tape costs more than it tells, unless nothing is known of its result.
    if term.work > 1e4 and term.convex and self.top and not isinf(
        self.upper[term.slot.column] - self.lower[term.slot.column] if term.slot.column >= 0 else 0
    ):
        return True
    self.work += 4 * term.work
    self.terms.forward(t, self.lower, self.upper)
    if self.terms.ranges[0].low > self.terms.ranges[0].high:
        return False
    if not (apply_range(self, term.slot, self.terms.ranges[0])
            and self.terms.backward(t, range_of(term.slot, self.lower, self.upper))):
        return False
    for i in range(1, term.count + 1):
        if not apply_range(self, term.slot + i, self.terms.ranges[i]):
            return False
    return True


cdef inline int drain(NodeDomain self) except -1 nogil:
    """Works through the queue, until that is empty or has taken too long."""
    cdef double stop = self.work + 2e5 + 40 * self.columns.used + 1000 * self.terms.count
    cdef int k
    while self.work < stop and (self.waiting or self.queued[self.m - 1]):
        # The objective is long, so it waits until nothing else does.
        k = self.m - 1
        if self.waiting:
            k, self.waiting = self.queue[self.head], self.waiting - 1
            self.head = self.head + 1 if self.head + 1 < self.places else 0
        if k >= self.m:
            if not apply_term(self, k - self.m):
                self.queued[k] = False
                return False
            self.queued[k] = False
            continue
        self.queued[k] = False
        if not ((isinf(self.rows.upper[k]) or apply_side(self, k, 1, self.rows.upper[k]))
                and (isinf(self.rows.lower[k]) or apply_side(self, k, -1, -self.rows.lower[k]))):
            return False
    return True


cdef inline void empty_queue(NodeDomain self) noexcept nogil:
    while self.waiting:
        self.queued[self.queue[self.head]], self.waiting = False, self.waiting - 1
        self.head = self.head + 1 if self.head + 1 < self.places else 0
    self.queued[self.m - 1] = False


cdef class NodeDomain:
    def __init__(self, form, TermTable terms not None):
        cdef int i, j, p, t, turn, n = len(form.cost)
        self.arena, self.terms, self.role, self.n = Arena.__new__(Arena), terms, terms.role, n
        self.rows = Matrix(form.rows)
        used = np.flatnonzero(form.cost).astype(np.int32)
        costs = form.cost[used]
        self.rows.append(len(used), ints(used, len(used)), doubles(costs, len(used)), -INFINITY,
                         INFINITY)
        self.m, self.places = self.rows.m, self.rows.m + terms.count
        self.lower, self.upper = self.arena.doubles(n), self.arena.doubles(n)
        self.root_lower, self.root_upper = self.arena.doubles(n), self.arena.doubles(n)
        memcpy(self.lower, doubles(form.lower, n), n * sizeof(double))
        memcpy(self.upper, doubles(form.upper, n), n * sizeof(double))
        self.commit()
        self.queue = self.arena.ints(self.places)
        self.queued = <unsigned char*>self.arena.take(self.places, 1)
        clear(&self.columns, n)
        for p in range(self.rows.start[self.m]):
            self.columns.span[self.rows.column[p]].room += 1
        for turn in range(2):
            for j in range(n if turn else 0):
                reserve(&self.columns, j, self.columns.span[j].room)
            for i in range(self.m if turn else 0):
                for p in range(self.rows.start[i], self.rows.start[i + 1]):
                    append(&self.columns, self.rows.column[p], i, self.rows.entry[p])
            for t in range(terms.count):
                for i in range(terms.term[t].count + 1):
                    j = terms.term[t].slot[i].column
                    if j >= 0 and turn:
                        append(&self.columns, j, self.m + t, 0)
                    elif j >= 0:
                        self.columns.span[j].room += 1

    def __dealloc__(self):
        release(&self.columns)
        free(self.trail)

    cdef void enqueue(self, int k) noexcept nogil:
        cdef int place = self.head + self.waiting
        if not self.queued[k] and k != self.m - 1:
            self.queue[place - self.places * (place >= self.places)] = k
            self.waiting += 1
        self.queued[k] = True

    cdef int restrict(self, int j, double lower, double upper) except -1 nogil:
        cdef bint raised = lower > self.lower[j], lowered = upper < self.upper[j]
        cdef Py_ssize_t p
        cdef int k
        if not (raised or lowered):
            return True
        if lower > self.upper[j] or upper < self.lower[j] or lower > upper:
            return False
        if self.top == self.room:
            self.trail = <Change*>resized(self.trail, (2 * self.room + 64) * sizeof(Change))
            self.room = 2 * self.room + 64
        self.trail[self.top], self.top = Change(j, self.lower[j], self.upper[j]), self.top + 1
        if raised:
            self.lower[j] = lower + 0.0
        if lowered:
            self.upper[j] = upper + 0.0
        for p in range(self.columns.span[j].start, end(&self.columns, j)):
            k = self.columns.index[p]
            if not self.queued[k] and (k >= self.m or (raised and lowered) or not isinf(
                self.rows.upper[k] if (self.columns.value[p] > 0) == raised else self.rows.lower[k]
            )):
                self.enqueue(k)
        self.work += 10 + 2 * self.columns.span[j].count
        return True

    cdef int tighten(self, int j, double lower, double upper) except -1 nogil:
        cdef double low = self.lower[j], high = self.upper[j], least = 0, far = FAR
        if not (lower > low or upper < high):
            return True
        if self.role[j] & Role.WHOLE:
            lower, upper, far = ceil(lower - INTEGRALITY), floor(upper + INTEGRALITY), 1e15
            if lower > high or upper < low:
                return False
        elif lower > high + CROSSING * (1 + fabs(high)) or upper < low - CROSSING * (1 + fabs(low)):
            return False
        lower = min(lower, min(high, max(far, low))) if lower > max(low, -FAR) else low
        upper = max(upper, max(low, min(-far, high))) if upper < min(high, FAR) else high
        if lower > upper:
            return not self.role[j] & Role.WHOLE
        if lower < upper and not (self.role[j] & Role.WHOLE and high - low < 100):
            # Small steps could go on for ever.
            least = GAIN * (high - low)
            if isinf(least):
                least = GAIN * (1 + (0 if isinf(low) else fabs(low))
                                + (0 if isinf(high) else fabs(high)))
            least = max(least, 1e-9 * min(fabs(low), fabs(high)) if high - low < INFINITY else 0)
            least = max(least, 1e-11)
        return self.restrict(j, lower if lower - low > least else low,
                             upper if high - upper > least else high)

    cdef int propagate(self) except -1 nogil:
        cdef bint alive = drain(self)
        empty_queue(self)
        return alive

    cdef void undo(self, int top) noexcept nogil:
        cdef Change change
        empty_queue(self)
        while self.top > top:
            self.top -= 1
            change = self.trail[self.top]
            self.lower[change.column], self.upper[change.column] = change.lower, change.upper

    cdef void commit(self) noexcept nogil:
        memcpy(self.root_lower, self.lower, self.n * sizeof(double))
        memcpy(self.root_upper, self.upper, self.n * sizeof(double))
        self.top = 0

    cdef void set_cutoff(self, double cutoff) noexcept nogil:
        if cutoff < self.rows.upper[self.m - 1]:
            self.rows.upper[self.m - 1], self.queued[self.m - 1] = cutoff, True

    def settle(self, double cutoff=INFINITY):
        """Propagates everything at the root. False if no point is left."""
        cdef int k
        self.set_cutoff(cutoff)
        for k in range(self.places):
            self.enqueue(k)
        if not self.propagate():
            return False
        self.commit()
        return True

    def box(self):
        lower, upper = np.empty(self.n), np.empty(self.n)
        memcpy(doubles(lower, self.n), self.lower, self.n * sizeof(double))
        memcpy(doubles(upper, self.n), self.upper, self.n * sizeof(double))
        return lower, upper
