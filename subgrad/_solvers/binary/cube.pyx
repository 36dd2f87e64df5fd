# distutils: sources = csrc/cube_kernels.c
# distutils: depends = csrc/cube_kernels.h csrc/cube_dense.h
"""A binary quadratic, and the form in signs that it takes on a box."""

cimport cython
from libc.math cimport INFINITY, ceil, fabs, floor, frexp, ldexp, sqrt
from libc.string cimport memcpy, memset

from subgrad._base.support cimport Sum, add_product, doubles
from subgrad._solvers.binary.divisors cimport common_divisor, quadratic_step

from subgrad._base import tolerances

cdef extern from "cube_kernels.h":
    const Kernels* sg_cube_kernels(int rank) noexcept nogil

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING


def instruction_sets():
    """The names of the kernels that this processor can run, fastest first."""
    names = []
    while sg_cube_kernels(len(names)) != NULL:
        names.append(sg_cube_kernels(len(names)).name.decode("ascii"))
    return names


cdef class Cube:
    """The objective of `model`, which is `sign` times x'Qx/2 + c'x + a constant.

    If `A` is given, it is `sign` times |c - Ax|^2 and Q is 2 A'A, as computed.
    """

    def __init__(self, Model model not None, double sign, Q, c, A=None, int instructions=0):
        cdef Py_ssize_t i, j, n = model.n, rows = 0 if A is None else len(A)
        cdef double size, entry, length = 0, falls, unit
        self.kernels = sg_cube_kernels(instructions)
        if self.kernels == NULL:
            raise ValueError(f"this processor has no instruction set number {instructions}")
        self.arena = Arena.__new__(Arena)
        self.matrix, self.n, self.sign = Q, n, sign
        self.Q = doubles(Q, n * n)
        self.slope = self.arena.doubles(2 * n + model.rows)
        self.noise, self.spacing = self.slope + n, self.slope + 2 * n
        model.objective.evaluate(model.lower, &self.value, self.slope)

        if A is None:
            self.step = quadratic_step(model, self.Q, doubles(c, n))
        else:
            # |Ax|^2 - 2c'Ax is a multiple of gcd(A) gcd(A, 2c).
            unit = common_divisor(doubles(A, rows * n), rows * n, 0)
            self.step = 2 * unit * common_divisor(doubles(c, rows), rows, 0.5 * unit)
            length = sqrt(fabs(self.value))
            for j in range(n):
                length += (model.upper[j] - model.lower[j]) * sqrt(self.Q[j * n + j])
        self.floor = self.value - ROUNDING * fabs(self.value)
        for i in range(n):
            if model.lower[i] == model.upper[i]:
                continue
            size = fabs(self.slope[i])
            self.slope[i] += 0.5 * sign * self.Q[i * n + i]
            falls = self.slope[i]
            for j in range(n):
                entry = sign * self.Q[i * n + j] * (model.upper[j] - model.lower[j])
                size += fabs(entry)
                if j != i and entry != 0:
                    self.coupled = True
                    falls += 0.5 * min(entry, 0)
            if A is not None:
                # Cauchy-Schwarz bounds the terms of the products that gave Q and the slope.
                size += 2 * sqrt(self.Q[i * n + i]) * length
            self.noise[i] = (ROUNDING + (2 * n + rows) * EPS) * size
            self.floor += min(falls, 0) - self.noise[i]
        for i in range(model.rows):
            j = model.row_start[i]
            self.spacing[i] = common_divisor(model.entry + j, model.row_start[i + 1] - j, 0)


