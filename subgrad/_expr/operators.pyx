"""The table of operators."""

from libc cimport math as c
from libc.math cimport INFINITY, M_PI, NAN, fabs, floor, isnan

from subgrad._base.support cimport doubles
from subgrad._expr.ranges cimport (
    everything,
    holds,
    hull,
    is_empty,
    is_zero,
    joined,
    magnitude,
    normal,
    nothing,
    product,
    quotient,
    widened,
    with_magnitude,
)
from subgrad._expr.vector_math cimport (
    sg_add_products,
    sg_all_normal,
    sg_exp,
    sg_log,
    sg_softplus,
)

import numpy as np

from subgrad._base import tolerances
from subgrad._expr import shapes

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING

#: The operator of each `Op` that has one and needs no data.
OPERATORS = {}


def apply(op, double a, double b):
    """The value of one operation; b is its second operand or its parameter."""
    return NAN if isnan(a) or isnan(b) else (<Operator>OPERATORS[op]).value(a, b)


cdef inline Partials by_a(double first, double second) noexcept nogil:
    return Partials(first, 0, second, 0, 0)


cdef inline int flipping(Range a, double at, double* end) noexcept nogil:
    """The first stretch of a function that is concave left of `at`, and convex right of it."""
    end[0] = at if a.low < at < a.high else a.high
    return -1 if a.low < at else 1


cdef class Operator:
    def __init__(self, int arity=1, double least=-INFINITY, double most=INFINITY, *,
                 bint kinked=False, bint jumps=False, bint restricted=False, int absorbs=0):
        self.arity, self.least, self.most, self.absorbs = arity, least, most, absorbs
        self.kinked, self.jumps = kinked or jumps, jumps
        self.restricted = restricted or least > -INFINITY or most < INFINITY

    cdef double value(self, double a, double b) noexcept nogil:
        return NAN

    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        return by_a(0, 0)

    cdef Range range(self, Range a, Range b) noexcept nogil:
        return everything()

    cdef int failures(self, Range a, Range b) noexcept nogil:
        return 0

    cdef bint underflows(self, Range a, Range b) noexcept nogil:
        return False

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        return everything()

    cdef Range second(self, Range v, Range a, Range b) noexcept nogil:
        return everything()

    cdef int stretch(self, Range a, double b, double* end) noexcept nogil:
        end[0] = a.high
        return ROUGH

    cdef void values(self, int n, const double* a, const double* b, double* v) noexcept nogil:
        cdef int i, stride = self.arity - 1
        for i in range(n):
            v[i] = NAN if isnan(a[i]) or isnan(b[i * stride]) else self.value(a[i], b[i * stride])

    cdef void adjoin(self, int n, const double* a, const double* b, const double* v,
                     const double* seed, double* by_a, double* by_b) noexcept nogil:
        cdef Partials d
        cdef int i, stride = self.arity - 1
        for i in range(n):
            if seed[i] != 0:
                # 0 * inf stays NaN: sqrt(x * y) has no plane at the origin.
                d = self.partials(a[i], b[i * stride], v[i])
                by_a[i] += seed[i] * d.a
                if stride:
                    by_b[i] += seed[i] * d.b

    def shape(self, operands, spans, own, parameter):
        """The curvature of the result, from the operands' shapes and ranges and its own range."""
        return shapes.UNKNOWN


# Arithmetic

cdef inline Range factor(Range whole, Range other) noexcept nogil:
    """Holds u wherever u * other = whole."""
    if holds(whole, 0) and holds(other, 0):
        return everything()
    return widened(quotient(whole, other), ROUNDING)


cdef class Times(Operator):
    cdef double value(self, double a, double b) noexcept nogil:
        return a * b

    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        return Partials(b, a, 0, 1, 0)

    cdef Range range(self, Range a, Range b) noexcept nogil:
        return product(a, b)

    cdef bint underflows(self, Range a, Range b) noexcept nogil:
        return not (is_zero(a) or is_zero(b))

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        return factor(normal(v), b)

    cdef Range second(self, Range v, Range a, Range b) noexcept nogil:
        return factor(normal(v), a)

    cdef void values(self, int n, const double* a, const double* b, double* v) noexcept nogil:
        cdef int i
        for i in range(n):
            v[i] = a[i] * b[i]

    def shape(self, operands, spans, own, parameter):
        return shapes.product(*operands)


OPERATORS[Op.TIMES] = Times(2)


