# Lines below `way` times a function of one argument, over a range where that is not convex.

from subgrad._expr.operators cimport Operator, Range


# Finds a line that is as high as may be at x. False if there is none. Its height at 0 allows for
# rounding.
cdef bint line_below(Operator rule, double parameter, int way, Range a, double x, double* slope,
                     double* height) noexcept nogil