@cython.final
cdef class Face:
    def __init__(self, Cube cube not None, Model model not None):
        cdef Py_ssize_t n = model.n, entries, stride
        cdef int i, k
        for i in range(model.rows):
            self.spare += self.spare < SPARE and model.row_lower[i] < model.row_upper[i]
        self.room = stride = padded(n + 1 + self.spare)
        self.arena = Arena.__new__(Arena)
        self.cube, self.model = cube, model
        self.M = aligned(self.arena, stride * stride + 4 * n)
        self.slope = self.M + stride * stride
        self.low, self.high, self.x = self.slope + n, self.slope + 2 * n, self.slope + 3 * n
        self.free = self.arena.ints(2 * n)
        self.place = self.free + n
        self.held = <unsigned char*>self.arena.take(n, 1)
        if model.rows == 0:
            return
        entries = model.row_start[model.rows] + model.rows
        self.row_start, self.row_index = self.arena.ints(model.rows + 1), self.arena.ints(entries)
        self.row_entry, self.reach = self.arena.doubles(entries), self.arena.doubles(model.rows)
        self.row_scale = self.arena.doubles(model.rows)
        for i in range(model.rows):
            for k in range(model.row_start[i], model.row_start[i + 1]):
                if model.row_lower[i] > -INFINITY:
                    self.held[model.column[k]] |= 1 if model.entry[k] > 0 else 2
                if model.row_upper[i] < INFINITY:
                    self.held[model.column[k]] |= 2 if model.entry[k] > 0 else 1

    cdef bint load(self, double* lower, double* upper, bint dominance) noexcept nogil:
        if not self.model.propagate(lower, upper):
            return False
        self.corner = lower
        self.gather(lower, upper)
        if dominance and self.fix_dominated(lower, upper):
            self.gather(lower, upper)
        self.homogenise(lower)
        return self.centre_rows()

    cdef void gather(self, const double* lower, const double* upper) noexcept nogil:
        """Lists the free variables, and finds the value and the slopes at the corner."""
        cdef Py_ssize_t i, j, n = self.cube.n
        cdef const double* row
        cdef double sign = self.cube.sign, change = 0
        self.m = 0
        self.error = ROUNDING * fabs(self.cube.value)
        memcpy(self.slope, self.cube.slope, n * sizeof(double))
        for i in range(n):
            self.place[i] = -1
            if upper[i] > self.model.lower[i]:
                self.error += self.cube.noise[i]
            if lower[i] < upper[i]:
                self.free[self.m], self.place[i] = i, self.m
                self.m += 1
            elif lower[i] > self.model.lower[i]:
                change += self.slope[i]
                row = self.cube.Q + i * n
                for j in range(n):
                    self.slope[j] += sign * row[j]
        self.constant = self.cube.value + change
        self.m += 1
        self.stride = padded(self.m + self.spare)

    cdef bint fix_dominated(self, double* lower, double* upper) noexcept nogil:
        """Fixes each variable whose slope keeps one sign on the box. Returns whether any did."""
        cdef Py_ssize_t i, j, k, count = self.m - 1, n = self.cube.n
        cdef const double* row
        cdef double sign = self.cube.sign, entry, margin, total, size
        cdef bint found = False, again = True, up
        for i in range(count):
            row = self.cube.Q + self.free[i] * n
            total = size = 0
            for k in range(count):
                entry = row[self.free[k]] if k != i else 0
                total += entry
                size += fabs(entry)
            self.low[i] = self.slope[self.free[i]] + 0.5 * (sign * total - size)
            self.high[i] = self.low[i] + size
        while again:
            again = False
            for i in range(count):
                j = self.free[i]
                if lower[j] == upper[j]:
                    continue
                # Slopes are multiples of `step`, so one above -step / 2 is at least 0.
                margin = 2 * self.cube.noise[j] - 0.5 * self.cube.step
                if self.low[i] >= margin and not self.held[j] & 1:
                    upper[j], up = lower[j], False
                elif self.high[i] <= -margin and not self.held[j] & 2:
                    lower[j], up = upper[j], True
                else:
                    continue
                found = again = True
                row = self.cube.Q + j * n
                for k in range(count):
                    entry = sign * row[self.free[k]]
                    self.low[k] += max(entry, 0) if up else -min(entry, 0)
                    self.high[k] += min(entry, 0) if up else -max(entry, 0)
        return found

    cdef void homogenise(self, const double* lower) noexcept nogil:
        cdef Py_ssize_t i, k, last = self.m - 1, stride = self.stride
        cdef const double* source
        cdef double* row
        cdef double scale = 0.125 * self.cube.sign, slope, total, size
        cdef double falls = 0, rises = 0, mean = 0
        memset(self.M, 0, stride * stride * sizeof(double))
        for i in range(last):
            source, row = self.cube.Q + <Py_ssize_t>self.free[i] * self.cube.n, self.M + i * stride
            total = size = 0
            for k in range(last):
                row[k] = scale * source[self.free[k]] if k != i else 0
                total += row[k]
                size += fabs(row[k])
            slope = self.slope[self.free[i]]
            row[last] = self.M[last * stride + i] = 0.25 * slope + total
            mean += 0.5 * slope + total
            falls += min(slope + 2 * (total - size), 0)
            rises += max(slope + 2 * (total + size), 0)
        self.least = self.constant + falls - self.error
        self.most = self.constant + rises + self.error
        self.constant += mean

    cdef bint centre_rows(self) noexcept nogil:
        """Writes each row as |b'y| <= reach. False if one cannot be met."""
        cdef int i, k, first, exponent, count = 0
        cdef double a, fixed, falls, rises, size, largest, low, high, margin, spacing, scale
        cdef Sum activity
        for i in range(self.model.rows):
            first, activity = count, Sum(0.0, 0.0)
            falls = rises = size = largest = 0
            for k in range(self.model.row_start[i], self.model.row_start[i + 1]):
                a = self.model.entry[k]
                add_product(&activity, a, self.corner[self.model.column[k]])
                size += fabs(a * self.corner[self.model.column[k]])
                if self.place[self.model.column[k]] >= 0 and a != 0:
                    self.row_index[count] = self.place[self.model.column[k]]
                    self.row_entry[count] = a
                    count += 1
                    falls, rises = falls + min(a, 0), rises + max(a, 0)
                    largest = max(largest, fabs(a))
            # low <= a'u <= high, widened by what the model accepts and by our own rounding.
            fixed = activity.high + activity.low
            margin = (2 * ROUNDING + (count - first) * EPS) * (size + rises - falls)
            low = max(self.model.row_lower[i] - fixed, falls) - margin
            high = min(self.model.row_upper[i] - fixed, rises) + margin
            spacing = self.cube.spacing[i]
            if spacing > 4 * margin:
                low = ceil(low / spacing) * spacing - margin
                high = floor(high / spacing) * spacing + margin
            if low > high:
                return False
            if low <= falls and high >= rises:
                count, self.reach[i], self.row_scale[i] = first, 0, 1
            else:
                frexp(largest, &exponent)
                self.row_scale[i] = scale = ldexp(1, 1 - exponent)
                self.row_index[count] = self.m - 1
                self.row_entry[count] = falls + rises - low - high
                count += 1
                for k in range(first, count):
                    self.row_entry[k] *= scale
                self.reach[i] = (high - low + margin) * scale
            self.row_start[i + 1] = count
        return True

    cdef bint idle(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.m):
            if self.M[i * self.stride + k] != 0:
                return False
        return not self.held[self.free[i]]

    cdef const double* point(self, const double* y) noexcept nogil:
        cdef int j
        memcpy(self.x, self.corner, self.cube.n * sizeof(double))
        for j in range(self.m - 1):
            self.x[self.free[j]] += y[j] == y[self.m - 1]
        return self.x
