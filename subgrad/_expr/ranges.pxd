# Arithmetic on ranges. Rounding is monotone, so the ends hold every value that a tape can return.

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, copysign, fabs

from subgrad._expr.operators cimport Range


cdef inline Range everything() noexcept nogil:
    return Range(-INFINITY, INFINITY)


cdef inline Range nothing() noexcept nogil:
    return Range(INFINITY, -INFINITY)


cdef inline bint is_empty(Range r) noexcept nogil:
    return r.low > r.high


cdef inline bint holds(Range r, double x) noexcept nogil:
    return r.low <= x <= r.high


cdef inline Range hull(double a, double b) noexcept nogil:
    return Range(min(a, b), max(a, b))


cdef inline Range joined(Range a, Range b) noexcept nogil:
    return Range(min(a.low, b.low), max(a.high, b.high))


cdef inline Range widened(Range r, double by) noexcept nogil:
    return Range(r.low * (1 - copysign(by, r.low)), r.high * (1 + copysign(by, r.high)))


cdef inline double times(double a, double b) noexcept nogil:
    return 0 if a == 0 or b == 0 else a * b


cdef inline Range product(Range a, Range b) noexcept nogil:
    if a.low >= 0 and b.low >= 0:
        return Range(a.low * b.low, times(a.high, b.high))
    return joined(hull(times(a.low, b.low), times(a.low, b.high)),
                  hull(times(a.high, b.low), times(a.high, b.high)))


cdef inline Range quotient(Range a, Range b) noexcept nogil:
    """a / b, where b is not 0."""
    if b.low == 0 and b.high == 0:
        return nothing()
    if b.low < 0 < b.high:
        return everything()
    if b.high <= 0:
        a, b = Range(-a.high, -a.low), Range(-b.high, -b.low)
    return Range(a.low / (b.high if a.low >= 0 else fabs(b.low)),
                 a.high / (b.high if a.high <= 0 else fabs(b.low)))


cdef inline Range magnitude(Range a) noexcept nogil:
    return Range(max(max(a.low, -a.high), 0.0), max(-a.low, a.high))


cdef inline Range with_magnitude(Range a, Range r) noexcept nogil:
    """Holds the points of a whose absolute value is in r."""
    return Range(r.low if a.low > -r.low else -r.high, -r.low if a.high < r.low else r.high)


cdef inline Range normal(Range r) noexcept nogil:
    """r, allowing for a result that has underflowed or overflowed."""
    return Range(-INFINITY if r.low <= -DBL_MAX else r.low - DBL_MIN,
                 INFINITY if r.high >= DBL_MAX else r.high + DBL_MIN)


cdef inline bint is_zero(Range r) noexcept nogil:
    return r.low == 0 and r.high == 0