cdef class Divide(Operator):
    cdef double value(self, double a, double b) noexcept nogil:
        return a / b if b != 0 else NAN

    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        return Partials(1 / b, -v / b, 0, -1 / (b * b), 2 * v / (b * b))

    cdef Range range(self, Range a, Range b) noexcept nogil:
        return quotient(a, b)

    cdef int failures(self, Range a, Range b) noexcept nogil:
        return POLE | OUTSIDE * holds(a, 0) if holds(b, 0) else 0

    cdef bint underflows(self, Range a, Range b) noexcept nogil:
        return not is_zero(a)

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        return widened(product(normal(v), b), ROUNDING)

    cdef Range second(self, Range v, Range a, Range b) noexcept nogil:
        return factor(a, normal(v))

    def shape(self, operands, spans, own, parameter):
        return shapes.product(operands[0], shapes.power(operands[1], spans[1], -1.0))


OPERATORS[Op.DIVIDE] = Divide(2, restricted=True, absorbs=POLE)


cdef class Maximum(Operator):
    cdef double value(self, double a, double b) noexcept nogil:
        return a if a >= b else b

    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        return Partials(a >= b, a < b, 0, 0, 0)

    cdef Range range(self, Range a, Range b) noexcept nogil:
        return Range(max(a.low, b.low), max(a.high, b.high))

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        return Range(-INFINITY, v.high)

    cdef Range second(self, Range v, Range a, Range b) noexcept nogil:
        return Range(-INFINITY, v.high)

    def shape(self, operands, spans, own, parameter):
        return shapes.Shape(convex=operands[0].convex and operands[1].convex)


OPERATORS[Op.MAXIMUM] = Maximum(2, kinked=True, absorbs=POLE)
OPERATORS[Op.LARGER] = Maximum(2, kinked=True, absorbs=POLE | OUTSIDE)


cdef class Absolute(Operator):
    cdef double value(self, double a, double b) noexcept nogil:
        return fabs(a)

    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        return by_a((a > 0) - (a < 0), 0)

    cdef Range range(self, Range a, Range b) noexcept nogil:
        return magnitude(a)

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        return with_magnitude(a, v)

    cdef int stretch(self, Range a, double b, double* end) noexcept nogil:
        end[0] = a.high
        return a.low < 0 < a.high

    def shape(self, operands, spans, own, parameter):
        side = shapes.side(spans[0])
        return operands[0].signed(side) if side else shapes.composed(operands[0], 1, 0)


OPERATORS[Op.ABS] = Absolute(kinked=True)


# Powers

cdef class Power(Operator):
    cdef double value(self, double a, double b) noexcept nogil:
        if b == 2:
            return a * a
        if b == 0.5:
            return c.sqrt(a)
        return NAN if a == 0 and b < 0 else c.pow(a, b)

    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        if b == 2:
            return by_a(2 * a, 2)
        if fabs(v) > 1e-290:
            return by_a(b * v / a, (b - 1) * (b * v / a) / a)
        return by_a(b * c.pow(a, b - 1), b * (b - 1) * c.pow(a, b - 2))

    cdef Range range(self, Range a, Range b) noexcept nogil:
        cdef double p = b.low
        if p == 2:
            a = magnitude(a)
            return Range(a.low * a.low, a.high * a.high)
        if p != floor(p):
            if a.high < 0:
                return nothing()
            a.low = max(a.low, 0.0)
        elif c.fmod(p, 2) == 0:
            a = magnitude(a)
        elif p < 0 and a.low < 0:
            if a.high > 0:
                return everything()
            return widened(hull(-c.pow(-a.low, p), -c.pow(fabs(a.high), p)), 4 * EPS)
        return widened(hull(c.pow(a.low + 0.0, p), c.pow(a.high + 0.0, p)), 4 * EPS)

    cdef int failures(self, Range a, Range b) noexcept nogil:
        cdef bint whole = b.low == b.high == floor(b.low)
        return OUTSIDE * (a.low < 0 and not whole) | POLE * (b.low < 0 and holds(a, 0))

    cdef bint underflows(self, Range a, Range b) noexcept nogil:
        return not is_zero(a)

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        cdef double p = b.low
        cdef bint whole = p == floor(p)
        # The rounding in 1 / p is multiplied by a logarithm, which is at most 750.
        cdef double slack = ROUNDING * (32 + 1 / fabs(p))
        v = normal(v)
        if whole and c.fmod(p, 2) != 0 and a.low < 0:
            if p < 0:
                return everything()
            return widened(Range(c.copysign(c.pow(fabs(v.low), 1 / p), v.low),
                                 c.copysign(c.pow(fabs(v.high), 1 / p), v.high)), slack)
        v = hull(c.pow(max(v.low, 0.0), 1 / p), c.pow(max(v.high, 0.0), 1 / p))
        v = widened(v, min(slack, 1.0))
        return with_magnitude(a, v) if whole else v

    cdef int stretch(self, Range a, double b, double* end) noexcept nogil:
        end[0] = a.high
        if self.arity == 2 or (b < 0 and a.low < 0 < a.high):
            return ROUGH
        if b == floor(b) and c.fmod(b, 2) != 0:
            return flipping(a, 0, end)
        return -1 if 0 < b < 1 else 1

    cdef void values(self, int n, const double* a, const double* b, double* v) noexcept nogil:
        cdef int i
        if self.arity == 1 and b[0] == 2:
            for i in range(n):
                v[i] = a[i] * a[i]
        else:
            Operator.values(self, n, a, b, v)

    cdef void adjoin(self, int n, const double* a, const double* b, const double* v,
                     const double* seed, double* by_a, double* by_b) noexcept nogil:
        if self.arity == 1 and b[0] == 2:
            sg_add_products(n, 2, seed, a, by_a)
        else:
            Operator.adjoin(self, n, a, b, v, seed, by_a, by_b)

    def shape(self, operands, spans, own, parameter):
        return shapes.power(operands[0], spans[0], parameter)


