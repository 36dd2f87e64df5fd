"""The quadratic program of a Newton step, warm-started."""

from libc.math cimport INFINITY, fabs, isinf
from libc.string cimport memcpy, memset

from subgrad._linalg.dense cimport combine, dot, padded, rank_one

# A pivot this small, relative to its nominal size, means a dependent constraint.
cdef double DEPENDENT = 1e-11


cdef class ActiveSet:
    def __cinit__(self, int n, int rows):
        cdef int stride = padded(n + rows), k
        self.arena = Arena.__new__(Arena)
        self.n, self.size, self.stride = n, n + rows, stride
        self.H = self.arena.doubles(<Py_ssize_t>n * stride)
        self.A = self.arena.doubles(<Py_ssize_t>rows * n)
        self.S = self.arena.doubles(<Py_ssize_t>self.size * stride)
        self.low = self.arena.doubles(8 * stride)
        self.high, self.tolerance = self.low + stride, self.low + 2 * stride
        self.value, self.y = self.low + 3 * stride, self.low + 4 * stride
        self.nominal, self.z = self.low + 5 * stride, self.low + 6 * stride
        self.given = self.low + 7 * stride
        self.side = self.arena.ints(2 * self.size)
        for k in range(n):
            self.side[k] = -1

    cdef void sweep(self, int k, int side) noexcept nogil:
        cdef double* row = self.vector(k)
        cdef double inverse = 1 / row[k], factor = inverse if side else -inverse
        cdef int i
        memcpy(self.z, row, self.stride * sizeof(double))
        rank_one(self.size, self.stride, -inverse, self.z, self.S)
        for i in range(self.size):
            row[i] = self.vector(i)[k] = factor * self.z[i]
        row[k] = -inverse
        self.side[k] = side
        self.age += 1
        self.budget -= 1

    cdef void rebuild(self) noexcept nogil:
        """Computes S from H and A, with all variables active; `start` then frees what it must."""
        cdef int n = self.n, j, k
        cdef int* wanted = self.side + self.size
        cdef double a
        cdef bint diagonal = True
        memcpy(wanted, self.side, self.size * sizeof(int))
        memset(self.S, 0, <size_t>self.size * self.stride * sizeof(double))
        for k in range(n):
            for j in range(n):
                self.vector(k)[j] = -self.H[<Py_ssize_t>k * self.stride + j]
                diagonal &= j == k or self.vector(k)[j] == 0
            self.nominal[k] = -1 / self.vector(k)[k]
            self.side[k] = wanted[k] or -1
        for k in range(n, self.size):
            self.nominal[k], self.side[k] = 0, 0
            for j in range(n):
                self.vector(k)[j] = self.vector(j)[k] = a = self.A[<Py_ssize_t>(k - n) * n + j]
                self.nominal[k] += a * a * self.nominal[j]
        if self.size <= 200 or (diagonal and self.size <= n + 50):
            # Restore the active set only if that is cheap: `iterate` can be interrupted.
            for k in range(n):
                if wanted[k] == 0:
                    self.release(k)
            for k in range(n, self.size):
                if wanted[k] and self.vector(k)[k] > 1e3 * DEPENDENT * self.nominal[k]:
                    self.sweep(k, wanted[k])
        self.age = 0

    cdef bint release(self, int k) noexcept nogil:
        if not self.vector(k)[k] < 0:
            return False
        self.sweep(k, 0)
        return True

    cdef void update(self, double a, const double* u) noexcept nogil:
        cdef int k
        memset(self.z, 0, self.stride * sizeof(double))
        memcpy(self.z, u, self.n * sizeof(double))
        rank_one(self.n, self.stride, a, self.z, self.H)
        for k in range(self.n):
            self.given[k] = 0 if self.side[k] else u[k]
            self.z[k] -= self.given[k]
            self.nominal[k] = 1 / self.H[<Py_ssize_t>k * (self.stride + 1)]
        combine(self.n, self.stride, self.stride, self.given, self.S, self.z)
        rank_one(self.size, self.stride, -a / (1 + a * dot(self.n, self.given, self.z)), self.z,
                 self.S)
        self.age += 1

    cdef void drive(self, int k, double step) noexcept nogil:
        """Changes the multiplier of inactive quantity k."""
        cdef const double* row = self.vector(k)
        cdef int i
        for i in range(self.size):
            if self.side[i]:
                self.y[i] -= step * row[i]
            else:
                self.value[i] += step * row[i]
        self.y[k] += step

    cdef void start(self, const double* g) noexcept nogil:
        """Solves the equations of the present active set, for a new gradient and new sides."""
        cdef int k
        for k in range(self.size):
            if self.side[k] and isinf(self.low[k] if self.side[k] < 0 else self.high[k]):
                self.given[k] = min(max(0.0, self.low[k]), self.high[k])
            elif self.side[k]:
                self.given[k] = self.low[k] if self.side[k] < 0 else self.high[k]
            else:
                self.given[k] = -g[k] if k < self.n else 0
        memset(self.z, 0, self.stride * sizeof(double))
        combine(self.size, self.stride, self.stride, self.given, self.S, self.z)
        for k in range(self.size):
            if self.side[k]:
                self.value[k], self.y[k] = self.given[k], (g[k] if k < self.n else 0) - self.z[k]
            else:
                self.value[k], self.y[k] = self.z[k], 0
        self.budget = 50 + 6 * self.size

    cdef Answer iterate(self, int sweeps) noexcept nogil:
        cdef int k, p, block, stop = max(self.budget - sweeps, 0)
        cdef double worst, score, sign, full, step, rate
        cdef const double* row
        # First a dual feasible start: free what is held with a multiplier of the wrong sign.
        while True:
            p, worst = -1, 0
            for k in range(self.size):
                if self.side[k] == 0 or self.low[k] == self.high[k]:
                    continue
                if self.value[k] != (self.low[k] if self.side[k] < 0 else self.high[k]):
                    score = INFINITY
                elif self.side[k] * self.y[k] > 0:
                    score = self.y[k] * self.y[k] / fabs(self.vector(k)[k])
                else:
                    continue
                if score > worst:
                    p, worst = k, score
            if p < 0:
                break
            if self.budget <= stop:
                return NOT_YET if stop else LOST
            if not self.release(p):
                return LOST
            self.drive(p, -self.y[p])
            self.y[p] = 0

        while True:
            p, worst = -1, 0
            for k in range(self.size):
                score = max(self.low[k] - self.value[k], self.value[k] - self.high[k])
                if score > self.tolerance[k] and self.side[k] == 0:
                    score *= score / max(self.vector(k)[k], DEPENDENT * self.nominal[k] + 1e-300)
                    if score > worst:
                        p, worst = k, score
            if p < 0:
                return FOUND
            if self.budget <= stop:
                return NOT_YET if stop else LOST
            row, sign = self.vector(p), 1 if self.value[p] < self.low[p] else -1
            while True:
                # Raise p's multiplier until p holds or another multiplier reaches zero.
                full = INFINITY
                if row[p] > DEPENDENT * self.nominal[p]:
                    full = fabs((self.low[p] if sign > 0 else self.high[p]) - self.value[p])
                    full /= row[p]
                block, step = -1, full
                for k in range(self.size):
                    rate = -sign * row[k] * self.side[k]
                    if (rate > 0 and -self.side[k] * self.y[k] < step * rate
                            and self.low[k] < self.high[k]
                            and rate * rate * self.nominal[k] > 1e-20 * self.nominal[p]):
                        block, step = k, max(-self.side[k] * self.y[k], 0.0) / rate
                if isinf(step):
                    for k in range(self.size):
                        self.y[k] = -sign * row[k] if self.side[k] else 0
                    self.y[p] = sign
                    return NO_STEP
                self.drive(p, sign * step)
                if block < 0:
                    self.value[p] = self.low[p] if sign > 0 else self.high[p]
                    self.sweep(p, -<int>sign)
                    break
                self.y[block] = 0
                if not self.release(block):
                    return LOST
