"""Squares and logistic losses of a linear map, and their least value on a subset of columns."""

from libc.math cimport INFINITY, exp, fabs, fmax, log, log1p
from libc.string cimport memcpy, memset

from subgrad._base.support cimport Sum, add_product, doubles, ints
from subgrad._linalg.dense cimport axpy, dot
from subgrad._solvers.cardinality.relaxation cimport solve_definite

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING
cdef double FLAT = tolerances.FLAT
cdef double MIXED_FLOOR = tolerances.MIXED_FLOOR


cdef class Loss:
    def __init__(self, matrix, places, scale, others, offset, weight, ridge, linear,
                 double constant):
        self.arrays = places, scale, others, offset, weight, ridge, linear
        self.matrix, self.constant = matrix, constant
        self.rows, self.n, self.kept = len(matrix), len(places), len(others)
        self.places, self.scale = ints(places, self.n), doubles(scale, self.rows)
        self.others = doubles(others, <Py_ssize_t>self.kept * self.rows)
        self.offset, self.ridge = doubles(offset, self.rows), doubles(ridge, self.n + self.kept)
        self.linear = doubles(linear, self.n + self.kept)
        if weight is not None:
            self.weight = doubles(weight, self.rows)
        self.unit = ROUNDING + EPS * (self.rows + self.kept)

    cdef void gather(self, int j, double* column) noexcept nogil:
        cdef Py_ssize_t i
        if j >= self.n:
            memcpy(column, self.others + <Py_ssize_t>(j - self.n) * self.rows,
                   self.rows * sizeof(double))
            return
        for i in range(self.rows):
            column[i] = self.scale[i] * self.matrix[i, self.places[j]]

    cdef double evaluate(self, const double* u, double* slope, double* bend) noexcept nogil:
        cdef Sum total = Sum(0, 0)
        cdef double small, share
        cdef int i
        for i in range(self.rows):
            if self.weight == NULL:
                add_product(&total, u[i], u[i])
                slope[i], bend[i] = 2 * u[i], 2
            else:
                small = exp(-fabs(u[i]))
                share = 1 / (1 + small)
                add_product(&total, self.weight[i], fmax(u[i], 0) + log1p(small))
                slope[i] = self.weight[i] * (share if u[i] > 0 else small * share)
                bend[i] = self.weight[i] * small * share * share
        return total.high + total.low

    cdef double intercept(self, const double* slope, double* size) noexcept nogil:
        """By the conjugate of each loss, which holds whatever point the slopes came from."""
        cdef double total = 0, term, share
        cdef int i
        for i in range(self.rows):
            term = 0
            if self.weight == NULL:
                term = -0.25 * slope[i] * slope[i]
            elif 0 < slope[i] < self.weight[i]:
                share = slope[i] / self.weight[i]
                if 0 < share < 1:
                    term = -self.weight[i] * (share * log(share) + (1 - share) * log1p(-share))
            total += term + slope[i] * self.offset[i]
            # The last term covers the rounding of a share that is nearly 1.
            size[0] += fabs(term) + fabs(slope[i] * self.offset[i])
            size[0] += 0 if self.weight == NULL else slope[i]
        size[0] += fabs(self.constant)
        return total + self.constant