OPERATORS[Op.POWER] = Power(restricted=True, absorbs=POLE)


cdef class GeneralPower(Power):
    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        cdef Partials d = Power.partials(self, a, b, v)
        cdef double t
        if v != 0:
            t = c.log(a)
            d.b, d.ab, d.bb = v * t, v / a * (1 + b * t), v * t * t
        return d

    cdef Range range(self, Range a, Range b) noexcept nogil:
        if b.low == b.high:
            return Power.range(self, a, b)
        if a.low < 0:
            return everything()
        return widened(joined(hull(c.pow(fabs(a.low), b.low), c.pow(fabs(a.low), b.high)),
                              hull(c.pow(fabs(a.high), b.low), c.pow(fabs(a.high), b.high))),
                       4 * EPS)

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        return everything()

    def shape(self, operands, spans, own, parameter):
        return shapes.UNKNOWN


# NaN ** 0 and 1 ** NaN are 1.
OPERATORS[Op.POW] = GeneralPower(2, restricted=True, absorbs=POLE | OUTSIDE)


# Smooth functions of one operand

ctypedef double (*Value)(double) noexcept nogil
ctypedef Partials (*Slopes)(double a, double v) noexcept nogil


cdef class Smooth(Operator):
    """A function that rises, falls, or falls up to `turn` and rises from there.

    `bend` is the sign of its second derivative, or the sign right of 0 if that `flips` there.
    `floor` is its absolute error, where a relative one cannot be met.
    """

    cdef Value function, inverse
    cdef Slopes slopes
    cdef public int slope, bend
    cdef public bint flips
    cdef public double turn, floor

    cdef double value(self, double a, double b) noexcept nogil:
        return self.function(a)

    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        return self.slopes(a, v)

    cdef Range range(self, Range a, Range b) noexcept nogil:
        a = Range(max(a.low, self.least), min(a.high, self.most))
        if is_empty(a):
            return a
        cdef double left = self.value(a.low, b.low), right = self.value(a.high, b.low)
        if isnan(left) and a.high == self.least:
            return nothing()
        # An end is NaN at a pole, and for the sine of infinity.
        cdef Range r = hull((-INFINITY if self.slope > 0 else INFINITY) if isnan(left) else left,
                            INFINITY if isnan(right) else right)
        if a.low < self.turn < a.high:
            r.low = self.value(self.turn, b.low)
        r = widened(r, 8 * EPS)
        return Range(r.low - self.floor, r.high + self.floor) if self.floor else r

    cdef int failures(self, Range a, Range b) noexcept nogil:
        if not self.restricted:
            return 0
        return OUTSIDE * (a.low < self.least or a.high > self.most) | POLE * (
            (holds(a, self.least) and isnan(self.function(self.least)))
            or (holds(a, self.most) and isnan(self.function(self.most))))

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        if self.inverse == NULL:
            return everything()
        v = widened(normal(v), ROUNDING)
        return widened(Range(self.inverse(v.low), self.inverse(v.high)), ROUNDING)

    cdef int stretch(self, Range a, double b, double* end) noexcept nogil:
        end[0] = a.high
        return self.bend * (flipping(a, 0, end) if self.flips else 1)

    def shape(self, operands, spans, own, parameter):
        low, high = spans[0]
        bend = self.bend * (shapes.side(spans[0]) if self.flips else 1)
        slope = self.slope or shapes.side((low - self.turn, high - self.turn))
        return shapes.composed(operands[0], bend, slope)


