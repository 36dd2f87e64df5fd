"""The values, slopes and ranges of the nonlinear terms."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, fabs, floor, fmax, fmin, isfinite, isnan, signbit, sqrt
from libc.string cimport memcmp, memcpy

from subgrad._base.support cimport doubles, ints
from subgrad._expr.intervals cimport Intervals
from subgrad._expr.operators cimport ROUGH, Op, Operator, Partials
from subgrad._expr.ranges cimport everything, is_empty, magnitude, nothing, quotient, widened
from subgrad._lp.matrix cimport Matrix
from subgrad._oracle.oracle cimport Oracle
from subgrad.model.compiled cimport Model

import numpy as np

from subgrad._base import tolerances
from subgrad._expr.operators import operator_of
from subgrad._expr.tape import Tape

cdef double ROUNDING = tolerances.ROUNDING
cdef double TINY = 1e-150
cdef double JUMP = tolerances.JUMP


cdef class Evaluator:
    """An oracle that remembers its last point, since each of its outputs is a term."""

    cdef Arena arena
    cdef Oracle oracle
    cdef Intervals intervals
    cdef double* point
    cdef double* other
    cdef double* values
    cdef double* jacobian
    cdef int known      # at `point`: nothing, the values, or the Jacobian too

    def __init__(self, Oracle oracle not None, Intervals intervals):
        self.arena, self.oracle, self.intervals = Arena.__new__(Arena), oracle, intervals
        self.point, self.other = self.arena.doubles(oracle.n), self.arena.doubles(oracle.n)
        self.values = self.arena.doubles(oracle.m)
        self.jacobian = self.arena.doubles(<Py_ssize_t>oracle.m * oracle.n)

    cdef int evaluate(self, const double* x, int wanted) except -1 nogil:
        if self.known < wanted or memcmp(x, self.point, self.oracle.n * sizeof(double)):
            self.known = 0
            self.oracle.evaluate(x, self.values, self.jacobian if wanted == 2 else NULL)
            memcpy(self.point, x, self.oracle.n * sizeof(double))
            self.known = wanted
        return 0


cdef Evaluator evaluator_of(source, int sense, Model model, dict shared):
    if isinstance(source, str):
        if source not in shared:
            shared[source] = Evaluator(getattr(model, source), None)
        return shared[source]
    # A side that is finite tells the tape on which side its planes have to hold.
    tape = Tape(source, np.full(1, -DBL_MAX if sense & BELOW else -INFINITY),
                np.full(1, DBL_MAX if sense & ABOVE else INFINITY))
    return Evaluator(tape, Intervals(tape, np.zeros(source.n, bool)))


cdef inline Range meet(Range a, Range b) noexcept nogil:
    """An end of b that is NaN says nothing."""
    return Range(fmax(a.low, b.low), fmin(a.high, b.high))


cdef inline Range off_zero(Range r) noexcept nogil:
    """r, if an end next to zero may have underflowed, now or when it is scaled."""
    if fabs(r.low) < TINY:
        r.low = -TINY if signbit(r.low) else 0
    if fabs(r.high) < TINY:
        r.high = 0 if signbit(r.high) else TINY
    return r


cdef class TermTable:
    def __init__(self, form, Model model not None):
        cdef int i, t, slots = len(form.slots)
        cdef const double* row = doubles(form.slots, 5 * slots)
        cdef Term* term
        self.arena, self.count, self.slots = Arena.__new__(Arena), len(form.terms), slots
        self.roles, self.rules, self.widest = form.role, [], 2
        self.role = <unsigned char*><size_t>form.role.ctypes.data
        self.slot = <Slot*>self.arena.take(slots, sizeof(Slot))
        self.term = <Term*>self.arena.take(self.count, sizeof(Term))
        for i in range(slots):
            self.slot[i], row = Slot(<int>row[0], row[1], row[2], row[3], row[4]), row + 5
        cdef const int* fields = ints(form.terms, 6 * self.count)
        cdef const double* parameter = doubles(form.parameters, self.count)
        shared = {}
        for t in range(self.count):
            term = self.term + t
            term.kind, term.op, term.sense, term.convex = fields[0], fields[1], fields[2], fields[3]
            term.slot, term.count, term.parameter = self.slot + fields[4], fields[5], parameter[t]
            if term.kind >= SUPPORTED:
                rule = evaluator_of(form.data[t], term.sense, model, shared)
                term.output = <int>term.parameter
            else:
                rule = operator_of(term.op, form.data[t])
            term.work = 30 + 10 * term.count
            if hasattr(form.data[t], "operand"):
                term.work += 6 * len(form.data[t].operand)
            self.rules.append(rule)
            term.rule, self.widest, fields = <void*>rule, max(self.widest, term.count), fields + 6
        self.ranges = <Range*>self.arena.take(self.widest + 1, sizeof(Range))

    cdef int evaluate(self, int t, const double* arguments, double* value,
                      double* slopes) except -1 nogil:
        cdef const Term* term = self.term + t
        cdef double a = arguments[0], b = arguments[1] if term.kind == BINARY else term.parameter
        cdef Partials d
        if term.kind >= SUPPORTED:
            (<Evaluator>term.rule).evaluate(arguments, 1 + (slopes != NULL))
            value[0] = (<Evaluator>term.rule).values[term.output]
            if slopes != NULL:
                memcpy(slopes, (<Evaluator>term.rule).jacobian + <size_t>term.output * term.count,
                       term.count * sizeof(double))
            return 0
        if term.kind == PERSPECTIVE:
            a = a / arguments[1] if a != 0 else 0
        value[0] = NAN if isnan(a) or isnan(b) else (<Operator>term.rule).value(a, b)
        if slopes != NULL:
            d = (<Operator>term.rule).partials(a, b, value[0])
            slopes[0], slopes[1] = d.a, value[0] - a * d.a if term.kind == PERSPECTIVE else d.b
        if term.kind == PERSPECTIVE:
            value[0] *= arguments[1]
        return 0

    cdef Range within_domain(self, int t, const double* lower, const double* upper) noexcept nogil:
        cdef const Term* term = self.term + t
        return defined(<Operator>term.rule, term.op, term.parameter,
                       range_of(term.slot + 1, lower, upper))

    cdef double blur(self, int t) noexcept nogil:
        cdef const Slot* slot = self.term[t].slot + 1
        if not (<Operator>self.term[t].rule).jumps or (
            slot.error == 0 and is_short(slot.shift)
            and (slot.column < 0 or (self.role[slot.column] & WHOLE and is_short(slot.scale)))
        ):
            return 0
        return JUMP * (1 + fabs(slot.shift))

    cdef void forward(self, int t, const double* lower, const double* upper) noexcept nogil:
        cdef const Term* term = self.term + t
        cdef Range* r = self.ranges
        cdef Range b = Range(term.parameter, term.parameter)
        cdef double blur
        cdef int i
        for i in range(1, term.count + 1):
            r[i] = range_of(term.slot + i, lower, upper)
        r[0] = everything()
        if term.kind >= SUPPORTED:
            forward_tape(<Evaluator>term.rule, r)
        elif term.kind == PERSPECTIVE:
            if term.op == Op.POWER and term.parameter == 2:
                b = magnitude(r[1])
                b = Range(b.low * b.low, b.high * b.high)
                r[0] = Range(0, 0 if b.high == 0 else INFINITY)
                if r[2].high > 0 and b.high > 0:
                    r[0] = widened(quotient(b, Range(max(r[2].low, 0.0), r[2].high)), ROUNDING)
        else:
            if term.kind == BINARY:
                b = r[2]
            elif (<Operator>term.rule).jumps:
                blur = self.blur(t)
                r[1] = Range(r[1].low - blur, r[1].high + blur)
            r[0] = (<Operator>term.rule).range(r[1], b)
            if not (is_empty(r[0]) or (is_short(r[0].low) and is_short(r[0].high))):
                b = widened(r[0], 4e-16)
                r[0] = Range(r[0].low if r[0].low == floor(r[0].low) < 1e6 else b.low, b.high)
            if not is_empty(r[0]) and (<Operator>term.rule).underflows(
                r[1], r[2] if term.kind == BINARY else r[1]
            ):
                r[0] = off_zero(r[0])
        if r[0].low > r[0].high and r[0].low == INFINITY and r[0].high == -INFINITY:
            return
        r[0] = Range(fmin(fmax(r[0].low, -INFINITY), DBL_MAX),
                     fmax(fmin(r[0].high, INFINITY), -DBL_MAX))

    cdef bint backward(self, int t, Range result) noexcept nogil:
        cdef const Term* term = self.term + t
        cdef Range* r = self.ranges
        cdef Range b = Range(term.parameter, term.parameter), a
        cdef double reach
        if not is_empty(meet(result, r[0])):
            result = meet(result, r[0])
        if term.kind >= SUPPORTED:
            return backward_tape(<Evaluator>term.rule, result, r)
        if term.kind == PERSPECTIVE:
            if term.op == Op.POWER and term.parameter == 2:
                reach = sqrt(max(result.high, 0.0) * max(r[2].high, 0.0)) * (1 + ROUNDING)
                r[1] = Range(-reach, reach) if r[2].high > 0 else Range(0, 0)
        elif term.kind == BINARY:
            a = (<Operator>term.rule).first(result, r[1], r[2])
            r[2] = off_zero((<Operator>term.rule).second(result, r[1], r[2]))
            r[1] = off_zero(a)
        elif (<Operator>term.rule).jumps:
            a, reach = (<Operator>term.rule).first(result, r[1], b), self.blur(t)
            r[1] = Range(a.low - reach, a.high + reach)
            if reach == 0:
                # The argument is a multiple of 1/64, so it cannot come as close as it likes.
                r[1].low += (term.op == Op.STEP and result.low > 0) / 128.0
                r[1].high -= (term.op == Op.FLOOR) / 128.0
        else:
            a = defined(<Operator>term.rule, term.op, term.parameter, everything())
            r[1] = meet(a, off_zero((<Operator>term.rule).first(result, r[1], b)))
        return True

    def complete(self, z, int first, rows, defined):
        """Fills in the columns from `first` on: by their terms, or as the largest of their rows.

        Row i of `rows` has the entry -1 in the column defined[i], and these come in order. A column
        that has no value is set to 1, and the result is then False.
        """
        cdef Matrix own = Matrix(rows)
        cdef const int* column = ints(defined, own.m)
        cdef double* point = doubles(z, len(z))
        scratch = np.zeros(self.widest)
        cdef double* at = doubles(scratch, self.widest)
        cdef double value
        cdef int i, j, row = 0, t = 0
        cdef bint whole = True
        for j in range(first, len(z)):
            point[j], value = 0, -INFINITY
            while row < own.m and column[row] == j:
                value, row = fmax(value, own.activity(row, point) - own.upper[row]), row + 1
            if t < self.count and self.term[t].slot.column == j:
                for i in range(self.term[t].count):
                    at[i] = value_of(self.term[t].slot + 1 + i, point)
                self.evaluate(t, at, &value, NULL)
                t += 1
            point[j], whole = value if isfinite(value) else 1, whole and isfinite(value)
        return whole

    def changes(self, z, steps):
        """For each term, about how much it changes around z if the columns move by `steps`."""
        cdef const double* point = doubles(z, len(z))
        cdef const double* step = doubles(steps, len(z))
        found, scratch = np.zeros(self.count), np.zeros(2 * self.widest)
        cdef double* change = doubles(found, self.count)
        cdef double* at = doubles(scratch, 2 * self.widest)
        cdef double* slope = at + self.widest
        cdef double value, h, size
        cdef const Term* term
        cdef int i, t
        for t in range(self.count):
            term = self.term + t
            for i in range(term.count):
                at[i] = value_of(term.slot + 1 + i, point)
            self.evaluate(t, at, &value, slope)
            for i in range(term.count):
                if term.slot[1 + i].column >= 0:
                    h = fabs(term.slot[1 + i].scale) * step[term.slot[1 + i].column]
                    size = fabs(slope[i]) * h
                    if term.op == Op.POWER and term.parameter > 1 and term.kind == UNARY:
                        size = max(size, h ** term.parameter if h < 1 else h)
                    elif term.op == Op.TIMES or size == 0:
                        size = max(size, h * h if h < 1 else h)
                    change[t] = max(change[t], size if isfinite(size) else 0)
        return found


cdef inline Range defined(Operator rule, int op, double parameter, Range a) noexcept nogil:
    cdef double least = 0 if op == Op.POWER and parameter != floor(parameter) else rule.least
    return Range(max(a.low, least), min(a.high, rule.most))


cdef void forward_tape(Evaluator own, Range* r) noexcept nogil:
    cdef int i, last
    if own.intervals is None:
        return
    own.known, last = 0, own.intervals.tape.slots - 1
    for i in range(own.oracle.n):
        own.point[i], own.other[i] = r[1 + i].low, r[1 + i].high
    r[0] = nothing()
    if own.intervals.forward(own.point, own.other):
        # Intervals hold what the tape returns, which is the true value but for rounding.
        r[0] = Range(own.intervals.low[last], own.intervals.high[last])
        r[0] = off_zero(r[0])
        r[0] = Range(r[0].low - ROUNDING * (fabs(r[0].low) + (r[0].low != 0)),
                     r[0].high + ROUNDING * (fabs(r[0].high) + (r[0].high != 0)))


cdef bint backward_tape(Evaluator own, Range result, Range* r) noexcept nogil:
    cdef int i
    cdef double tolerance = JUMP
    if own.intervals is None:
        return True
    own.intervals.require(1, &result.low, &result.high, &tolerance)
    if not own.intervals.backward():
        return False
    for i in range(own.oracle.n):
        r[1 + i] = Range(own.intervals.low[i], own.intervals.high[i])
    return True


def course(op, data, double parameter, double low, double high):
    """The signs that a unary operator's bend and slope keep over a range; 0 where one changes."""
    cdef Operator rule = operator_of(op, data)
    cdef Range a = defined(rule, op, parameter, Range(max(low, -1e100), min(high, 1e100)))
    cdef double end, x, slope
    cdef int bend
    bends, slopes = set(), set()
    while a.low < a.high:
        bend = rule.stretch(a, parameter, &end)
        if bend == ROUGH:
            return 0, int(rule.jumps)
        bends.add(bend)
        for x in (a.low + 1e-9 * min(end - a.low, 1), end - 1e-9 * min(end - a.low, 1)):
            slope = rule.partials(x, parameter, rule.value(x, parameter)).a
            slopes.add((slope > 0) - (slope < 0))
        a.low = end
    slopes.discard(0)
    return (bends.pop() if len(bends) == 1 else 0), (slopes.pop() if len(slopes) == 1 else 0)


def failures(op, data, a, b):
    """How an operator may fail on these ranges, and the failures after which it may go on."""
    cdef Operator rule = operator_of(op, data)
    return rule.failures(Range(a[0], a[1]), Range(b[0], b[1])), rule.absorbs