cdef class Fitter:
    def __init__(self, Loss loss not None, Py_ssize_t most):
        self.loss, self.arena = loss, Arena.__new__(Arena)
        self.slope, self.bend = self.arena.doubles(loss.rows), self.arena.doubles(loss.rows)
        self.move, self.trial = self.arena.doubles(loss.rows), self.arena.doubles(loss.rows)
        self.gradient, self.terms = self.arena.doubles(most), self.arena.doubles(most)
        self.matrix, self.step = self.arena.doubles(most * most), self.arena.doubles(2 * most)
        self.columns, self.w = self.arena.doubles(most * loss.rows), self.arena.doubles(most)
        self.ridge, self.linear = self.arena.doubles(most), self.arena.doubles(most)

    cdef void add(self, int j) noexcept nogil:
        cdef Py_ssize_t i = self.count
        self.loss.gather(j, self.columns + i * self.loss.rows)
        self.ridge[i], self.linear[i], self.w[i] = self.loss.ridge[j], self.loss.linear[j], 0
        self.count += 1

    cdef double evaluate(self, const double* u, double length) noexcept nogil:
        cdef double value = self.loss.evaluate(u, self.slope, self.bend), w
        cdef int j
        self.size = value
        for j in range(self.count):
            w = self.w[j] + length * self.step[j] if length else self.w[j]
            value += (self.ridge[j] * w + self.linear[j]) * w
            self.size += self.ridge[j] * w * w + fabs(self.linear[j] * w)
        return value

    cdef void minimize(self, double* u) noexcept nogil:
        cdef Py_ssize_t i, j, rows = self.loss.rows, count = self.count
        cdef const double* columns = self.columns
        cdef int idle = 0, iteration = 0, _halving
        cdef double value = self.evaluate(u, 0), reached, rate, length, noise
        while not self.differentiate() and idle < 4 and iteration < 100:
            iteration += 1
            for j in range(count):
                for i in range(rows):
                    self.trial[i] = self.bend[i] * columns[j * rows + i]
                for i in range(j, count):
                    self.matrix[j * count + i] = dot(rows, self.trial, columns + i * rows)
                self.matrix[j * count + j] += 2 * self.ridge[j]
                self.step[j] = -self.gradient[j] - 2 * self.ridge[j] * self.w[j]
            solve_definite(self.matrix, self.step, count)
            rate, length, noise = 0, 1, ROUNDING * self.size
            memset(self.move, 0, rows * sizeof(double))
            for j in range(count):
                axpy(rows, self.step[j], columns + j * rows, self.move)
                rate += self.step[j] * (self.gradient[j] + 2 * self.ridge[j] * self.w[j])
            for _halving in range(100):
                for i in range(rows):
                    self.trial[i] = u[i] + length * self.move[i]
                reached = self.evaluate(self.trial, length)
                if reached <= value + noise + 0.01 * length * rate:
                    break
                length *= 0.5
            else:
                self.evaluate(u, 0)
                return
            memcpy(u, self.trial, rows * sizeof(double))
            axpy(count, length, self.step, self.w)
            idle += not reached < value - noise
            value = reached

    cdef bint differentiate(self) noexcept nogil:
        """Sets `gradient` and `terms`. True if the objective is flat along every column."""
        cdef Py_ssize_t i, j, rows = self.loss.rows
        cdef bint flat = True
        cdef Sum total
        cdef double terms
        for j in range(self.count):
            total, terms = Sum(self.linear[j], 0), fabs(self.linear[j])
            for i in range(rows):
                add_product(&total, self.columns[j * rows + i], self.slope[i])
                terms += fabs(self.columns[j * rows + i] * self.slope[i])
            self.gradient[j], self.terms[j] = total.high + total.low, terms
            flat &= fabs(self.gradient[j] + 2 * self.ridge[j] * self.w[j]) <= FLAT * terms
        return flat

    cdef double least_gain(self) noexcept nogil:
        cdef double total = 0, slope
        cdef int j
        for j in range(self.count):
            slope = fabs(self.gradient[j])
            if self.ridge[j] > 0:
                slope += ROUNDING * self.terms[j]
                total -= 0.25 * slope * (slope / self.ridge[j])
            elif not slope <= FLAT * self.terms[j]:
                return -INFINITY
        return total


cdef class LossOracle(Oracle):
    """The least value on the kept columns and those whose indicator is 1."""

    def __init__(self, Loss loss not None, int k):
        self.loss, self.n, self.k, self.fitter = loss, loss.n, k, Fitter(loss, k + loss.kept)
        self.chosen, self.u = self.arena.ints(k + loss.kept), self.arena.doubles(loss.rows)

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef Py_ssize_t j, rows = self.loss.rows
        cdef double size = 0, gain, value
        self.nfev += 1
        values[0], self.bound, self.settled, self.fitter.count = INFINITY, -INFINITY, False, 0
        for j in range(self.n + self.loss.kept):
            if j >= self.n or x[j] != 0:
                if self.fitter.count == self.k + self.loss.kept:
                    return 0
                self.chosen[self.fitter.count] = j
                self.fitter.add(j)
        memcpy(self.u, self.loss.offset, rows * sizeof(double))
        self.fitter.minimize(self.u)
        gain = self.fitter.least_gain()
        value = self.loss.intercept(self.fitter.slope, &size) + gain
        value -= (self.loss.unit + EPS * self.k) * (size - gain)
        if value < INFINITY:
            self.bound = value

        # The value is that of the weights themselves, from which the steps let u drift.
        memcpy(self.u, self.loss.offset, rows * sizeof(double))
        for j in range(self.fitter.count):
            axpy(rows, self.fitter.w[j], self.fitter.columns + j * rows, self.u)
        value = self.fitter.evaluate(self.u, 0) + self.loss.constant
        if fabs(value) < INFINITY:
            values[0] = value
            self.settled = value - self.bound <= MIXED_FLOOR * fmax(self.fitter.size, fabs(value))
        return 0

    def weights(self, x):
        """The best w of a subset: that of the counted columns, then that of the kept ones."""
        self.value(x)
        weights = np.zeros(self.n + self.loss.kept)
        for j in range(self.fitter.count):
            weights[self.chosen[j]] = self.fitter.w[j]
        return weights
