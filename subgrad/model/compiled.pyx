"""Decides whether a point is feasible in the original problem."""

cimport numpy as cnp
from libc.math cimport INFINITY, ceil, fabs, floor, fmax, fmin, isinf, rint
from libc.string cimport memcpy

from subgrad._base.support cimport Sum, add_product, doubles, flags, ints

import numpy as np

from subgrad._base import tolerances

cnp.import_array()

cdef double INTEGER_ROW = tolerances.INTEGER_ROW
cdef double ROW_STEP = tolerances.ROW_STEP
cdef double ROUNDING = tolerances.ROUNDING
cdef double FEASIBILITY = tolerances.FEASIBILITY
cdef double LARGEST_INTEGER = tolerances.LARGEST_INTEGER


cdef class JoinedOracle(Oracle):
    """The rows of two oracles, one below the other."""

    cdef Oracle top, bottom

    def __init__(self, Oracle top, Oracle bottom):
        self.top, self.bottom = top, bottom
        self.n, self.m = top.n, top.m + bottom.m
        self.noise = max(top.noise, bottom.noise)

    def watch(self, check):
        self.top.watch(check)
        self.bottom.watch(check)

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        self.top.evaluate(x, values, jacobian)
        if jacobian != NULL:
            jacobian += <Py_ssize_t>self.top.m * self.n
        return self.bottom.evaluate(x, values + self.top.m, jacobian)


def joined(oracles):
    if len(oracles) == 1:
        return oracles[0]
    half = len(oracles) // 2
    return JoinedOracle(joined(oracles[:half]), joined(oracles[half:]))


cdef int tighten(Model model, int i, double sign, double side, double* lower,
                 double* upper) noexcept nogil:
    """Applies sign * row i <= side to a box. Returns the bounds moved, or -1 if it is empty."""
    cdef double least = 0, size = fabs(side), a, term, room, limit
    cdef int j, k, infinite = 0, moved = 0
    cdef int first = model.row_start[i], last = model.row_start[i + 1]
    cdef bint mixed = False
    for k in range(first, last):
        j, a = model.column[k], sign * model.entry[k]
        term = a * (lower[j] if a > 0 else upper[j])
        mixed |= not model.integer[j]
        if isinf(term):
            infinite += 1
        else:
            least += term
            size += fabs(term)
    room = side - least + (2 * ROUNDING + (last - first) * 2.0**-52) * size
    if mixed:
        room += FEASIBILITY
    if infinite > 1:
        return 0
    if infinite == 0 and room < 0:
        return -1
    for k in range(first, last):
        j, a = model.column[k], sign * model.entry[k]
        term = lower[j] if a > 0 else upper[j]
        if not model.integer[j] or (infinite and not isinf(term)):
            continue
        if not infinite and fabs(a) * (upper[j] - lower[j]) <= room:
            continue
        limit = room / a + (0 if infinite else term)
        if not fabs(limit) < LARGEST_INTEGER:
            continue
        if a > 0 and floor(limit) < upper[j]:
            upper[j] = floor(limit)
            moved += 1
        elif a < 0 and ceil(limit) > lower[j]:
            lower[j] = ceil(limit)
            moved += 1
        if lower[j] > upper[j]:
            return -1
    return moved


cdef void round_nearest(Model model, const double* point, const double* lower,
                        const double* upper, double* x) noexcept nogil:
    cdef int j
    for j in range(model.n):
        x[j] = fmin(fmax(point[j], lower[j]), upper[j])
        if model.integer[j]:
            x[j] = rint(x[j]) + 0.0


cdef bint round_other_way(Model model, const double* point, const double* lower,
                          const double* upper, double* x) noexcept nogil:
    """Mends the first violated row a little, by the variable with the largest remainder."""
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


