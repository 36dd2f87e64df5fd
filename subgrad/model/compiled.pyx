"""Decides whether a point is feasible in a problem."""

from libc.math cimport INFINITY, ceil, fabs, floor, fmax, fmin, isfinite, isinf

from subgrad._base.support cimport Sum, add_product, doubles, flags, ints

import numpy as np

from subgrad._base import tolerances

cdef double INTEGER_ROW = tolerances.INTEGER_ROW
cdef double INTEGER_NONLINEAR_ROW = tolerances.INTEGER_NONLINEAR_ROW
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


cdef int narrow(Model model, Intervals intervals, int first, double* lower,
                double* upper) noexcept nogil:
    """As `tighten`, for a block of nonlinear rows."""
    cdef int j, moved = 0
    if not intervals.forward(lower, upper):
        return -1
    intervals.require(intervals.tape.m, model.curve_lower + first, model.curve_upper + first,
                      model.curve_tolerance + first)
    if not intervals.backward():
        return -1
    for j in range(model.n):
        if model.integer[j] and max(-intervals.low[j], intervals.high[j]) < LARGEST_INTEGER:
            moved += intervals.low[j] > lower[j] or intervals.high[j] < upper[j]
            lower[j], upper[j] = intervals.low[j] + 0.0, intervals.high[j] + 0.0
    return moved


cdef inline double violation(Model model, int i, double value) noexcept nogil:
    """How far nonlinear row i is beyond a side, less the rounding of that side. NaN stays."""
    if model.curve_lower[i] <= value <= model.curve_upper[i]:
        return 0
    cdef double side = fmin(fmax(value, model.curve_lower[i]), model.curve_upper[i])
    return fabs(value - side) - INTEGER_ROW * fabs(side)


