"""Interval arithmetic on a tape, forward and backward."""

from libc.math cimport (
    INFINITY,
    M_PI,
    ceil,
    copysign,
    exp,
    fabs,
    floor,
    fmod,
    isinf,
    isnan,
    log,
    pow,
    signbit,
)
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, flags
from subgrad._expr.tape cimport Op, apply

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING
cdef double INTEGRALITY = tolerances.INTEGRALITY
cdef double HUGE = np.finfo(float).max
cdef double TINY = np.finfo(float).tiny

ctypedef struct Range:
    double low, high

cdef Range ALL = Range(-INFINITY, INFINITY)
cdef Range EMPTY = Range(INFINITY, -INFINITY)


cdef inline Range hull(double a, double b) noexcept nogil:
    return Range(min(a, b), max(a, b))


cdef inline Range widened(Range r, double by) noexcept nogil:
    return Range(r.low * (1 - copysign(by, r.low)), r.high * (1 + copysign(by, r.high)))


cdef inline double times(double a, double b) noexcept nogil:
    return 0 if a == 0 or b == 0 else a * b


cdef inline Range product(Range a, Range b) noexcept nogil:
    if a.low >= 0 and b.low >= 0:
        return Range(a.low * b.low, times(a.high, b.high))
    cdef Range p = hull(times(a.low, b.low), times(a.low, b.high))
    cdef Range q = hull(times(a.high, b.low), times(a.high, b.high))
    return Range(min(p.low, q.low), max(p.high, q.high))


cdef inline Range quotient(Range a, Range b) noexcept nogil:
    """a / b, where b is not 0."""
    if b.low == 0 and b.high == 0:
        return EMPTY
    if b.low < 0 < b.high:
        return ALL
    if b.high <= 0:
        a, b = Range(-a.high, -a.low), Range(-b.high, -b.low)
    return Range(a.low / (b.high if a.low >= 0 else fabs(b.low)),
                 a.high / (b.high if a.high <= 0 else fabs(b.low)))


cdef inline Range magnitude(Range a) noexcept nogil:
    return Range(max(max(a.low, -a.high), 0.0), max(-a.low, a.high))


cdef inline Range power(Range a, double p) noexcept nogil:
    if p == 2:
        a = magnitude(a)
        return Range(a.low * a.low, a.high * a.high)
    if p != floor(p):
        if a.high < 0:
            return EMPTY
        a.low = max(a.low, 0.0)
    elif fmod(p, 2) == 0:
        a = magnitude(a)
    elif p < 0 and a.low < 0:
        if a.high > 0:
            return ALL
        a = hull(-pow(-a.low, p), -pow(fabs(a.high), p))
        return widened(a, 4 * EPS)
    return widened(hull(pow(a.low + 0.0, p), pow(a.high + 0.0, p)), 4 * EPS)


cdef inline bint meets(Range a, double phase, double period) noexcept nogil:
    """Whether `a` may hold phase + k * period."""
    cdef double slack = ROUNDING * (fabs(a.low) + fabs(a.high) + period)
    return not floor((a.high + slack - phase) / period) < ceil((a.low - slack - phase) / period)


cdef Range unary(int op, Range a, double p) noexcept nogil:
    cdef Range r
    cdef double peak
    if op == Op.POWER:
        return power(a, p)
    if op == Op.ABS:
        return magnitude(a)
    if op == Op.FLOOR:
        return Range(floor(a.low), floor(a.high))
    if op == Op.COSH:
        a = magnitude(a)
    elif op == Op.LOG or op == Op.LOG10:
        if a.high <= 0:
            return EMPTY
        a.low = max(a.low, 0.0)
    elif op == Op.ACOSH:
        a.low = max(a.low, 1.0)
    elif op == Op.ASIN or op == Op.ACOS or op == Op.ATANH:
        a = Range(max(a.low, -1.0), min(a.high, 1.0))
    elif op == Op.TAN and meets(a, M_PI / 2, M_PI):
        return ALL
    if a.low > a.high:
        return EMPTY
    r = Range(apply(op, a.low, p), apply(op, a.high, p))
    # An end is NaN at a pole of an increasing function, and for the sine of infinity.
    r = hull(-INFINITY if isnan(r.low) else r.low, INFINITY if isnan(r.high) else r.high)
    r = widened(r, 8 * EPS)
    if op == Op.SIN or op == Op.COS:
        peak = M_PI / 2 if op == Op.SIN else 0
        if meets(a, peak, 2 * M_PI):
            r.high = 1
        if meets(a, peak + M_PI, 2 * M_PI):
            r.low = -1
    return r


