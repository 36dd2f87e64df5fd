"""Extreme points of the set S under a plane, and the lowest points of f on the faces."""

from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite, sqrt
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, ints, now
from subgrad._linalg.dense cimport axpy, clip, dot

import numpy as np

from subgrad._base import tolerances

cdef double CHECK_INTERVAL = 0.05
cdef double ROUNDING = tolerances.ROUNDING
# With more variables, an update of the Hessian repays its cost better than a new one.
cdef int EXACT = 50


cdef inline bint finite(const double* a, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        if not isfinite(a[k]):
            return False
    return True


cdef class Lifter(FaceTest):
    """One thread's solver. A result depends on the arguments alone, so any thread gives it."""

    def __init__(self, Oracle oracle not None, lower, upper, check, double terms):
        cdef Py_ssize_t n = oracle.n
        FaceTest.__init__(self, lower, upper, terms, oracle.noise)
        self.arena, self.oracle, self.check = Arena.__new__(Arena), oracle, check
        self.here = self.arena.doubles(self.width)
        self.B, self.factor = self.arena.doubles(n * n), self.arena.doubles(n * n)
        self.y, self.r = self.arena.doubles(n), self.arena.doubles(n)
        self.work, self.inside = self.arena.doubles(2 * n), self.arena.ints(n)

    cdef int poll(self) except -1 nogil:
        if now() >= self.next_check:
            with gil:
                self.check()
            self.next_check = now() + CHECK_INTERVAL
        return 0

    cdef void move(self, int j, double to) noexcept nogil:
        cdef const double* row = self.B + <Py_ssize_t>j * self.n
        cdef double step = to - self.y[j]
        if step != 0:
            self.y[j] = to
            axpy(self.n, step, row, self.r)

    cdef bint sweep(self) noexcept nogil:
        """One pass of coordinate descent on the model. True if it changed next to nothing."""
        cdef double diagonal, to, largest = 0
        cdef int j
        for j in range(self.n):
            if j == self.i or self.r[j] == 0:
                continue
            diagonal = self.B[<Py_ssize_t>j * (self.n + 1)]
            to = self.y[j] - self.r[j] / (diagonal if diagonal > 0 else 0.0)
            to = clip(to, self.lower[j], self.upper[j])
            if isfinite(to):
                largest = fmax(largest, fabs(self.r[j]) * (to != self.y[j]))
                self.move(j, to)
        return largest * self.n <= 0.1 * self.tolerance * fabs(self.r[self.i])

    cdef void newton_step(self) noexcept nogil:
        """Moves the variables inside their bounds toward the model's minimum, up to a bound."""
        cdef double* L = self.factor
        cdef double* step = self.work
        cdef double entry, length = 1, room
        cdef Py_ssize_t a, b, j, m = 0, n = self.n
        for j in range(n):
            if j != self.i and self.lower[j] < self.y[j] < self.upper[j] and self.B[j * n + j] > 0:
                self.inside[m] = j
                m += 1
        for a in range(m):
            j = self.inside[a]
            for b in range(a):
                entry = self.B[j * n + self.inside[b]] - dot(b, L + a * m, L + b * m)
                L[a * m + b] = entry / L[b * m + b]
            entry = self.B[j * n + j]
            L[a * m + a] = sqrt(fmax(entry - dot(a, L + a * m, L + a * m), 1e-10 * entry))
            step[a] = (-self.r[j] - dot(a, L + a * m, step)) / L[a * m + a]
        for a in range(m - 1, -1, -1):
            step[a] /= L[a * m + a]
            for b in range(a):
                step[b] -= step[a] * L[a * m + b]
        if not finite(step, m):
            return
        for a in range(m):
            j = self.inside[a]
            room = (self.upper[j] if step[a] > 0 else self.lower[j]) - self.y[j]
            if fabs(room) < length * fabs(step[a]):
                length = room / step[a]
        # Slightly further, so that the blocking variable lands on its bound.
        length = fmin(1, length * (1 + 1e-12))
        for a in range(m):
            j = self.inside[a]
            self.move(j, clip(self.y[j] + length * step[a], self.lower[j], self.upper[j]))

    cdef double minimise_model(self, double t) except? -1 nogil:
        """Minimises the model of the excess over the slice of the box at t; returns the least."""
        cdef double total = self.excess(self.here)
        cdef int j
        self.move(self.i, clip(self.point[self.i] + self.direction * t,
                               self.lower[self.i], self.upper[self.i]))
        # A Newton step costs as much as some n / 8 sweeps.
        cdef int turn, period = 2 + self.n // 8
        for turn in range(1, 1 + min(20 * period, 40 + 2 * period)):
            if self.sweep():
                break
            self.poll()
            if turn % period == 0:
                self.newton_step()
        for j in range(self.n):
            total += 0.5 * (self.y[j] - self.here[1 + j]) * (
                self.r[j] + self.here[1 + self.n + j] - self.slope[j])
        return total

    cdef int plan(self, bint extreme) except -1 nogil:
        """Solves the model: on the face t = 1, or for the largest t where it is not positive."""
        cdef int i = self.i, j
        cdef double room = fabs((self.upper[i] if self.direction > 0 else self.lower[i])
                                - self.point[i])
        cdef double t = fabs(self.here[1 + i] - self.point[i]), least, rate, following
        for j in range(self.n):
            self.y[j] = self.here[1 + j]
            self.r[j] = self.here[1 + self.n + j] - self.slope[j]
        if not extreme:
            self.minimise_model(1)
            return 0
        # The least excess on a slice is convex in t, so Newton's method finds its upper root.
        for _ in range(8):
            least = self.minimise_model(t)
            rate = self.direction * self.r[i]
            if least > 0 >= rate:
                following = 0.5 * t
            else:
                following = t - least / rate if rate > 0 else INFINITY
            following = clip(following, 0.25 * t, fmin(4 * t, room))
            if fabs(following - t) <= 1e-10 * t:
                break
            t = following
        return 0

    cdef void update_bfgs(self, const double* trial) noexcept nogil:
        """The BFGS update for the step from `here`, damped as Powell proposed."""
        cdef Py_ssize_t j, n = self.n
        cdef double* Bs = self.work
        cdef double* change = self.work + n
        cdef double predicted, actual = 0, share = 1
        for j in range(n):
            change[j] = trial[1 + j] - self.here[1 + j]
        for j in range(n):
            Bs[j] = dot(n, self.B + j * n, change)
        predicted = dot(n, Bs, change)
        for j in range(n):
            actual += change[j] * (trial[1 + n + j] - self.here[1 + n + j])
        if not predicted > 0:
            return
        if actual < 0.05 * predicted:
            share = 0.95 * predicted / (predicted - actual)
            actual = 0.05 * predicted
        for j in range(n):
            change[j] = share * (trial[1 + n + j] - self.here[1 + n + j]) + (1 - share) * Bs[j]
        for j in range(n):
            axpy(n, change[j] / actual, change, self.B + j * n)
            axpy(n, -Bs[j] / predicted, Bs, self.B + j * n)

    cdef bint converged(self, bint extreme) noexcept nogil:
        cdef const double* x = self.here + 1
        cdef const double* gradient = x + self.n
        cdef int i = self.i, j
        cdef double t = fabs(x[i] - self.point[i]), excess = self.excess(self.here)
        cdef double scale = fabs(gradient[i] - self.slope[i]), rate, room
        cdef double error = fabs(excess) if extreme else scale * fabs(t - 1)
        if extreme and excess < 0 and (x[i] == self.upper[i] or x[i] == self.lower[i]):
            error = 0
        for j in range(self.n):
            if j != i:
                rate = gradient[j] - self.slope[j]
                room = x[j] - self.lower[j] if rate > 0 else self.upper[j] - x[j]
                error += fabs(rate) * (room if isfinite(room) else 1)
        return error <= self.tolerance * scale * t

    cdef int descend(self, bint extreme, int calls, double* seen) except -1 nogil:
        """Sequential quadratic programming. Writes each tangent to `seen`; returns how many."""
        cdef Py_ssize_t n = self.n, j
        cdef int count = 0, i = self.i
        cdef double length = 1, price, merit
        cdef double* trial
        cdef bint exact = self.oracle.has_hessian and n <= EXACT, moved = True
        for _ in range(calls):
            if self.converged(extreme):
                break
            if exact and moved:
                self.oracle.hessian(self.here + 1, self.factor)
                if finite(self.factor, n * n):
                    memcpy(self.B, self.factor, n * n * sizeof(double))
            self.plan(extreme)
            trial = seen + <Py_ssize_t>count * self.width
            moved = False
            for j in range(n):
                trial[1 + j] = self.y[j] if length == 1 else clip(
                    self.here[1 + j] + length * (self.y[j] - self.here[1 + j]),
                    self.lower[j], self.upper[j])
                moved |= fabs(trial[1 + j] - self.here[1 + j]) > 1e-13
            if not (moved and finite(trial + 1, n)):
                break
            self.oracle.evaluate(trial + 1, trial, trial + 1 + n)
            moved = False
            if finite(trial, self.width):
                count += 1
                # The step descends on the Lagrangian, in which x_i has the model's multiplier.
                price = self.r[i] * (trial[1 + i] - self.here[1 + i])
                merit = self.excess(trial) - self.excess(self.here) - price
                moved = merit <= ROUNDING * (fabs(trial[0]) + fabs(self.value))
                if not exact:
                    self.update_bfgs(trial)
            if moved:
                memcpy(self.here, trial, self.width * sizeof(double))
            length = fmin(1, 3 * length) if moved else 0.4 * length
        return count

    def tangents(self, points):
        """Those of f at the points."""
        cdef Py_ssize_t count = len(points), _
        table = np.zeros((count, self.width))
        table[:, 1 : 1 + self.n] = points
        cdef double* row = doubles(table, count * self.width)
        with nogil:
            for _ in range(count):
                self.poll()
                self.oracle.evaluate(row + 1, row, row + 1 + self.n)
                row += self.width
        return table

    def solve(self, bint extreme, plane, variables, directions, starts, hessian, double tolerance,
              int calls):
        """For each variable, maximises t over S, or minimises the excess over the face t = 1.

        Each solve starts from a tangent and takes at most `calls` evaluations. Returns the tangents
        at which they ended, those with the best margins, and all that were seen.
        """
        cdef Py_ssize_t count = self.hold(plane, variables, directions), width = self.width, k
        cdef Py_ssize_t square = <Py_ssize_t>self.n * self.n, used = 0, first, t
        cdef const int* face = ints(variables, count)
        cdef const double* way = doubles(directions, count)
        cdef const double* H = doubles(hessian, square)
        ends, proofs, seen = starts.copy(), starts.copy(), np.empty((count * calls, width))
        cdef double* end = doubles(ends, count * width)
        cdef double* proof = doubles(proofs, count * width)
        cdef double* rows = doubles(seen, count * calls * width)
        cdef double best, margin
        self.tolerance = tolerance
        with nogil:
            for k in range(count):
                self.i, self.direction = face[k], way[k]
                memcpy(self.here, end + k * width, width * sizeof(double))
                memcpy(self.B, H, square * sizeof(double))
                best, first = self.margin(self.here), used
                used += self.descend(extreme, calls, rows + used * width)
                memcpy(end + k * width, self.here, width * sizeof(double))
                for t in range(first, used):
                    margin = self.margin(rows + t * width)
                    if margin > best:
                        best = margin
                        memcpy(proof + k * width, rows + t * width, width * sizeof(double))
        return ends, proofs, seen[:used]


cdef class ShiftedOracle(Oracle):
    """f - sum of shift_j (x_j - lower_j)(x_j - upper_j) / 2, which is f at the box's corners.

    It is measured from the plane offset + tilt'x.
    """

    cdef Oracle inner
    cdef object arrays
    cdef double offset
    cdef const double* tilt
    cdef const double* shift
    cdef const double* lower
    cdef const double* upper

    def __init__(self, Oracle inner not None, shift, lower, upper, tilt, double offset):
        self.inner, self.arrays, self.offset = inner, (shift, lower, upper, tilt), offset
        self.n, self.has_hessian, self.noise = inner.n, inner.has_hessian, inner.noise
        self.shift, self.tilt = doubles(shift, self.n), doubles(tilt, self.n)
        self.lower, self.upper = doubles(lower, self.n), doubles(upper, self.n)

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef double below, above
        cdef int j
        self.inner.evaluate(x, values, jacobian)
        values[0] -= self.offset + dot(self.n, self.tilt, x)
        if jacobian != NULL:
            axpy(self.n, -1, self.tilt, jacobian)
        for j in range(self.n):
            if self.shift[j] != 0:
                below, above = x[j] - self.lower[j], x[j] - self.upper[j]
                values[0] -= 0.5 * self.shift[j] * below * above
                if jacobian != NULL:
                    jacobian[j] -= 0.5 * self.shift[j] * (below + above)
        return 0

    cdef int hessian(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t j
        self.inner.hessian(x, out)
        for j in range(self.n):
            out[j * (self.n + 1)] -= self.shift[j]
        return 0
