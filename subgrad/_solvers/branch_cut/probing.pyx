"""Probing: fixings, implications, tighter big-M coefficients, twins and switches."""

from libc.math cimport INFINITY, fabs, isinf
from libc.stdlib cimport free

from subgrad._base.support cimport doubles, ints
from subgrad._expr.operators cimport Range
from subgrad._lp.lists cimport end, resized
from subgrad._solvers.branch_cut.terms cimport Kind, Role, Term, is_short, range_of

import numpy as np

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING
# The most implications that are kept, and the longest row whose coefficients are tightened.
cdef int MOST = 2 * 10**6, LONGEST = 300


cdef int record(Probing self, int literal, int column, bint upper, double bound) except -1 nogil:
    if self.count == self.room:
        self.room = 2 * self.room + 256
        self.implied = <Implication*>resized(self.implied, self.room * sizeof(Implication))
    self.implied[self.count] = Implication(literal, column, upper, bound)
    self.count += 1
    return 0


cdef void tighten_rows(Probing self, int j, int side) noexcept nogil:
    """A row that has room to spare at this value of j can give that room up there."""
    cdef double* entry = self.domain.rows.entry
    cdef double* limit
    cdef double sign, most, size, a, term, spare, other
    cdef Py_ssize_t q
    cdef int i, k, p, own = 0
    other = self.domain.root_lower[j] if side else self.domain.root_upper[j]
    for q in range(self.domain.columns.span[j].start, end(&self.domain.columns, j)):
        i = self.domain.columns.index[q]
        if i >= self.domain.m - 1 or (self.domain.rows.lower[i] > -INFINITY) == (
            self.domain.rows.upper[i] < INFINITY
        ):
            continue
        sign = -1 if isinf(self.domain.rows.upper[i]) else 1
        limit = self.domain.rows.upper + i if sign > 0 else self.domain.rows.lower + i
        a = sign * self.domain.columns.value[q]
        if (a >= 0 if side else a <= 0) or (
            self.domain.rows.start[i + 1] - self.domain.rows.start[i] > LONGEST
        ):
            continue
        most, size = 0, fabs(limit[0]) + fabs(a)
        for p in range(self.domain.rows.start[i], self.domain.rows.start[i + 1]):
            k, own = self.domain.rows.column[p], p if self.domain.rows.column[p] == j else own
            if entry[p] != 0:
                term = sign * entry[p] * (self.domain.upper[k] if sign * entry[p] > 0
                                          else self.domain.lower[k])
                most, size = most + term, size + (0 if is_short(term) else 1e3) + fabs(term)
        self.domain.work += 4 * (self.domain.rows.start[i + 1] - self.domain.rows.start[i])
        spare = sign * limit[0] - most
        if not (is_short(spare) and is_short(a) and size < 1e3):
            spare -= 2 * ROUNDING * size
        if spare > 1e-3 * fabs(a):
            # The row gains spare * |z - other|.
            spare = min(spare, fabs(a)) * (1 if side else -1)
            entry[own] = self.domain.columns.value[q] = entry[own] + sign * spare
            if other != 0:
                limit[0] += sign * spare * other
                limit[0] += 0 if is_short(limit[0]) else sign * ROUNDING * size * fabs(other)
            self.tightened += 1


cdef void note_switches(Probing self, int j, int k, int moved) noexcept nogil:
    """Column k, which the probe of j has all but fixed, may be the last free argument of a term."""
    cdef const Term* term
    cdef Range r, whole
    cdef Py_ssize_t q
    cdef int i, t, place
    for q in range(end(&self.domain.columns, k) - 1, self.domain.columns.span[k].start - 1, -1):
        t = self.domain.columns.index[q] - self.domain.m
        if t < 0:
            break
        term = self.domain.terms.term + t
        if moved >= self.directness[t] or not (term.kind == Kind.UNARY or term.convex):
            continue
        for i in range(1, term.count + 1):
            r = range_of(term.slot + i, self.domain.lower, self.domain.upper)
            whole = range_of(term.slot + i, self.domain.root_lower, self.domain.root_upper)
            if term.slot[i].column == j or not r.high - r.low <= 1e-6 * min(
                whole.high - whole.low, 1 + fabs(r.low)
            ):
                break
        else:
            self.directness[t], self.setting[2 * t] = moved, j
            self.setting[2 * t + 1] = self.domain.lower[j]
            place = 2 * (term.slot - self.domain.terms.slot)
            for i in range(term.count + 1):
                r = range_of(term.slot + i, self.domain.lower, self.domain.upper)
                self.off_range[place + 2 * i], self.off_range[place + 2 * i + 1] = r.low, r.high


