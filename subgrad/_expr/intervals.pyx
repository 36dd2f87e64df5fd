"""Interval arithmetic on a tape, forward and backward."""

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, ceil, fabs, floor, isinf, isnan, signbit
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles, flags
from subgrad._expr.array_steps cimport ArrayStep, Terms
from subgrad._expr.operators cimport POLE, Op, Operator, Range
from subgrad._expr.ranges cimport everything, hull, is_empty, joined, nothing, widened

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING
cdef double INTEGRALITY = tolerances.INTEGRALITY


cdef inline Range at(Intervals self, int slot) noexcept nogil:
    return Range(self.low[slot], self.high[slot])


cdef inline void put(Intervals self, int slot, Range r) noexcept nogil:
    if is_empty(r):
        self.low[slot], self.high[slot] = INFINITY, -INFINITY
    else:
        # An end that has overflowed is only known to be large.
        self.low[slot] = -INFINITY if isnan(r.low) else min(r.low, DBL_MAX)
        self.high[slot] = INFINITY if isnan(r.high) else max(r.high, -DBL_MAX)


cdef inline bint is_short(double x) noexcept nogil:
    """Whether x has so few binary digits that a sum or a product of such numbers is exact."""
    return fabs(x) < 2.0**40 and <double><long long>(1024 * x) == 1024 * x


cdef inline Range of_sum(Intervals self, Terms t, bint careful, double* size) noexcept nogil:
    cdef Range r = Range(t.constant, t.constant), term
    cdef Range sizes = Range(fabs(t.constant), fabs(t.constant))
    cdef bint exact_low = is_short(t.constant), exact_high = exact_low, short
    cdef int j, p
    size[0] = fabs(t.constant)
    for p in range(t.count):
        j = t.slot[p] + t.shift
        if t.weight[p] == 0:
            continue
        if self.low[j] > self.high[j]:
            return nothing()
        term = hull(t.weight[p] * self.low[j], t.weight[p] * self.high[j])
        r = Range(r.low + term.low, r.high + term.high)
        size[0] += max(-term.low, term.high)
        if careful:
            sizes = Range(sizes.low + fabs(term.low), sizes.high + fabs(term.high))
            short = is_short(t.weight[p])
            exact_low &= term.low == 0 or (short and is_short(term.low))
            exact_high &= term.high == 0 or (short and is_short(term.high))
    if careful:
        r.low -= 0 if exact_low else (8 + t.count) * EPS * sizes.low
        r.high += 0 if exact_high else (8 + t.count) * EPS * sizes.high
    return r


cdef inline int failures_of_sum(Intervals self, Terms t) noexcept nogil:
    cdef int p, found = 0
    for p in range(t.count):
        if t.weight[p] != 0:
            found |= self.failures[t.slot[p] + t.shift]
    return found


cdef inline bint absorbs(Intervals self, int k, int slot) noexcept nogil:
    """Whether step k may have a value in traced code where this operand of it has none."""
    if self.careful == NULL or (self.tape.op[k] == Op.POWER and self.tape.parameter[k] > 0):
        return False
    return (<Operator>self.tape.rule[k]).absorbs & self.failures[slot] != 0


cdef inline void of_operator(Intervals self, int k, int i) noexcept nogil:
    cdef int p = self.tape.start[k], own = self.tape.base[k] + i, failed = 0
    cdef int first = self.tape.operand[p] + i
    cdef int last = self.tape.operand[self.tape.start[k + 1] - 1] + i
    cdef bint binary = self.tape.start[k + 1] - p == 2
    cdef Range a = at(self, first), b = at(self, last), r = nothing()
    if self.careful != NULL:
        failed = self.failures[first] | self.failures[last]
        if failed and absorbs(self, k, first):
            a, self.absorbed = everything(), True
        if failed and absorbs(self, k, last):
            b, self.absorbed = everything(), True
        if self.tape.op[k] == Op.STEP:
            failed = 0
    if not binary:
        b = Range(self.tape.parameter[k], self.tape.parameter[k])
    if not (is_empty(a) or is_empty(b)):
        r = (<Operator>self.tape.rule[k]).range(a, b)
        if fabs(r.high) < DBL_MIN and fabs(r.low) < DBL_MIN and (
            (<Operator>self.tape.rule[k]).underflows(a, b)
        ):
            r = Range(-DBL_MIN if self.tape.op[k] == Op.TIMES or signbit(r.low) else 0.0, DBL_MIN)
        if self.careful != NULL:
            failed |= (<Operator>self.tape.rule[k]).failures(a, b)
            if self.careful[k] and not (is_short(r.low) and is_short(r.high)):
                a = widened(r, 4 * EPS)
                r = Range(r.low if is_short(r.low) else a.low,
                          r.high if is_short(r.high) else a.high)
    self.failures[own] = failed
    self.failed |= failed != 0
    put(self, own, r)