cdef class Model:
    def __init__(self, problem):
        self.arena, self.problem = Arena.__new__(Arena), problem
        self.arrays = [problem.lower, problem.upper, problem.integer]
        self.n = len(problem.lower)
        self.lower, self.upper = doubles(problem.lower, self.n), doubles(problem.upper, self.n)
        self.integer = flags(problem.integer, self.n)
        self.pure = all([self.integer[j] for j in range(self.n)])
        self.objective = problem.objective._oracle(problem.sign, problem.lower, problem.upper)
        self.blurred = problem.objective._blurred or any([c.blurred for c in problem.nonlinear])
        if problem.rows is not None:
            A = problem.rows.A
            starts, columns = A.indptr.astype(np.int32), A.indices.astype(np.int32)
            self.arrays += [problem.rows, A.data, starts, columns]
            self.rows = A.shape[0]
            self.row_start, self.column = ints(starts, self.rows + 1), ints(columns, A.nnz)
            self.entry = doubles(A.data, A.nnz)
            self.row_lower = doubles(problem.rows.lower, self.rows)
            self.row_upper = doubles(problem.rows.upper, self.rows)
        if problem.logical:
            self.rules = Rules(problem)
        if problem.nonlinear:
            blocks = problem.nonlinear
            self.constraints = joined([c.oracle(problem.lower, problem.upper) for c in blocks])
            self.curves = self.constraints.m
            lower = np.concatenate([c.lower for c in blocks])
            upper = np.concatenate([c.upper for c in blocks])
            tolerance = np.minimum(np.concatenate([c.scale for c in blocks]), 1.0)
            tolerance *= INTEGER_NONLINEAR_ROW if self.pure else FEASIBILITY
            self.arrays += [lower, upper, tolerance]
            self.curve_lower = doubles(lower, self.curves)
            self.curve_upper = doubles(upper, self.curves)
            self.curve_tolerance = doubles(tolerance, self.curves)
            self.curve_values = self.arena.doubles(self.curves)
            self.curve_scales = self.arena.doubles(2 * self.curves + self.n)
            self.narrowing = <void**>self.arena.take(len(blocks), sizeof(void*))
            self.narrowed, first = self.arena.ints(len(blocks)), 0
            for block in blocks:
                if (intervals := block.intervals(problem.integer)) is not None:
                    self.arrays.append(intervals)
                    self.narrowing[self.narrowers] = <void*>intervals
                    self.narrowed[self.narrowers] = first
                    self.narrowers += 1
                first += len(block.lower)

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
        return self.rules is None or self.rules.hold(x)

    cdef int in_curves(self, const double* x, const double* values) except -1 nogil:
        cdef double excess, unit = INTEGER_NONLINEAR_ROW if self.pure else FEASIBILITY
        cdef bint borderline = False
        cdef int i
        for i in range(self.curves):
            excess = violation(self, i, values[i])
            if not excess <= self.curve_tolerance[i]:
                return False
            borderline |= excess > 0
        if borderline:
            self.measure(x, values)
            for i in range(self.curves):
                if violation(self, i, values[i]) > unit * self.curve_scales[i]:
                    return False
        return True

    cdef int measure(self, const double* x, const double* values) except -1 nogil:
        cdef double* nearby = self.curve_scales + self.curves
        cdef double* point = nearby + self.curves
        cdef double step, change, unit = INTEGER_NONLINEAR_ROW if self.pure else FEASIBILITY
        cdef int i, j, turn
        cdef bint enough
        for i in range(self.curves):
            self.curve_scales[i] = fabs(values[i])
        for turn in range(4):
            # Steps of up to a unit, all different, so that the changes of a row do not cancel.
            for j in range(self.n):
                step = (j + 1.0) * (j + 1 + turn // 2) * 0.6180339887 % 1
                step = (step if step > 0.5 else step - 1) * (1 - 2 * (turn % 2))
                point[j] = fmin(fmax(x[j] + step, self.lower[j]), self.upper[j])
            self.constraints.evaluate(point, nearby, NULL)
            enough = True
            for i in range(self.curves):
                change = fabs(nearby[i] - values[i])
                self.curve_scales[i] = max(self.curve_scales[i], change if isfinite(change) else 1)
                enough &= violation(self, i, values[i]) <= unit * self.curve_scales[i]
            if enough:
                break
        return 0

    cdef double room(self, int i, double value, const double* slope) noexcept nogil:
        cdef double scale = fabs(value)
        cdef int j
        for j in range(self.n):
            scale = max(scale, fabs(slope[j]))
        scale *= INTEGER_NONLINEAR_ROW if self.pure else FEASIBILITY
        return min(scale, self.curve_tolerance[i]) + INTEGER_ROW * fabs(value)

    cdef int feasible(self, const double* x) except -1 nogil:
        cdef int i
        self.defined = True
        if not (self.in_box(x) and self.in_rows(x)):
            return False
        if self.curves == 0:
            return True
        self.constraints.evaluate(x, self.curve_values, NULL)
        if self.in_curves(x, self.curve_values):
            return True
        for i in range(self.curves):
            self.defined &= isfinite(self.curve_values[i]) != 0
        return False

    cdef bint propagate(self, double* lower, double* upper) noexcept nogil:
        cdef int i, above, below, moved, _sweep
        for _sweep in range(4):
            moved = 0 if self.rules is None else self.rules.narrow(lower, upper)
            if moved < 0:
                return False
            for i in range(self.rows):
                above = below = 0
                if not isinf(self.row_upper[i]):
                    above = tighten(self, i, 1, self.row_upper[i], lower, upper)
                if above >= 0 and not isinf(self.row_lower[i]):
                    below = tighten(self, i, -1, -self.row_lower[i], lower, upper)
                if above < 0 or below < 0:
                    return False
                moved += above + below
            for i in range(self.narrowers):
                above = narrow(self, <Intervals>self.narrowing[i], self.narrowed[i], lower, upper)
                if above < 0:
                    return False
                moved += above
            if moved == 0:
                break
        return True

    def tightened(self, lower, upper):
        """A copy of the box after `propagate`, or None if it holds no feasible point."""
        lower, upper = lower.copy(), upper.copy()
        if self.propagate(doubles(lower, self.n), doubles(upper, self.n)):
            return lower, upper
        return None

    def is_feasible(self, x):
        x = np.ascontiguousarray(x, dtype=float)
        return bool(self.feasible(doubles(x, self.n)))

    def overflow_bound(self, x):
        """A bound on the value of a point that an overflow leaves undecided, and otherwise inf.

        An infinity or a NaN may mean that x is outside a function's domain, which decides it.
        """
        x = np.array(x, dtype=float)
        cdef const double* point = doubles(x, self.n)
        if not self.feasible(point):
            if (self.defined and not self.blurred) or not (
                self.in_box(point) and self.in_rows(point)
                and all([rows.may_hold(x) for rows in self.problem.nonlinear])
            ):
                return INFINITY
        elif isfinite(self.objective.value(x)) and not self.blurred:
            return INFINITY
        value = self.objective.value(x)
        if isfinite(value) and not self.problem.objective._blurred:
            return value
        return self.problem.objective._overflow_bound(self.problem.sign, x)

    def watch(self, check):
        """Has the oracles call `check` now and then; see `Oracle.watch`."""
        self.objective.watch(check)
        if self.constraints is not None:
            self.constraints.watch(check)