cdef int learn(Probing self, int j, int side) except -1 nogil:
    """Records what the probe has changed. After the second, `down` holds what both imply."""
    cdef const double* lower = self.domain.lower
    cdef const double* upper = self.domain.upper
    cdef int k, place, literal = 2 * j + side, both = 0
    cdef double step
    self.stamp += 1
    self.first[literal], self.value[literal] = self.count, lower[j]
    for place in range(self.domain.top):
        k = self.domain.trail[place].column
        if k == j or self.seen[k] == self.stamp:
            continue
        if side and self.seen[k] == self.stamp - 1:
            step = lower[k] - self.down[2 * k]
            if lower[k] == upper[k] and self.down[2 * k] == self.down[2 * k + 1] and step != 0 and (
                is_short(step) and is_short(lower[k]) and is_short(lower[j])
            ):
                self.twins[3 * k], self.twins[3 * k + 1] = j, step
                self.twins[3 * k + 2] = lower[k] - step * lower[j]
            self.down[2 * k] = min(self.down[2 * k], lower[k])
            self.down[2 * k + 1] = max(self.down[2 * k + 1], upper[k])
            self.changed[both], both = k, both + 1
        elif not side:
            self.down[2 * k], self.down[2 * k + 1] = lower[k], upper[k]
        self.seen[k] = self.stamp
        if self.count < MOST and lower[k] > self.domain.root_lower[k]:
            record(self, literal, k, False, lower[k])
        if self.count < MOST and upper[k] < self.domain.root_upper[k]:
            record(self, literal, k, True, upper[k])
        if upper[k] - lower[k] <= 1e-6 * (1 + fabs(lower[k])):
            note_switches(self, j, k, self.domain.top)
    self.last[literal], self.changes = self.count, both
    if self.edits:
        tighten_rows(self, j, side)
    return 0


cdef int probe(Probing self, int j) except -1 nogil:
    """False if neither value is possible."""
    cdef double value
    cdef int k, side, alive
    for side in range(2):
        value = self.domain.root_upper[j] if side else self.domain.root_lower[j]
        alive = self.domain.restrict(j, value, value) and self.domain.propagate()
        if alive:
            learn(self, j, side)
        self.domain.undo(0)
        if not alive:
            value = self.domain.root_lower[j] if side else self.domain.root_upper[j]
            self.domain.restrict(j, value, value)
            self.changes = 0
            break
    for side in range(self.changes):
        k = self.changed[side]
        if not self.domain.tighten(k, self.down[2 * k], self.down[2 * k + 1]):
            return False
    if not self.domain.propagate():
        return False
    for side in range(self.domain.top):
        k = self.domain.trail[side].column
        self.domain.root_lower[k], self.domain.root_upper[k] = (
            self.domain.lower[k], self.domain.upper[k])
    self.domain.top = 0
    return True


cdef class Probing:
    def __init__(self, NodeDomain domain not None, bint edits):
        cdef int t, n = domain.n, terms = domain.terms.count
        self.arena, self.domain, self.edits = Arena.__new__(Arena), domain, edits
        self.first, self.last = self.arena.ints(2 * n), self.arena.ints(2 * n)
        self.value, self.down = self.arena.doubles(2 * n), self.arena.doubles(2 * n)
        self.seen, self.changed = self.arena.ints(n), self.arena.ints(n)
        self.directness, self.stamp = self.arena.ints(terms), 1
        self.arrays = (np.full((n, 3), -1.0), np.full((terms, 2), -1.0),
                       np.zeros((domain.terms.slots, 2)))
        self.twins = doubles(self.arrays[0], 3 * n)
        self.setting = doubles(self.arrays[1], 2 * terms)
        self.off_range = doubles(self.arrays[2], 2 * domain.terms.slots)
        for t in range(terms):
            self.directness[t] = 2**30

    def __dealloc__(self):
        free(self.implied)

    def run(self, double work, check):
        """Probes the columns in most rows first, for about `work`. False if no point is left."""
        cdef int j, k = 0, n = self.domain.n, alive = True
        cdef double stop = self.domain.work + work, pause
        self.domain.commit()
        counts = np.array([-self.domain.columns.span[j].count for j in range(n)])
        order = np.argsort(counts, kind="stable").astype(np.int32)
        cdef const int* column = ints(order, n)
        while alive and k < n and self.domain.work < stop:
            check()
            pause = min(stop, self.domain.work + 1e7)
            with nogil:
                while alive and k < n and self.domain.work < pause:
                    j, k = column[k], k + 1
                    if (self.domain.role[j] & Role.INTEGER
                            and self.domain.upper[j] - self.domain.lower[j] == 1):
                        alive = probe(self, j)
        return bool(alive)

    @property
    def twin_table(self):
        """For each column the column, scale and shift that give its value; the first may be -1."""
        return self.arrays[0]

    @property
    def switches(self):
        return self.arrays[1:]