cdef inline void of_selection(Intervals self, int k, int i) noexcept nogil:
    cdef const int* operand = self.tape.operand + self.tape.start[k]
    cdef int side, own = self.tape.base[k] + i
    cdef Range r = nothing()
    self.failures[own] = self.failures[operand[0] + i]
    for side in range(1, 3):
        if self.high[operand[0] + i] > 0.5 if side == 1 else self.low[operand[0] + i] <= 0.5:
            r = joined(r, at(self, operand[side] + i))
            self.failures[own] |= self.failures[operand[side] + i]
    put(self, own, r)


cdef void of_reduction(Intervals self, int k) noexcept nogil:
    """A maximum or a log-sum-exp rises with each entry, so its ends are its values at theirs."""
    cdef int i, j, own = self.tape.base[k], count = self.tape.base[k + 1] - own
    cdef int first = self.tape.operand[self.tape.start[k]]
    cdef int length = (<ArrayStep>self.tape.rule[k]).width // count
    cdef double error = (<ArrayStep>self.tape.rule[k]).rounding()
    cdef bint empty
    cdef Range r
    (<ArrayStep>self.tape.rule[k]).forward(self.low, self.low + own, True)
    (<ArrayStep>self.tape.rule[k]).forward(self.high, self.high + own, True)
    for i in range(count):
        r, empty, self.failures[own + i] = at(self, own + i), False, 0
        for j in range(first + i * length, first + (i + 1) * length):
            self.failures[own + i] |= self.failures[j]
            empty |= self.low[j] > self.high[j]
        if self.failures[own + i] & POLE:
            r, empty, self.absorbed = everything(), False, True
        elif error:
            r = widened(Range(r.low - error, r.high + error), 2 * EPS)
        put(self, own + i, nothing() if empty else r)


cdef void of_matrix(Intervals self, int k) noexcept nogil:
    """A function of a matrix is known only where the matrix is, to within rounding."""
    cdef int i, j, own = self.tape.base[k]
    cdef double* values = self.tape.result
    cdef double error = INFINITY, largest = 0, width = 0
    for i in range((<ArrayStep>self.tape.rule[k]).width):
        j = (<ArrayStep>self.tape.rule[k]).slot[i]
        values[j] = 0.5 * (self.low[j] + self.high[j])
        largest, width = max(largest, fabs(values[j])), max(width, fabs(self.high[j] - self.low[j]))
    if width <= 1e3 * ROUNDING * largest:
        (<ArrayStep>self.tape.rule[k]).forward(values, values + own, True)
        error = (<ArrayStep>self.tape.rule[k]).rounding()
        if width:
            error *= 1 + width / (ROUNDING * largest)
    for j in range(own, self.tape.base[k + 1]):
        put(self, j, Range(values[j] - error, values[j] + error) if error < INFINITY
            else everything())
        self.failures[j] = 0


cdef inline bint cut(Intervals self, int k, Range r) noexcept nogil:
    """Intersects slot k with r; an end that is NaN says nothing. False if that is empty."""
    if k < self.tape.n and self.integer[k]:
        r = Range(ceil(r.low - INTEGRALITY), floor(r.high + INTEGRALITY))
    if r.low > self.low[k]:
        self.low[k] = min(r.low, DBL_MAX)
    if r.high < self.high[k]:
        self.high[k] = max(r.high, -DBL_MAX)
    return self.low[k] <= self.high[k]