cdef Smooth define(Op op, Smooth new, Value function, Slopes slopes, int slope, int bend,
                   bint flips=False, Value inverse=NULL, double turn=NAN):
    new.function, new.slopes, new.inverse = function, slopes, inverse
    new.slope, new.bend, new.flips, new.turn = slope, bend, flips, turn
    OPERATORS[op] = new
    return new


cdef class Exponential(Smooth):
    """e ** a, or with a parameter, parameter ** a."""

    cdef double value(self, double a, double b) noexcept nogil:
        return c.pow(b, a) if b else c.exp(a)

    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        cdef double t = c.log(b) if b else 1
        return by_a(v * t, v * t * t)

    cdef bint underflows(self, Range a, Range b) noexcept nogil:
        return True

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        cdef double t = c.log(b.low) if b.low else 1, slack = ROUNDING / fabs(t)
        v = normal(v)
        v = widened(hull(c.log(max(v.low, 0.0)) / t, c.log(v.high) / t), ROUNDING)
        return Range(v.low - slack, v.high + slack)

    cdef void values(self, int n, const double* a, const double* b, double* v) noexcept nogil:
        if b[0]:
            Operator.values(self, n, a, b, v)
        else:
            sg_exp(n, a, v)

    cdef void adjoin(self, int n, const double* a, const double* b, const double* v,
                     const double* seed, double* by_a, double* by_b) noexcept nogil:
        sg_add_products(n, c.log(b[0]) if b[0] else 1, seed, v, by_a)

    def shape(self, operands, spans, own, parameter):
        return shapes.exponential(operands[0].signed(-1 if 0 < parameter <= 1 else 1))


OPERATORS[Op.RAISE] = define(EXP, Exponential(absorbs=POLE), c.exp, NULL, 1, 1)


cdef class Logarithm(Smooth):
    cdef void values(self, int n, const double* a, const double* b, double* v) noexcept nogil:
        if self.function == log and sg_all_normal(n, a, False):
            sg_log(n, a, v)
        else:
            Operator.values(self, n, a, b, v)

    def shape(self, operands, spans, own, parameter):
        return shapes.logarithm(operands[0])


cdef double log(double a) noexcept nogil:
    return c.log(a) if a > 0 else NAN

cdef Partials log_slopes(double a, double v) noexcept nogil:
    return by_a(1 / a, -(1 / a) / a)

define(LOG, Logarithm(least=0), log, log_slopes, 1, -1, False, c.exp)


cdef double log10(double a) noexcept nogil:
    return c.log10(a) if a > 0 else NAN

cdef Partials log10_slopes(double a, double v) noexcept nogil:
    return by_a(c.M_LOG10E / a, -(c.M_LOG10E / a) / a)

cdef double exp10(double v) noexcept nogil:
    return c.exp(c.M_LN10 * v)

define(LOG10, Logarithm(least=0), log10, log10_slopes, 1, -1, False, exp10)


cdef double log1p(double a) noexcept nogil:
    return c.log1p(a) if a > -1 else NAN

cdef Partials log1p_slopes(double a, double v) noexcept nogil:
    return log_slopes(1 + a, v)

define(LOG1P, Smooth(least=-1), log1p, log1p_slopes, 1, -1, False, c.expm1)


cdef Partials expm1_slopes(double a, double v) noexcept nogil:
    return by_a(c.exp(a), c.exp(a))

define(EXPM1, Smooth(absorbs=POLE), c.expm1, expm1_slopes, 1, 1, False, c.log1p)


cdef inline bint meets(Range a, double phase, double period) noexcept nogil:
    """Whether `a` may hold phase + k * period."""
    cdef double slack = ROUNDING * (fabs(a.low) + fabs(a.high) + period)
    return not floor((a.high + slack - phase) / period) < c.ceil((a.low - slack - phase) / period)


