"""The convex envelope of an operator, from its convex and concave stretches.

The slope comes from the hull of some points of the graph. Any slope would do, for the height is
then derived from the stretches.
"""

from libc.math cimport INFINITY, fabs, isfinite

from subgrad._base.support cimport doubles
from subgrad._expr.operators cimport ROUGH

import numpy as np

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING

cdef enum:
    SAMPLES = 12    # on a convex stretch
    CORNERS = 256   # of the hull; further ones replace the last
    HALVINGS = 36


cdef struct Hull:
    double x[CORNERS]
    double y[CORNERS]
    int count


cdef inline bint extend(Hull* hull, double x, double y) noexcept nogil:
    cdef int k = hull.count
    if not (isfinite(x) and isfinite(y)):
        return False
    if k and x <= hull.x[k - 1]:
        return True
    while k > 1 and (k == CORNERS or (hull.y[k - 1] - hull.y[k - 2]) * (x - hull.x[k - 2])
                     >= (y - hull.y[k - 2]) * (hull.x[k - 1] - hull.x[k - 2])):
        k -= 1
    hull.x[k], hull.y[k], hull.count = x, y, k + 1
    return True


cdef inline double slope_at(Operator rule, double parameter, double x) noexcept nogil:
    return rule.partials(x, parameter, rule.value(x, parameter)).a


cdef double best_slope(Operator rule, double parameter, int way, Range a, double x) noexcept nogil:
    """That of the hull at x; not finite if the function is not."""
    cdef Hull hull
    cdef double end, t, step
    cdef int k, bend
    cdef bint smooth = False
    hull.count = 0
    if not extend(&hull, a.low, way * rule.value(a.low, parameter)):
        return INFINITY
    while a.low < a.high:
        bend = rule.stretch(a, parameter, &end)
        if bend == ROUGH:
            return INFINITY
        step = (end - a.low) / SAMPLES
        for k in range(SAMPLES if bend == way else 0):
            t = a.low + k * step
            extend(&hull, t, way * rule.value(t, parameter))
            if t <= x < t + step:
                smooth = extend(&hull, x, way * rule.value(x, parameter))
        if not extend(&hull, end, way * rule.value(end, parameter)):
            return INFINITY
        a.low = end
    k = 1
    while k < hull.count - 1 and hull.x[k] < x:
        k += 1
    if smooth and hull.x[k] == x and k < hull.count - 1:
        return way * slope_at(rule, parameter, x)
    if hull.count < 2:
        return INFINITY
    return (hull.y[k] - hull.y[k - 1]) / (hull.x[k] - hull.x[k - 1])


cdef inline double height_at(Operator rule, double parameter, int way, double slope,
                             double x) noexcept nogil:
    cdef Range values = rule.range(Range(x, x), Range(parameter, parameter))
    cdef double value = values.low if way > 0 else -values.high
    return value - slope * x - ROUNDING * (fabs(value) + fabs(slope * x))


cdef bint line_below(Operator rule, double parameter, int way, Range a, double x, double* slope,
                     double* height) noexcept nogil:
    cdef double m = best_slope(rule, parameter, way, a, x), end, low, high, t = 0, tilt = 0, least
    cdef int _turn
    if not isfinite(m):
        return False
    least = height_at(rule, parameter, way, m, a.low)
    while a.low < a.high:
        if rule.stretch(a, parameter, &end) == way:
            # The tangent whose slope is nearest to m bounds a convex stretch.
            low, high = a.low, end
            for _turn in range(HALVINGS):
                t = 0.5 * (low + high)
                tilt = way * slope_at(rule, parameter, t) - m
                low, high = (low, t) if tilt > 0 else (t, high)
            tilt = min(tilt * (a.low - t), tilt * (end - t)) - ROUNDING * fabs(m) * (end - a.low)
            if not isfinite(tilt):
                return False
            least = min(least, height_at(rule, parameter, way, m, t) + tilt)
        least, a.low = min(least, height_at(rule, parameter, way, m, end)), end
    slope[0], height[0] = m, least
    return isfinite(least)


def line(Operator rule not None, double parameter, int way, double low, double high, double x):
    """`line_below` as an array of the slope and the height, or None."""
    found = np.empty(2)
    cdef double* out = doubles(found, 2)
    return found if line_below(rule, parameter, way, Range(low, high), x, out, out + 1) else None