cdef Range binary(int op, Range a, Range b) noexcept nogil:
    cdef Range p, q
    if op == Op.DIVIDE:
        return quotient(a, b)
    if op == Op.MAXIMUM:
        return Range(max(a.low, b.low), max(a.high, b.high))
    if b.low == b.high:
        return power(a, b.low)
    if a.low < 0:
        return ALL
    p = hull(pow(fabs(a.low), b.low), pow(fabs(a.low), b.high))
    q = hull(pow(fabs(a.high), b.low), pow(fabs(a.high), b.high))
    return widened(Range(min(p.low, q.low), max(p.high, q.high)), 4 * EPS)


cdef inline Range at(Intervals self, int k) noexcept nogil:
    return Range(self.low[k], self.high[k])


cdef bint underflows(Intervals self, int k) noexcept nogil:
    """Whether slot k, whose range is about zero, may hold numbers too small for a double."""
    cdef int op = self.tape.op[k], p, first = self.tape.start[k]
    if op == Op.EXP or op == Op.RAISE:
        return True
    if not (op == Op.TIMES or op == Op.DIVIDE or op == Op.POW or op == Op.POWER):
        return False
    for p in range(first, self.tape.start[k + 1] if op == Op.TIMES else first + 1):
        if self.low[self.tape.operand[p]] == 0 == self.high[self.tape.operand[p]]:
            return False
    return True


cdef inline bint cut(Intervals self, int k, Range r) noexcept nogil:
    """Intersects slot k with r; an end that is NaN says nothing. False if that is empty."""
    if k < self.tape.n and self.integer[k]:
        r = Range(ceil(r.low - INTEGRALITY), floor(r.high + INTEGRALITY))
    if r.low > self.low[k]:
        self.low[k] = min(r.low, HUGE)
    if r.high < self.high[k]:
        self.high[k] = max(r.high, -HUGE)
    return self.low[k] <= self.high[k]


cdef inline bint cut_magnitude(Intervals self, int k, Range r) noexcept nogil:
    """Narrows slot k to the points whose absolute value is in r."""
    return cut(self, k, Range(r.low if self.low[k] > -r.low else -r.high,
                              -r.low if self.high[k] < r.low else r.high))


cdef inline bint cut_factor(Intervals self, int k, Range whole, Range other) noexcept nogil:
    """Narrows slot k by k * other = whole."""
    if whole.low <= 0 <= whole.high and other.low <= 0 <= other.high:
        return True
    return cut(self, k, widened(quotient(whole, other), ROUNDING))


cdef inline Range normal(Range r) noexcept nogil:
    """r, allowing for a result that has underflowed or overflowed."""
    return Range(-INFINITY if r.low <= -HUGE else r.low - TINY,
                 INFINITY if r.high >= HUGE else r.high + TINY)


cdef bint narrow_sum(Intervals self, int k, double sign, double side) noexcept nogil:
    """Applies sign * slot k <= side to the operands of a sum."""
    cdef double least = sign * self.tape.parameter[k], size = fabs(least) + fabs(side)
    cdef double w, end, room, limit
    cdef int j, p, infinite = 0, first = self.tape.start[k], last = self.tape.start[k + 1]
    for p in range(first, last):
        j, w = self.tape.operand[p], sign * self.tape.weight[p]
        end = w * (self.low[j] if w > 0 else self.high[j])
        if isinf(end):
            infinite += 1
        else:
            least += end
            size += fabs(end)
    room = side - least + (ROUNDING + (last - first) * EPS) * size
    if infinite > 1 or isinf(size):
        return True
    for p in range(first, last):
        j, w = self.tape.operand[p], sign * self.tape.weight[p]
        end = self.low[j] if w > 0 else self.high[j]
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


cdef bint narrow_power(Intervals self, int a, Range r, double p) noexcept nogil:
    cdef bint whole = p == floor(p)
    # The rounding in 1 / p is multiplied by a logarithm, which is at most 750.
    cdef double slack = ROUNDING * (32 + 1 / fabs(p))
    if whole and fmod(p, 2) != 0 and self.low[a] < 0:
        if p < 0:
            return True
        r = Range(copysign(pow(fabs(r.low), 1 / p), r.low),
                  copysign(pow(fabs(r.high), 1 / p), r.high))
        return cut(self, a, widened(r, slack))
    r = widened(hull(pow(max(r.low, 0.0), 1 / p), pow(max(r.high, 0.0), 1 / p)), min(slack, 1.0))
    return cut_magnitude(self, a, r) if whole else cut(self, a, r)