cdef class Wave(Smooth):
    cdef Range range(self, Range a, Range b) noexcept nogil:
        cdef double peak = M_PI / 2 if self.slopes == sin_slopes else 0
        cdef bint top = meets(a, peak, 2 * M_PI), bottom = meets(a, peak + M_PI, 2 * M_PI)
        if top and bottom:
            return Range(-1, 1)
        cdef Range r = Smooth.range(self, a, b)
        return Range(-1 if bottom else r.low, 1 if top else r.high)

    cdef int stretch(self, Range a, double b, double* end) noexcept nogil:
        # The bend changes at each zero of the value.
        cdef double zero = 0 if self.slopes == sin_slopes else -M_PI / 2
        cdef double k = floor((a.low - zero) / M_PI + 1e-9)
        if not a.high - a.low < 8 * M_PI or fabs(k) > 1e5:
            return Operator.stretch(self, a, b, end)
        end[0] = min(zero + (k + 1) * M_PI, a.high)
        return 1 if c.fmod(k, 2) else -1

    def shape(self, operands, spans, own, parameter):
        # The second derivative is minus the value.
        return shapes.composed(operands[0], -shapes.side(own), 0)


cdef Partials sin_slopes(double a, double v) noexcept nogil:
    return by_a(c.cos(a), -v)

cdef Partials cos_slopes(double a, double v) noexcept nogil:
    return by_a(-c.sin(a), -v)

define(SIN, Wave(), c.sin, sin_slopes, 1, 0)
define(COS, Wave(), c.cos, cos_slopes, 1, 0)


cdef class Tangent(Smooth):
    cdef Range range(self, Range a, Range b) noexcept nogil:
        return everything() if meets(a, M_PI / 2, M_PI) else Smooth.range(self, a, b)

    cdef int stretch(self, Range a, double b, double* end) noexcept nogil:
        if meets(a, M_PI / 2, M_PI) or fabs(a.low) > 1e5:
            return Operator.stretch(self, a, b, end)
        return flipping(a, M_PI * floor(a.low / M_PI + 0.5), end)

    def shape(self, operands, spans, own, parameter):
        if spans[0][0] > -M_PI / 2 and spans[0][1] < M_PI / 2:
            return Smooth.shape(self, operands, spans, own, parameter)
        return shapes.UNKNOWN


cdef Partials tan_slopes(double a, double v) noexcept nogil:
    return by_a(1 + v * v, 2 * v * (1 + v * v))

define(TAN, Tangent(), c.tan, tan_slopes, 1, 1, True)


cdef Partials sinh_slopes(double a, double v) noexcept nogil:
    return by_a(c.cosh(a), v)

define(SINH, Smooth(), c.sinh, sinh_slopes, 1, 1, True)


cdef Partials cosh_slopes(double a, double v) noexcept nogil:
    return by_a(c.sinh(a), v)

define(COSH, Smooth(), c.cosh, cosh_slopes, 0, 1, False, NULL, 0)


cdef Partials tanh_slopes(double a, double v) noexcept nogil:
    cdef double t = 1 / c.cosh(a)
    return by_a(t * t, -2 * v * t * t)

define(TANH, Smooth(absorbs=POLE), c.tanh, tanh_slopes, 1, -1, True)


cdef Partials asin_slopes(double a, double v) noexcept nogil:
    cdef double t = (1 - a) * (1 + a), slope = 1 / c.sqrt(t)
    return by_a(slope, a * slope / t)

define(ASIN, Smooth(1, -1, 1), c.asin, asin_slopes, 1, 1, True)


cdef Partials acos_slopes(double a, double v) noexcept nogil:
    cdef Partials d = asin_slopes(a, v)
    return by_a(-d.a, -d.aa)

define(ACOS, Smooth(1, -1, 1), c.acos, acos_slopes, -1, -1, True)


cdef Partials atan_slopes(double a, double v) noexcept nogil:
    cdef double slope = 1 / (1 + a * a)
    return by_a(slope, -2 * a * slope * slope)

define(ATAN, Smooth(absorbs=POLE), c.atan, atan_slopes, 1, -1, True)


cdef Partials asinh_slopes(double a, double v) noexcept nogil:
    cdef double t = a * a + 1, slope = 1 / c.sqrt(t)
    return by_a(slope, -a * slope / t)

