"""A bound on a sparse linear program from any multipliers, however inexact."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isinf

from subgrad._base.support cimport Sum, add_product, doubles, ints

import numpy as np

from subgrad._base import tolerances

cnp.import_array()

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
    reduced, sizes, entries = cost.copy(), np.abs(cost), np.zeros(n)
    cdef double* r = doubles(reduced, n)
    cdef double* size = doubles(sizes, n)
    cdef double* greatest = doubles(entries, n)
    cdef Sum total = Sum(0.0, 0.0)
    cdef double side, end, error = 0, largest = 0
    for i in range(m):
        side = below[i] if y[i] > 0 else above[i]
        if y[i] == 0:
            continue
        for p in range(start[i], start[i + 1]):
            greatest[column[p]] = max(greatest[column[p]], fabs(entry[p]))
        if isinf(side):
            continue
        add_product(&total, y[i], side)
        error += fabs(y[i] * side)
        largest = max(largest, fabs(y[i]))
        for p in range(start[i], start[i + 1]):
            r[column[p]] -= y[i] * entry[p]
            size[column[p]] += fabs(y[i] * entry[p])
    for j in range(n):
        if size[j] == 0:
            continue
        end = low[j] if r[j] > 0 else high[j]
        if isinf(end):
            # The second term is for multipliers that are themselves only rounding.
            if fabs(r[j]) > REDUCED_COST * (size[j] + largest * greatest[j] / 64):
                return -INFINITY, reduced
            add_product(&total, -fabs(r[j]), fabs(z[j]))
            r[j], end = 0, z[j]
        add_product(&total, r[j], end)
        # Where rounding hides the sign of a reduced cost, the point says which end is at stake.
        error += fabs(r[j] * end) + size[j] * fabs(z[j])
    end = total.high + total.low - ROUNDING * error
    return (end if end == end else -INFINITY), reduced