cdef bint narrow(Intervals self, int k) noexcept nogil:
    """Narrows the operands of slot k, where its operation has a simple inverse."""
    cdef int op = self.tape.op[k], a, b
    cdef Range r = at(self, k)
    cdef double p = self.tape.parameter[k], slack
    if op == Op.SUM:
        return ((isinf(r.high) or narrow_sum(self, k, 1, r.high))
                and (isinf(r.low) or narrow_sum(self, k, -1, -r.low)))
    a, b = self.tape.operand[self.tape.start[k]], self.tape.operand[self.tape.start[k + 1] - 1]
    if op == Op.ABS:
        return cut_magnitude(self, a, r)
    if op == Op.MAXIMUM:
        return cut(self, a, Range(-INFINITY, r.high)) and cut(self, b, Range(-INFINITY, r.high))
    r = normal(r)
    if op == Op.TIMES:
        return cut_factor(self, a, r, at(self, b)) and cut_factor(self, b, r, at(self, a))
    if op == Op.DIVIDE:
        return (cut(self, a, widened(product(r, at(self, b)), ROUNDING))
                and cut_factor(self, b, at(self, a), r))
    if op == Op.POWER:
        return narrow_power(self, a, r, p)
    if op == Op.EXP or op == Op.RAISE:
        p = 1 if op == Op.EXP else log(p)
        r = widened(hull(log(max(r.low, 0.0)) / p, log(r.high) / p), ROUNDING)
        slack = ROUNDING / fabs(p)
        return cut(self, a, Range(r.low - slack, r.high + slack))
    if op == Op.LOG or op == Op.LOG10:
        p = 1 if op == Op.LOG else log(10.0)
        r = widened(r, ROUNDING)
        return cut(self, a, widened(Range(exp(p * r.low), exp(p * r.high)), ROUNDING))
    return True


cdef object copied(const double* source, int size):
    array = np.empty(size)
    memcpy(doubles(array, size), source, size * sizeof(double))
    return array


cdef class Intervals:
    def __init__(self, Tape tape not None, integer):
        self.arena = Arena.__new__(Arena)
        self.tape, self.mask = tape, integer
        self.integer = flags(integer, tape.n)
        self.low, self.high = self.arena.doubles(tape.slots), self.arena.doubles(tape.slots)
        self.size = self.arena.doubles(tape.m)

    cdef bint forward(self, const double* lower, const double* upper) noexcept nogil:
        cdef const int* operand = self.tape.operand
        cdef int k, p, op, first, last, outputs = self.tape.slots - self.tape.m
        cdef double w, size
        cdef Range r, term
        memcpy(self.low, lower, self.tape.n * sizeof(double))
        memcpy(self.high, upper, self.tape.n * sizeof(double))
        for k in range(self.tape.n, self.tape.slots):
            op, first, last = self.tape.op[k], self.tape.start[k], self.tape.start[k + 1]
            if op == Op.SUM:
                r = Range(self.tape.parameter[k], self.tape.parameter[k])
                size = fabs(r.low)
                for p in range(first, last):
                    w = self.tape.weight[p]
                    term = hull(w * self.low[operand[p]], w * self.high[operand[p]])
                    r = Range(r.low + term.low, r.high + term.high)
                    size += max(-term.low, term.high)
                if k >= outputs:
                    self.size[k - outputs] = size
            elif op == Op.TIMES:
                r = product(at(self, operand[first]), at(self, operand[first + 1]))
            elif op <= Op.POW:
                r = binary(op, at(self, operand[first]), at(self, operand[first + 1]))
            else:
                r = unary(op, at(self, operand[first]), self.tape.parameter[k])
            if r.low > r.high:
                return False
            if fabs(r.high) < TINY and fabs(r.low) < TINY and underflows(self, k):
                r = Range(-TINY if op == Op.TIMES or signbit(r.low) else 0.0, TINY)
            # An end that has overflowed is only known to be large.
            self.low[k] = -INFINITY if isnan(r.low) else min(r.low, HUGE)
            self.high[k] = INFINITY if isnan(r.high) else max(r.high, -HUGE)
        return True

    cdef bint backward(self) noexcept nogil:
        cdef int k
        for k in range(self.tape.slots - 1, self.tape.n - 1, -1):
            if not narrow(self, k):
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
