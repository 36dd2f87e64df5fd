"""A bound on a sparse linear program from any multipliers, however inexact."""

from libc.math cimport INFINITY, fabs, isinf

from subgrad._base.support cimport Sum, add_product, doubles, ints

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING
cdef double REDUCED_COST = tolerances.REDUCED_COST


def dual_bound(rows, multipliers, cost, lower, upper, point):
    """A bound on cost'z over the rows and the box, and the reduced costs behind it.

    With zero costs, a positive bound shows that there is no point. A reduced cost that is zero
    but for rounding and faces an infinite bound is charged at `point`.
    """
    cdef int m = len(multipliers), n = len(cost), i, j, p
    cdef const int* start = ints(rows.start, m + 1)
    cdef const int* column = ints(rows.column, start[m])
    cdef const double* entry = doubles(rows.entry, start[m])
    cdef const double* below = doubles(rows.lower, m)
    cdef const double* above = doubles(rows.upper, m)
    cdef const double* y = doubles(multipliers, m)
    cdef const double* low = doubles(lower, n)
    cdef const double* high = doubles(upper, n)
    cdef const double* z = doubles(point, n)
    reduced, sizes, rests = cost.copy(), np.abs(cost), np.zeros(n)
    cdef double* rest = doubles(rests, n)
    cdef double* r = doubles(reduced, n)
    cdef double* size = doubles(sizes, n)
    cdef Sum total = Sum(0.0, 0.0), exact
    cdef double side, end, error = 0
    for i in range(m):
        side = below[i] if y[i] > 0 else above[i]
        if y[i] == 0 or isinf(side):
            continue
        add_product(&total, y[i], side)
        error += fabs(y[i] * side)
        for p in range(start[i], start[i + 1]):
            # In twice the precision, for an error here is multiplied by the width of the box.
            j = column[p]
            exact = Sum(r[j], rest[j])
            add_product(&exact, -y[i], entry[p])
            r[j], rest[j] = exact.high, exact.low
            size[j] += fabs(y[i] * entry[p])
    for j in range(n):
        if size[j] == 0:
            continue
        r[j] += rest[j]
        end = low[j] if r[j] > 0 else high[j]
        if isinf(end):
            if fabs(r[j]) > REDUCED_COST * size[j]:
                return -INFINITY, reduced
            add_product(&total, -fabs(r[j]), fabs(z[j]))
            error += size[j] * fabs(z[j])
            r[j], end = 0, z[j]
        add_product(&total, r[j], end)
        error += fabs(r[j] * end)
        # The remaining error could flip the sign of r[j], so it is charged at both bounds.
        for side in (low[j], high[j]):
            if not isinf(side):
                error += (m + 1) * EPS * size[j] * fabs(side)
    end = total.high + total.low - ROUNDING * error
    return (end if end == end else -INFINITY), reduced