cdef class Model:
    def __init__(self, problem):
        self.arena = Arena.__new__(Arena)
        self.arrays = [problem.lower, problem.upper, problem.integer]
        self.n = len(problem.lower)
        self.lower, self.upper = doubles(problem.lower, self.n), doubles(problem.upper, self.n)
        self.integer = flags(problem.integer, self.n)
        self.pure = all([self.integer[j] for j in range(self.n)])
        self.objective = problem.objective._oracle(problem.sign, problem.lower, problem.upper)
        if problem.rows is not None:
            A = problem.rows.A
            starts, columns = A.indptr.astype(np.int32), A.indices.astype(np.int32)
            self.arrays += [problem.rows, A.data, starts, columns]
            self.rows = A.shape[0]
            self.row_start, self.column = ints(starts, self.rows + 1), ints(columns, A.nnz)
            self.entry = doubles(A.data, A.nnz)
            self.row_lower = doubles(problem.rows.lower, self.rows)
            self.row_upper = doubles(problem.rows.upper, self.rows)
        if problem.nonlinear:
            blocks = problem.nonlinear
            self.constraints = joined([c.oracle(problem.lower, problem.upper) for c in blocks])
            self.curves = self.constraints.m
            lower = np.concatenate([c.lower for c in blocks])
            upper = np.concatenate([c.upper for c in blocks])
            tolerance = np.minimum(np.concatenate([c.scale for c in blocks]), 1.0)
            tolerance *= tolerances.INTEGER_NONLINEAR_ROW if self.pure else FEASIBILITY
            sides = np.nan_to_num(np.abs([lower, upper]), posinf=0.0)
            tolerance += INTEGER_ROW * sides.max(axis=0)
            self.arrays += [lower, upper, tolerance]
            self.curve_lower = doubles(lower, self.curves)
            self.curve_upper = doubles(upper, self.curves)
            self.curve_tolerance = doubles(tolerance, self.curves)
            self.curve_values = self.arena.doubles(self.curves)

    cdef bint in_box(self, const double* x) noexcept nogil:
        cdef int j
        for j in range(self.n):
            if not self.lower[j] <= x[j] <= self.upper[j]:
                return False
            if self.integer[j] and (x[j] != floor(x[j]) or fabs(x[j]) > 4 * LARGEST_INTEGER):
                return False
        return True

    cdef bint in_rows(self, const double* x) noexcept nogil:
        cdef Sum total
        cdef double size, largest, continuous, tolerance
        cdef int i, j, k
        for i in range(self.rows):
            total = Sum(0.0, 0.0)
            size = largest = continuous = 0
            for k in range(self.row_start[i], self.row_start[i + 1]):
                j = self.column[k]
                add_product(&total, self.entry[k], x[j])
                size += fabs(self.entry[k] * x[j])
                largest = max(largest, fabs(self.entry[k]))
                if not self.integer[j]:
                    continuous += fabs(self.entry[k]) * fmax(1, fabs(x[j]))
            tolerance = INTEGER_ROW * size + FEASIBILITY * fmin(continuous, 1)
            if continuous == 0:
                tolerance = min(tolerance, ROW_STEP * largest)
            if not ((total.high - self.row_lower[i]) + total.low >= -tolerance
                    and (total.high - self.row_upper[i]) + total.low <= tolerance):
                return False
        return True

    cdef bint in_curves(self, const double* values) noexcept nogil:
        cdef int i
        for i in range(self.curves):
            if not (self.curve_lower[i] - self.curve_tolerance[i] <= values[i]
                    <= self.curve_upper[i] + self.curve_tolerance[i]):
                return False
        return True

    cdef int feasible(self, const double* x) except -1 nogil:
        if not (self.in_box(x) and self.in_rows(x)):
            return False
        if self.curves == 0:
            return True
        self.constraints.evaluate(x, self.curve_values, NULL)
        return self.in_curves(self.curve_values)

    cdef bint propagate(self, double* lower, double* upper) noexcept nogil:
        cdef int i, above, below, moved, _sweep
        for _sweep in range(4):
            moved = 0
            for i in range(self.rows):
                above = below = 0
                if not isinf(self.row_upper[i]):
                    above = tighten(self, i, 1, self.row_upper[i], lower, upper)
                if above >= 0 and not isinf(self.row_lower[i]):
                    below = tighten(self, i, -1, -self.row_lower[i], lower, upper)
                if above < 0 or below < 0:
                    return False
                moved += above + below
            if moved == 0:
                break
        return True

    cdef void round(self, const double* point, double* lower, double* upper,
                    double* x) noexcept nogil:
        cdef int j, best
        cdef double distance, nearest
        round_nearest(self, point, lower, upper, x)
        if self.in_rows(x) or not self.pure or <double>self.n * self.row_start[self.rows] > 3e7:
            return
        while round_other_way(self, point, lower, upper, x):
            pass
        if self.in_rows(x):
            return
        round_nearest(self, point, lower, upper, x)
        while True:
            # The surest variable goes first, so that the rows force the doubtful ones.
            best, nearest = -1, INFINITY
            for j in range(self.n):
                distance = fabs(point[j] - x[j])
                if lower[j] < upper[j] and distance < nearest:
                    best, nearest = j, distance
            if best < 0:
                memcpy(x, lower, self.n * sizeof(double))
                return
            lower[best] = upper[best] = fmin(fmax(x[best], lower[best]), upper[best])
            if not self.propagate(lower, upper):
                return

    def rounded(self, point, lower, upper):
        point, lower, upper, x = point.copy(), lower.copy(), upper.copy(), np.empty(self.n)
        self.round(doubles(point, self.n), doubles(lower, self.n), doubles(upper, self.n),
                   doubles(x, self.n))
        return x

    def tightened(self, lower, upper):
        """A copy of the box after `propagate`, or None if it holds no feasible point."""
        lower, upper = lower.copy(), upper.copy()
        if self.propagate(doubles(lower, self.n), doubles(upper, self.n)):
            return lower, upper
        return None

    def is_feasible(self, x):
        x = np.ascontiguousarray(x, dtype=float)
        return bool(self.feasible(doubles(x, self.n)))

    def watch(self, check):
        """Has the oracles call `check` now and then; see `Oracle.watch`."""
        self.objective.watch(check)
        if self.constraints is not None:
            self.constraints.watch(check)
