"""A bound on a sparse linear program from any multipliers, however inexact."""

from libc.math cimport INFINITY, fabs, isinf

from subgrad._base.support cimport Sum, add_product, doubles

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING
cdef double REDUCED_COST = tolerances.REDUCED_COST


cdef double dual_bound(Matrix rows, int n, const double* y, const double* cost,
                       const double* lower, const double* upper, const double* point,
                       double* reduced) noexcept nogil:
    cdef double* r = reduced
    cdef double* size = r + n
    cdef double* rest = size + n
    cdef const int* column = rows.column
    cdef const double* entry = rows.entry
    cdef Sum total = Sum(0.0, 0.0), exact
    cdef double side, end, error = 0, doubt = 0
    cdef bint endless = False
    cdef int i, j, p
    for j in range(n):
        r[j] = cost[j] if cost != NULL else 0
        size[j], rest[j] = fabs(r[j]), 0
    for i in range(rows.m):
        if y[i] == 0:
            continue
        side = rows.lower[i] if y[i] > 0 else rows.upper[i]
        if isinf(side):
            continue
        add_product(&total, y[i], side)
        error += fabs(y[i] * side)
        for p in range(rows.start[i], rows.start[i + 1]):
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
        end = lower[j] if r[j] > 0 else upper[j]
        if isinf(end):
            if fabs(r[j]) > REDUCED_COST * size[j]:
                endless = True
                continue
            add_product(&total, -fabs(r[j]), fabs(point[j]))
            error += size[j] * fabs(point[j])
            r[j] = end = 0
        if end != 0:
            add_product(&total, r[j], end)
            error += fabs(r[j] * end)
        # The remaining error could flip the sign of r[j], so it is charged at both bounds.
        doubt += size[j] * ((0 if isinf(lower[j]) else fabs(lower[j]))
                            + (0 if isinf(upper[j]) else fabs(upper[j])))
    end = total.high + total.low - ROUNDING * (error + (rows.m + 1) * EPS * doubt)
    return end if end == end and not endless else -INFINITY


def bound_of(rows, multipliers, cost, lower, upper, point):
    """`dual_bound` for arrays."""
    cdef int n = len(cost)
    reduced = np.empty(3 * n)
    return dual_bound(Matrix(rows), n, doubles(multipliers, len(rows.lower)), doubles(cost, n),
                      doubles(lower, n), doubles(upper, n), doubles(point, n),
                      doubles(reduced, 3 * n))