define(ASINH, Smooth(), c.asinh, asinh_slopes, 1, -1, True)


cdef Partials acosh_slopes(double a, double v) noexcept nogil:
    cdef double t = (a - 1) * (a + 1), slope = 1 / c.sqrt(t)
    return by_a(slope, -a * slope / t)

define(ACOSH, Smooth(least=1), c.acosh, acosh_slopes, 1, -1)


cdef double atanh(double a) noexcept nogil:
    return c.atanh(a) if fabs(a) < 1 else NAN

cdef Partials atanh_slopes(double a, double v) noexcept nogil:
    cdef double slope = 1 / ((1 - a) * (1 + a))
    return by_a(slope, 2 * a * slope * slope)

define(ATANH, Smooth(1, -1, 1), atanh, atanh_slopes, 1, 1, True)


# Functions of statistics

cdef class Vanishing(Smooth):
    """A function that is never 0, but tends to it."""

    cdef bint underflows(self, Range a, Range b) noexcept nogil:
        return True


cdef double expit(double a) noexcept nogil:
    cdef double e = c.exp(-fabs(a))
    return (1 if a > 0 else e) / (1 + e)

cdef Partials expit_slopes(double a, double v) noexcept nogil:
    cdef double rest = expit(-a)
    return by_a(v * rest, v * rest * (rest - v))

define(EXPIT, Vanishing(absorbs=POLE), expit, expit_slopes, 1, -1, True)


cdef class Softplus(Vanishing):
    """That of an array belongs to one tape, and keeps the slopes of its last values."""

    cdef object array
    cdef double* kept

    cdef void values(self, int n, const double* a, const double* b, double* v) noexcept nogil:
        sg_softplus(n, a, v, self.kept)

    cdef void adjoin(self, int n, const double* a, const double* b, const double* v,
                     const double* seed, double* by_a, double* by_b) noexcept nogil:
        sg_add_products(n, 1, seed, self.kept, by_a)

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        cdef double top = normal(v).high * (1 + ROUNDING)
        return Range(-INFINITY, top + c.log(-c.expm1(-top)) + 750 * ROUNDING)


cdef double softplus(double a) noexcept nogil:
    return max(a, 0.0) + c.log1p(c.exp(-fabs(a)))

cdef Partials softplus_slopes(double a, double v) noexcept nogil:
    cdef double slope = expit(a)
    return by_a(slope, slope * expit(-a))

define(SOFTPLUS, Softplus(absorbs=POLE), softplus, softplus_slopes, 1, 1)


cdef class LogAddExp(Maximum):
    cdef double value(self, double a, double b) noexcept nogil:
        return max(a, b) + c.log1p(c.exp(-fabs(a - b) if a != b else 0))

    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        cdef double p = expit(a - b), q = expit(b - a)
        return Partials(p, q, p * q, -p * q, p * q)

    cdef Range range(self, Range a, Range b) noexcept nogil:
        cdef Range r = widened(Range(self.value(a.low, b.low), self.value(a.high, b.high)), 4 * EPS)
        return Range(r.low - 4 * EPS, r.high + 4 * EPS)


OPERATORS[Op.LOGADDEXP] = LogAddExp(2, absorbs=POLE)


cdef Partials erf_slopes(double a, double v) noexcept nogil:
    cdef double slope = c.M_2_SQRTPI * c.exp(-a * a)
    return by_a(slope, -2 * a * slope)

define(ERF, Smooth(absorbs=POLE), c.erf, erf_slopes, 1, -1, True)


cdef Partials erfc_slopes(double a, double v) noexcept nogil:
    cdef Partials d = erf_slopes(a, v)
    return by_a(-d.a, -d.aa)

define(ERFC, Vanishing(absorbs=POLE), c.erfc, erfc_slopes, -1, 1, True)


cdef double tail_excess(double t) noexcept nogil:
    """The normal density over its tail at t >= 4, less t: Laplace's continued fraction."""
    cdef double rest = 0
    cdef int k
    for k in range(48, 0, -1):
        rest = k / (t + rest)
    return rest

cdef double log_ndtr(double a) noexcept nogil:
    if a < -4:
        return -0.5 * a * a - 0.5 * c.log(2 * M_PI) - c.log(tail_excess(-a) - a)
    if a > 0:
        return c.log1p(-0.5 * c.erfc(a * c.M_SQRT1_2))
    return c.log(0.5 * c.erfc(-a * c.M_SQRT1_2))