cdef bint narrow_sum(Intervals self, Terms t, double sign, double side) noexcept nogil:
    """Applies sign * sum <= side to its terms."""
    cdef double least = sign * t.constant, size = fabs(least) + fabs(side)
    cdef double w, end, room, limit
    cdef int j, p, infinite = 0
    for p in range(t.count):
        j, w = t.slot[p] + t.shift, sign * t.weight[p]
        end = w * (self.low[j] if w > 0 else self.high[j]) if w != 0 else 0
        if isinf(end):
            infinite += 1
        else:
            least += end
            size += fabs(end)
    room = side - least + (ROUNDING + t.count * EPS) * size
    if infinite > 1 or isinf(size):
        return True
    for p in range(t.count):
        j, w = t.slot[p] + t.shift, sign * t.weight[p]
        end = self.low[j] if w > 0 else self.high[j]
        if w == 0:
            continue
        if infinite:
            if not isinf(w * end):
                continue
            limit = room / w
        elif fabs(w) * (self.high[j] - self.low[j]) <= room:
            continue
        else:
            limit = room / w + end
        if not cut(self, j, Range(-INFINITY, limit) if w > 0 else Range(limit, INFINITY)):
            return False
    return True


cdef inline bint narrow_operator(Intervals self, int k, int i, Range r) noexcept nogil:
    cdef int p = self.tape.start[k]
    cdef int a = self.tape.operand[p] + i, b = self.tape.operand[self.tape.start[k + 1] - 1] + i
    cdef Range other = Range(self.tape.parameter[k], self.tape.parameter[k])
    if absorbs(self, k, a) or absorbs(self, k, b):
        return True
    self.needed[a] = self.needed[b] = True
    if self.tape.start[k + 1] - p == 1:
        return cut(self, a, (<Operator>self.tape.rule[k]).first(r, at(self, a), other))
    return (cut(self, a, (<Operator>self.tape.rule[k]).first(r, at(self, a), at(self, b)))
            and cut(self, b, (<Operator>self.tape.rule[k]).second(r, at(self, a), at(self, b))))


cdef inline bint narrow_selection(Intervals self, int k, int i, Range r) noexcept nogil:
    cdef const int* operand = self.tape.operand + self.tape.start[k]
    cdef int test = operand[0] + i, yes = operand[1] + i, no = operand[2] + i
    self.needed[test] = True
    if self.high[test] <= 0.5 or self.low[yes] > r.high or self.high[yes] < r.low:
        self.needed[no] = True
        return cut(self, test, Range(-INFINITY, 0.5)) and cut(self, no, r)
    if self.low[test] > 0.5 or self.low[no] > r.high or self.high[no] < r.low:
        self.needed[yes] = True
        return cut(self, test, Range(0.5, INFINITY)) and cut(self, yes, r)
    return True


cdef bint narrow_reduction(Intervals self, int k, int i, Range r) noexcept nogil:
    cdef int j, own = self.tape.base[k]
    cdef int length = (<ArrayStep>self.tape.rule[k]).width // (self.tape.base[k + 1] - own)
    cdef int first = self.tape.operand[self.tape.start[k]] + i * length
    for j in range(first, first if self.failures[own + i] & POLE else first + length):
        self.needed[j] = True
        if not cut(self, j, Range(-INFINITY, r.high)):
            return False
    return True


cdef object copied(const double* source, int size):
    array = np.empty(size)
    memcpy(doubles(array, size), source, size * sizeof(double))
    return array


