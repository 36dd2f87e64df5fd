"""Rounds a relaxed point to a lattice point, one that satisfies the linear rows if it can."""

from libc.math cimport INFINITY, fabs, fmax, fmin, rint
from libc.string cimport memcpy

from subgrad._base.support cimport doubles

import numpy as np

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING


cdef void round_nearest(Model model, const double* point, const double* lower,
                        const double* upper, double* x) noexcept nogil:
    cdef int j
    cdef double below, above
    for j in range(model.n):
        x[j] = fmin(fmax(point[j], lower[j]), upper[j])
        if model.integer[j]:
            x[j] = rint(x[j]) + 0.0
        elif model.rules is not None and model.rules.listed(j):
            below, above = model.rules.around(j, x[j])
            x[j] = below if x[j] - below < above - x[j] else above


cdef bint round_other_way(Model model, const double* point, const double* lower,
                          const double* upper, double* x) noexcept nogil:
    """Reduces the first row violation by rounding one fractional variable the other way."""
    cdef int i, j, k, best = -1
    cdef double total, size, need, rest, step, mended, cost, least = INFINITY
    for i in range(model.rows):
        total = size = 0
        for k in range(model.row_start[i], model.row_start[i + 1]):
            total += model.entry[k] * x[model.column[k]]
            size += fabs(model.entry[k] * x[model.column[k]])
        need = fmin(fmax(total, model.row_lower[i]), model.row_upper[i]) - total
        if not fabs(need) > ROUNDING * size:
            continue
        for k in range(model.row_start[i], model.row_start[i + 1]):
            j = model.column[k]
            rest = point[j] - x[j]
            step = 1 if rest > 0 else -1
            mended = step * model.entry[k] / need
            # A variable that has moved is over half a step away, so none moves twice.
            if 0 < fabs(rest) < 0.5 and mended > 0 and lower[j] <= x[j] + step <= upper[j]:
                cost = (1 - 2 * fabs(rest)) / fmin(mended, 1)
                if cost < least:
                    best, least = j, cost
        if best >= 0:
            x[best] += 1 if point[best] > x[best] else -1
        break
    return best >= 0


cdef void round_point(Model model, const double* point, double* lower, double* upper,
                      double* x) noexcept nogil:
    cdef int j, best
    cdef double distance, nearest
    round_nearest(model, point, lower, upper, x)
    if model.rows == 0 or model.in_rows(x) or not model.pure:
        return
    if <double>model.n * model.row_start[model.rows] > 3e7:
        return
    while round_other_way(model, point, lower, upper, x):
        pass
    if model.in_rows(x):
        return
    round_nearest(model, point, lower, upper, x)
    while True:
        # Fix the least fractional variable first, so that propagation decides the others.
        best, nearest = -1, INFINITY
        for j in range(model.n):
            distance = fabs(point[j] - x[j])
            if lower[j] < upper[j] and distance < nearest:
                best, nearest = j, distance
        if best < 0:
            memcpy(x, lower, model.n * sizeof(double))
            return
        lower[best] = upper[best] = fmin(fmax(x[best], lower[best]), upper[best])
        if not model.propagate(lower, upper):
            return


def rounded(Model model not None, point, lower, upper):
    point, lower, upper, x = point.copy(), lower.copy(), upper.copy(), np.empty(model.n)
    round_point(model, doubles(point, model.n), doubles(lower, model.n), doubles(upper, model.n),
                doubles(x, model.n))
    return x