cdef Partials log_ndtr_slopes(double a, double v) noexcept nogil:
    cdef double slope, excess
    if a < -4:
        excess = tail_excess(-a)
        slope = excess - a
    else:
        slope = c.sqrt(2 / M_PI) * c.exp(-0.5 * a * a) / c.erfc(-a * c.M_SQRT1_2)
        excess = slope + a
    return by_a(slope, -slope * excess)

define(LOG_NDTR, Smooth(absorbs=POLE), log_ndtr, log_ndtr_slopes, 1, -1).floor = 2 * EPS


cdef double gammaln(double a) noexcept nogil:
    return c.lgamma(a) if a > 0 else NAN

cdef Partials gammaln_slopes(double a, double v) noexcept nogil:
    # The recurrence of the gamma function leads to where Stirling's series is accurate.
    cdef double first = 0, second = 0, s
    while 0 < a < 16:
        first, second, a = first - 1 / a, second + 1 / (a * a), a + 1
    s = 1 / (a * a)
    first += c.log(a) - 0.5 / a - s * (
        1. / 12 - s * (1. / 120 - s * (1. / 252 - s * (1. / 240 - s / 132))))
    return by_a(first, second + 0.5 * s + (1 + s * (1. / 6 - s * (1. / 30 - s / 42))) / a)

define(GAMMALN, Smooth(least=0), gammaln, gammaln_slopes, 0, 1, False, NULL,
       1.4616321449683623).floor = 4 * EPS


cdef class Entropy(Smooth):
    cdef int failures(self, Range a, Range b) noexcept nogil:
        # SciPy's entropies are infinite below 0.
        return (OUTSIDE | POLE) * (a.low < 0)


cdef double xlogx(double a) noexcept nogil:
    return a * c.log(a) if a != 0 else 0

cdef Partials xlogx_slopes(double a, double v) noexcept nogil:
    return by_a(1 + c.log(a), 1 / a)

define(XLOGX, Entropy(least=0), xlogx, xlogx_slopes, 0, 1, False, NULL, 1 / c.M_E)


cdef double huber(double a) noexcept nogil:
    return 0.5 * a * a if fabs(a) < 1 else fabs(a) - 0.5

cdef Partials huber_slopes(double a, double v) noexcept nogil:
    return by_a(min(max(a, -1.0), 1.0), fabs(a) < 1)

define(HUBER, Smooth(), huber, huber_slopes, 0, 1, False, NULL, 0)


# Jumps and tables

cdef class Floor(Operator):
    cdef double value(self, double a, double b) noexcept nogil:
        return floor(a)

    cdef Range range(self, Range a, Range b) noexcept nogil:
        return Range(floor(a.low), floor(a.high))

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        return Range(c.ceil(v.low), floor(v.high) + 1)


OPERATORS[Op.FLOOR] = Floor(jumps=True)


cdef class Step(Operator):
    cdef double value(self, double a, double b) noexcept nogil:
        return a > 0

    cdef Range range(self, Range a, Range b) noexcept nogil:
        return Range(a.low > 0, a.high > 0)

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        return Range(0 if v.low > 0 else -INFINITY, 0 if v.high < 1 else INFINITY)


OPERATORS[Op.STEP] = Step(jumps=True, absorbs=POLE | OUTSIDE)