cdef class Intervals:
    """With `rounding`, all steps of a traced graph are widened, so its code's values are held."""

    def __init__(self, Tape tape not None, integer, bint rounding=False):
        self.arena = Arena.__new__(Arena)
        careful = np.ones(tape.steps, bool) if rounding else tape.code.careful
        self.tape, self.arrays = tape, (integer, careful)
        self.integer = flags(integer, tape.n)
        self.careful = NULL if careful is None else flags(careful, tape.steps)
        self.low, self.high = self.arena.doubles(tape.slots), self.arena.doubles(tape.slots)
        self.size = self.arena.doubles(tape.m)
        self.failures = <unsigned char*>self.arena.take(tape.slots, 1)
        self.needed = <unsigned char*>self.arena.take(tape.slots, 1)

    cdef bint forward(self, const double* lower, const double* upper) noexcept nogil:
        cdef int i, k, op, own, outputs = self.tape.steps - self.tape.m
        cdef double size = 0
        cdef bint careful
        cdef Terms terms
        memcpy(self.low, lower, self.tape.n * sizeof(double))
        memcpy(self.high, upper, self.tape.n * sizeof(double))
        self.absorbed = self.failed = False
        for k in range(self.tape.n, self.tape.steps):
            op, own = self.tape.op[k], self.tape.base[k]
            careful = self.careful != NULL and self.careful[k]
            if op > Op.LINEAR:
                if op >= Op.INVERSE:
                    of_matrix(self, k)
                else:
                    of_reduction(self, k)
                continue
            for i in range(self.tape.base[k + 1] - own):
                if op == Op.SELECT:
                    of_selection(self, k, i)
                elif op != Op.SUM and op != Op.LINEAR:
                    of_operator(self, k, i)
                else:
                    terms = self.tape.terms(k, i)
                    put(self, own + i, of_sum(self, terms, True, &size) if careful
                        else of_sum(self, terms, False, &size))
                    self.failures[own + i] = failures_of_sum(self, terms) if self.failed else 0
            if k >= outputs:
                self.size[k - outputs] = size
                if self.low[own] > self.high[own]:
                    return False
        return True

    cdef void require(self, int count, const double* lower, const double* upper,
                      const double* tolerance) noexcept nogil:
        cdef int i, first = self.tape.slots - self.tape.m
        cdef double slack
        for i in range(count):
            slack = tolerance[i] + (0 if isinf(self.size[i]) else ROUNDING * self.size[i])
            self.low[first + i] = lower[i] - (slack + ROUNDING * fabs(lower[i]))
            self.high[first + i] = upper[i] + (slack + ROUNDING * fabs(upper[i]))

    cdef bint backward(self) noexcept nogil:
        cdef int i, k, p, op, own, outputs = self.tape.slots - self.tape.m
        cdef Terms terms
        cdef Range r
        memset(self.needed, 0, outputs)
        memset(self.needed + outputs, 1, self.tape.m)
        for k in range(self.tape.steps - 1, self.tape.n - 1, -1):
            op, own = self.tape.op[k], self.tape.base[k]
            for i in range(self.tape.base[k + 1] - own if op < Op.INVERSE else 0):
                if not self.needed[own + i]:
                    continue
                r = at(self, own + i)
                if op == Op.SELECT:
                    if not narrow_selection(self, k, i, r):
                        return False
                elif op > Op.LINEAR:
                    if not narrow_reduction(self, k, i, r):
                        return False
                elif op != Op.SUM and op != Op.LINEAR:
                    if not narrow_operator(self, k, i, r):
                        return False
                else:
                    terms = self.tape.terms(k, i)
                    for p in range(terms.count):
                        self.needed[terms.slot[p] + terms.shift] |= terms.weight[p] != 0
                    if not ((isinf(r.high) or narrow_sum(self, terms, 1, r.high))
                            and (isinf(r.low) or narrow_sum(self, terms, -1, -r.low))):
                        return False
        return True

    def ranges(self, lower, upper):
        """The least and greatest value of each slot; None if the box is outside the domain."""
        if not self.forward(doubles(lower, self.tape.n), doubles(upper, self.tape.n)):
            return None
        return copied(self.low, self.tape.slots), copied(self.high, self.tape.slots)

    def narrowed(self, lower, upper):
        """The box that one sweep over the tape's rows leaves; None if it is empty."""
        cdef int i, n = self.tape.n, outputs = self.tape.slots - self.tape.m
        if not self.forward(doubles(lower, n), doubles(upper, n)):
            return None
        for i in range(self.tape.m):
            self.low[outputs + i], self.high[outputs + i] = self.tape.lower[i], self.tape.upper[i]
        if not self.backward():
            return None
        return copied(self.low, n) + 0.0, copied(self.high, n) + 0.0
