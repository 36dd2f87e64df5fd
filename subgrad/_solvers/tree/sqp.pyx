"""Newton steps with a measured and updated Hessian, and the bounds of their tangent planes."""

from libc.math cimport INFINITY, fabs, isfinite, isinf, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dpotrf

from subgrad._base.support cimport doubles, flags
from subgrad._linalg.dense cimport axpy, clip, combine, dot
from subgrad._nlp.activeset cimport FOUND, LOST, NO_STEP, NOT_YET
from subgrad.model.compiled cimport Model

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING
cdef double FLAT = tolerances.FLAT


cdef class ModelBounder(RelaxedBounder):
    def __init__(self, Model model not None, Oracle objective not None, int hints, bend, shift,
                 double ridge, signs, affine):
        """`bend` is a diagonal that lies below every Hessian of the objective."""
        cdef Py_ssize_t n = model.n, i, k
        self.prepare(model, hints)
        self.objective, self.ridge, self.arrays = objective, ridge, (shift, signs, affine)
        self.expansion = objective if isinstance(objective, Expansion) else None
        self.exact = self.expansion is not None and model.curves == 0
        self.shift, self.shifted = doubles(shift, n), shift.any()
        self.signs, self.affine = doubles(signs, model.curves), flags(affine, model.curves)
        memcpy(self.bend, doubles(bend, n), n * sizeof(double))
        self.centre, self.trial = Sample(model), Sample(model)
        self.qp = ActiveSet(n, model.rows + model.curves)
        for i in range(model.rows):
            for k in range(model.row_start[i], model.row_start[i + 1]):
                self.qp.A[i * n + model.column[k]] = model.entry[k]
        self.gradient = self.arena.doubles(5 * self.qp.stride)
        self.work = self.gradient + self.qp.stride
        self.multipliers = self.arena.doubles(model.rows + model.curves)
        self.square = self.arena.doubles(n * n)
        self.penalties = self.arena.doubles(model.curves)
        self.sides = self.arena.doubles(2 * model.curves)
        for i in range(model.curves):
            # A nonconvex side proves nothing. It steers the steps only to find continuous values.
            steers = self.affine[i] or not model.pure
            self.sides[2 * i], self.sides[2 * i + 1] = -INFINITY, INFINITY
            if steers or self.signs[i] < 0:
                self.sides[2 * i] = model.curve_lower[i]
            if steers or self.signs[i] > 0:
                self.sides[2 * i + 1] = model.curve_upper[i]

    cdef double merit(self, Sample sample, const double* node) noexcept nogil:
        cdef double total = sample.values[0]
        cdef int i, j
        if self.shifted:
            for j in range(self.size):
                if self.shift[j] != 0:
                    total += 0.5 * self.shift[j] * (sample.x[j] - node[1 + j]) * (
                        sample.x[j] - node[1 + self.size + j])
        for i in range(self.model.curves):
            total += self.penalties[i] * max(sample.values[1 + i] - self.sides[2 * i + 1],
                                             self.sides[2 * i] - sample.values[1 + i], 0.0)
        return total

    cdef void slope_of(self, Sample sample, double* out) noexcept nogil:
        """The gradient of the Lagrangian, less its constant part."""
        cdef int i, j
        for j in range(self.size):
            out[j] = sample.slopes[j] + self.shift[j] * sample.x[j]
        for i in range(self.model.curves):
            axpy(self.size, -self.multipliers[self.model.rows + i], sample.slope(1 + i), out)

    cdef int step(self, const double* node, Worker worker) except -1 nogil:
        cdef int n = self.size, rows = self.model.rows, i, j, k, attempt, answer = LOST
        cdef int chunk = max(2, 8000000 // (<Py_ssize_t>self.qp.size * self.qp.stride))
        cdef const double* x = self.centre.x
        cdef double activity, size, term
        for j in range(n):
            self.qp.low[j], self.qp.high[j] = node[1 + j] - x[j], node[1 + n + j] - x[j]
            self.qp.tolerance[j] = 1e-11 + 2.0**-50 * fabs(x[j])
            self.gradient[j] = self.centre.slopes[j]
            if self.shift[j] != 0:
                self.gradient[j] -= 0.5 * self.shift[j] * (self.qp.low[j] + self.qp.high[j])
        for i in range(rows):
            activity = size = 0
            for k in range(self.model.row_start[i], self.model.row_start[i + 1]):
                activity += self.model.entry[k] * x[self.model.column[k]]
                size += fabs(self.model.entry[k]) * (1 + 1e-4 * fabs(x[self.model.column[k]]))
            self.qp.low[n + i] = self.model.row_lower[i] - activity
            self.qp.high[n + i] = self.model.row_upper[i] - activity
            self.qp.tolerance[n + i] = 1e-11 * size
        for i in range(self.model.curves):
            k = n + rows + i
            self.qp.low[k] = self.sides[2 * i] - self.centre.values[1 + i]
            self.qp.high[k] = self.sides[2 * i + 1] - self.centre.values[1 + i]
            term = self.model.room(i, self.centre.values[1 + i], self.centre.slope(1 + i))
            self.qp.tolerance[k] = 0.01 * term + 1e-13 * sqrt(
                dot(n, self.centre.slope(1 + i), self.centre.slope(1 + i)))
            memcpy(self.qp.A + <size_t>(rows + i) * n, self.centre.slope(1 + i), n * sizeof(double))

        for attempt in range(2):
            if attempt or self.model.curves or self.qp.age > 300 + 20 * self.qp.size:
                self.qp.rebuild()
            self.qp.start(self.gradient)
            answer = self.qp.iterate(chunk)
            while answer == NOT_YET:
                worker.poll()
                answer = self.qp.iterate(chunk)
            if answer == FOUND and not isfinite(dot(n, self.qp.value, self.qp.value)):
                answer = LOST
            if answer == FOUND or answer == NO_STEP:
                break
            for k in range(self.qp.size):
                self.qp.side[k] = -(k < n)
        if answer == LOST:
            self.qp.age = 1 << 30
            return LOST
        memcpy(self.multipliers, self.qp.y + n, (self.qp.size - n) * sizeof(double))
        if answer == FOUND:
            for i in range(self.model.curves):
                term = 1.5 * fabs(self.multipliers[rows + i])
                self.penalties[i] = max(term, 0.5 * (self.penalties[i] + term))
            # H p = y - g, summed over the quantities, gives the model's value without H.
            term = dot(n, self.gradient, self.qp.value)
            term += dot(self.qp.size, self.qp.y, self.qp.value)
            self.predicted = self.centre.values[0] + 0.5 * term
            for j in range(n):
                self.point[j] = clip(x[j] + self.qp.value[j], node[1 + j], node[1 + n + j])
                if self.qp.side[j] and self.qp.value[j] == self.qp.low[j]:
                    self.point[j] = node[1 + j]
                elif self.qp.side[j] and self.qp.value[j] == self.qp.high[j]:
                    self.point[j] = node[1 + n + j]
                if self.shift[j] != 0:
                    self.predicted += 0.5 * self.shift[j] * self.qp.low[j] * self.qp.high[j]
        return answer

    cdef void support(self, Sample sample, const double* node, double weight) noexcept nogil:
        cdef int n = self.size, i, j, k
        cdef const double* x = sample.x
        cdef double* bend = self.bend
        cdef double total = 0, size = 0, lost = 0, y, side, activity, term, noise, spread = 0
        memcpy(self.origin, x, n * sizeof(double))
        if self.expansion is not None and weight:
            lost = self.expansion.rounding(x, self.error)
            for j in range(n):
                spread += self.expansion.root[j] * fabs(x[j])
        else:
            noise = weight * self.objective.noise * fabs(sample.values[0])
            for j in range(n):
                self.error[j] = noise + weight * ROUNDING * fabs(sample.slopes[j])
        for j in range(n):
            self.slope[j] = weight * sample.slopes[j]
        for i in range(self.model.rows):
            y = self.multipliers[i]
            side = self.model.row_lower[i] if y > 0 else self.model.row_upper[i]
            if y == 0 or isinf(side):
                continue
            activity = 0
            for k in range(self.model.row_start[i], self.model.row_start[i + 1]):
                j, term = self.model.column[k], y * self.model.entry[k]
                self.slope[j] -= term
                self.error[j] += ROUNDING * fabs(term)
                activity += term * x[j]
                size += fabs(term * x[j])
            total += y * side - activity
        for i in range(self.model.curves):
            y = self.multipliers[self.model.rows + i]
            side = self.model.curve_lower[i] if y > 0 else self.model.curve_upper[i]
            if y == 0 or isinf(side) or not (self.affine[i] or y * self.signs[i] < 0):
                continue
            noise = fabs(sample.values[1 + i]) + fabs(side)
            noise *= self.model.constraints.noise * fabs(y)
            for j in range(n):
                term = y * sample.slope(1 + i)[j]
                self.slope[j] -= term
                self.error[j] += ROUNDING * fabs(term) + noise
                size += fabs(term * x[j])
            total += y * (side - sample.values[1 + i])
            if self.model.pure or not weight:
                lost += fabs(y) * self.model.room(i, sample.values[1 + i], sample.slope(1 + i))

        if not weight:
            self.bend = self.work
            memset(self.bend, 0, n * sizeof(double))
        for j in range(n):
            if node[1 + j] == node[1 + n + j] == x[j]:
                continue
            if self.bend[j] == 0 and (
                not self.integer[j] or isinf(node[1 + n + j] - node[1 + j])
            ):
                term = self.error[j] * (FLAT / ROUNDING if self.objective.noise == 0 else 0)
                if spread:
                    term += FLAT * self.expansion.root[j] * spread
                if fabs(self.slope[j]) <= term and node[1 + j] <= x[j] <= node[1 + n + j]:
                    self.slope[j] = self.error[j] = 0
            term = self.least(j, node[1 + j], node[1 + n + j])
            total += term
            size += fabs(term)
        self.bend = bend
        total = (weight * sample.values[0] if weight else 0) + (total - lost - ROUNDING * size)
        self.level = total if total > -INFINITY else -INFINITY

    cdef void guess(self, const double* node) noexcept nogil:
        """A first H: a diagonal that makes the first step about one unit long."""
        cdef int n = self.size, j
        cdef double largest = 0
        for j in range(n):
            largest = max(largest, fabs(self.centre.slopes[j]))
        memset(self.qp.H, 0, <size_t>n * self.qp.stride * sizeof(double))
        for j in range(n):
            self.qp.H[<Py_ssize_t>j * (self.qp.stride + 1)] = max(
                (largest or 1), self.bend[j] + self.shift[j])
        self.started, self.scaled = True, False
        self.qp.rebuild()

    cdef double displace(self, int j) noexcept nogil:
        """Puts the trial point a short step from the centre along variable j; returns the step."""
        cdef double x = self.centre.x[j], low = self.model.lower[j], high = self.model.upper[j]
        cdef double h = (1e-3 if self.objective.noise else 1e-5) * max(1, 1e-4 * fabs(x))
        memcpy(self.trial.x, self.centre.x, self.size * sizeof(double))
        self.trial.x[j] = clip(x - h if x - low > high - x else x + h, low, high)
        return self.trial.x[j] - x

    cdef int differences(self, Worker worker) except -1 nogil:
        """Fills `square` with the changes of the Lagrangian's gradient. False at a kink or pole."""
        cdef Py_ssize_t n = self.size, j, k
        cdef double* base = self.work
        cdef double* row
        cdef double h
        if self.helpers:
            with gil:
                self.taken = iter(self.spread(
                    [self.trial.table()[:n] for j in range(n) if self.displace(j)]))
        self.slope_of(self.centre, base)
        for j in range(n):
            row, h = self.square + j * n, self.displace(j)
            memset(row, 0, n * sizeof(double))
            if h == 0:
                continue
            if self.helpers:
                with gil:
                    self.trial.load(next(self.taken))
            else:
                self.trial.take(self.objective, self.model)
            if not self.trial.smooth:
                return False
            self.slope_of(self.trial, row)
            for k in range(n):
                row[k] = (row[k] - base[k]) / h
            worker.poll()
        return True

    def samples(self, points):
        cdef Sample sample = Sample(self.model)
        tables = []
        for point in points:
            memcpy(sample.x, doubles(point, self.size), self.size * sizeof(double))
            sample.take(self.objective, self.model)
            tables.append(sample.table())
        return tables

    cdef int measure(self, const double* node, Worker worker) except -1 nogil:
        """Sets H to the Hessian at the centre: the objective's own, or by differences."""
        cdef Py_ssize_t n = self.size, j, k
        if self.objective.has_hessian and self.model.curves == 0:
            self.objective.hessian(self.centre.x, self.square)
            for j in range(n):
                self.square[j * n + j] += self.shift[j]
        elif not self.differences(worker):
            return False
        if not isfinite(dot(n * n, self.square, self.square)):
            return False
        for j in range(n):
            for k in range(n):
                self.qp.H[j * self.qp.stride + k] = 0.5 * (
                    self.square[j * n + k] + self.square[k * n + j])
        self.install()
        return True

    cdef void install(self) noexcept nogil:
        """Makes H positive definite, with as small a ridge as will do, and factors it."""
        cdef int n = self.size, failed = 1
        cdef Py_ssize_t j, diagonal = self.qp.stride + 1
        cdef double largest = 0, slope = 0, ridge = self.ridge, entry
        cdef double* added = self.work
        for j in range(n):
            largest = max(largest, self.qp.H[j * diagonal])
            slope = max(slope, fabs(self.centre.slopes[j]))
        for j in range(n):
            entry = self.qp.H[j * diagonal]
            if not entry > (0 if self.exact else 1e-10 * largest):
                self.qp.H[j * diagonal] = (1e-4 * largest or 1e-3 * slope or 1)
        while failed and ridge < 1e30:
            for j in range(n):
                added[j] = ridge * self.qp.H[j * diagonal]
                memcpy(self.square + j * n, self.qp.H + j * self.qp.stride, n * sizeof(double))
                self.square[j * n + j] += 0.5 * added[j]
            if self.exact and n > 200:
                break
            dpotrf("L", &n, self.square, &n, &failed)
            ridge = max(10 * ridge, 1e-9)
        for j in range(n):
            self.qp.H[j * diagonal] = self.qp.H[j * diagonal] + added[j]
        self.started = self.scaled = True
        self.qp.rebuild()

    cdef void learn(self) noexcept nogil:
        """The damped BFGS update for the step from the centre to the trial point."""
        cdef int n = self.size, stride = self.qp.stride, j
        cdef double* s = self.work
        cdef double* y = s + stride
        cdef double* Hs = y + stride
        cdef double sy, sHs, share, size = 0
        self.slope_of(self.centre, s)
        self.slope_of(self.trial, y)
        for j in range(n):
            size += fabs(y[j] * (self.trial.x[j] - self.centre.x[j]))
            y[j] -= s[j]
            s[j] = self.trial.x[j] - self.centre.x[j]
        memset(Hs, 0, stride * sizeof(double))
        combine(n, stride, stride, s, self.qp.H, Hs)
        sy, sHs = dot(n, s, y), dot(n, s, Hs)
        if not (sHs > (1e-13 + 100 * self.objective.noise) * size and isfinite(sy + sHs)):
            return
        if not self.scaled and sy > 1e-9 * sHs:
            memset(self.qp.H, 0, <size_t>n * stride * sizeof(double))
            share = sy / dot(n, s, s)
            for j in range(n):
                self.qp.H[<Py_ssize_t>j * (stride + 1)], Hs[j] = share, share * s[j]
            sHs, self.scaled = sy, True
            self.qp.rebuild()
        # One step may change the curvature along it by a bounded factor only.
        share = 0.8 * sHs / (sHs - sy) if sy < 0.2 * sHs else (
            9 * sHs / (sy - sHs) if sy > 10 * sHs else 1)
        for j in range(n):
            y[j] = Hs[j] + share * (y[j] - Hs[j])
        self.qp.update(1 / (sHs + share * (sy - sHs)), y)
        self.qp.update(-1 / sHs, Hs)