cdef class Table(Operator):
    """Straight lines between the points (knots, heights). A height may be NaN.

    With `tops`, the value at each knot is only known to lie between its height and its top.
    """

    cdef object arrays
    cdef const double* knots
    cdef const double* heights
    cdef const double* tops
    cdef int count
    cdef bint gaps, unit

    def __init__(self, knots, heights, tops=None):
        Operator.__init__(self, 1, knots[0], knots[len(knots) - 1], kinked=True)
        self.arrays, self.count = (knots, heights, tops), len(knots)
        self.knots, self.heights = doubles(knots, self.count), doubles(heights, self.count)
        self.tops = self.heights if tops is None else doubles(tops, self.count)
        self.gaps, self.unit = np.isnan(heights).any(), (np.diff(knots) == 1).all()

    cdef inline int piece(self, double a) noexcept nogil:
        """The last knot that is at most a, which is in the domain."""
        cdef int low = 0, high = self.count, middle
        if self.unit:
            low = <int>(a - self.least)
            return low - (self.knots[low] > a)
        while high - low > 1:
            middle = (low + high) // 2
            if self.knots[middle] <= a:
                low = middle
            else:
                high = middle
        return low

    cdef inline double rise(self, int i) noexcept nogil:
        return (self.heights[i + 1] - self.heights[i]) / (self.knots[i + 1] - self.knots[i])

    cdef double value(self, double a, double b) noexcept nogil:
        if not self.least <= a <= self.most:
            return NAN
        cdef int i = self.piece(a)
        if a == self.knots[i]:
            return self.heights[i]
        return self.heights[i] + (a - self.knots[i]) * self.rise(i)

    cdef Partials partials(self, double a, double b, double v) noexcept nogil:
        if isnan(v) or self.count < 2:
            return by_a(NAN if isnan(v) else 0, 0)
        return by_a(self.rise(min(self.piece(a), self.count - 2)), 0)

    cdef Range range(self, Range a, Range b) noexcept nogil:
        a = Range(max(a.low, self.least), min(a.high, self.most))
        if is_empty(a):
            return a
        cdef Range r = nothing()
        cdef double height
        cdef int i, first = self.piece(a.low), last = self.piece(a.high)
        for i in range(first, last + 2):
            height = (self.value(a.low, 0) if i == first else
                      self.value(a.high, 0) if i > last else self.heights[i])
            if not isnan(height):
                r = joined(r, Range(height, height))
        for i in range(first, last + 1 if self.tops != self.heights else 0):
            if self.tops[i] > r.high:
                r.high = self.tops[i]
        return r

    cdef int failures(self, Range a, Range b) noexcept nogil:
        cdef int i
        if a.low < self.least or a.high > self.most:
            return OUTSIDE | POLE * self.gaps
        if self.gaps:
            for i in range(self.piece(a.low), self.piece(a.high) + 1):
                if isnan(self.heights[i]):
                    return OUTSIDE | POLE
        return OUTSIDE * (self.gaps and isnan(self.value(a.high, 0)))

    cdef inline bint misses(self, int i, Range v) noexcept nogil:
        """Whether the value at knot i is not in v."""
        return not (self.heights[i] <= v.high and self.tops[i] >= v.low)

    cdef inline bint passes(self, int i, Range v) noexcept nogil:
        """Whether the line from knot i to the next may cross v. With tops, only knots count."""
        return self.tops == self.heights and (
            (self.heights[i] <= v.high and self.heights[i + 1] >= v.low)
            or (self.heights[i] >= v.low and self.heights[i + 1] <= v.high))

    cdef Range first(self, Range v, Range a, Range b) noexcept nogil:
        a = Range(max(a.low, self.least), min(a.high, self.most))
        if is_empty(a):
            return a
        cdef int first = self.piece(a.low), last = self.piece(a.high)
        last += self.knots[last] < a.high
        v = widened(v, ROUNDING)
        while first < last and self.misses(first, v) and not self.passes(first, v):
            first += 1
        while first < last and self.misses(last, v) and not self.passes(last - 1, v):
            last -= 1
        return Range(self.knots[first], self.knots[last])

    cdef int stretch(self, Range a, double b, double* end) noexcept nogil:
        if self.gaps or self.tops != self.heights:
            return Operator.stretch(self, a, b, end)
        end[0] = min(self.knots[min(self.piece(a.low) + 1, self.count - 1)], a.high)
        return 0

    def shape(self, operands, spans, own, parameter):
        knots, heights, _ = self.arrays
        low, high = spans[0]
        first = max(np.searchsorted(knots, low, "right") - 1, 0)
        # At a knot the slope is that of the next piece, so that piece counts too.
        used = slice(first, np.searchsorted(knots, high, "right") + 1)
        return shapes.of_points(operands[0], knots[used], heights[used], (low, high))


def operator_of(op, data=(), int size=1):
    """The operator of an elementwise node, given the node's data and its size."""
    cdef Softplus own, shared
    if op != SOFTPLUS or size == 1:
        return Table(*data) if op == TABLE else OPERATORS[op]
    own, shared = Softplus(absorbs=POLE), OPERATORS[op]
    own.function, own.slopes, own.turn = shared.function, shared.slopes, shared.turn
    own.slope, own.bend, own.array = shared.slope, shared.bend, np.empty(size)
    own.kept = doubles(own.array, size)
    return own
