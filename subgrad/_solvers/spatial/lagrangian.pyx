"""Lagrangian bounds for integer quadratics under quadratic rows, convex or not."""

from libc.math cimport INFINITY, fabs, floor, fmax, fmin, isfinite, isnan
from libc.string cimport memcpy

from subgrad._base.support cimport doubles
from subgrad._linalg.dense cimport short_axpy, short_dot

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING

cdef enum:
    SWEEPS = 8      # over the coordinates, for one y
    STEPS = 6       # of y, at one node


cdef inline double clip(double x, double low, double high) noexcept nogil:
    return low if not x > low else high if x > high else x


cdef inline double excess(double d, double x, double low, double high) noexcept nogil:
    """d * (x^2 + excess) is the convex envelope of d x^2 over the integers from low to high."""
    if d > 0:
        low = floor(x)
        high = low + 1
    return (x - low) * (high - x)


cdef void combine(Lagrangian self, const double* y, double radius) noexcept nogil:
    cdef int i, n = self.n
    cdef const double* size
    cdef double weight
    memcpy(self.matrix, self.matrices, n * n * sizeof(double))
    memcpy(self.diagonal, self.diagonals, n * sizeof(double))
    memcpy(self.slope, self.slopes, n * sizeof(double))
    self.constant = self.error = 0
    for i in range(self.m + 1):
        weight, size = y[i - 1] if i else 1, self.sizes + 3 * i
        if weight == 0:
            continue
        self.constant += weight * self.constants[i]
        self.error += weight * (size[0] + radius * (size[1] + radius * size[2]))
        if i:
            short_axpy(n, weight, self.slopes + i * n, self.slope)
        if 0 < i < self.curved:
            short_axpy(n * n, weight, self.matrices + i * n * n, self.matrix)
            short_axpy(n, weight, self.diagonals + i * n, self.diagonal)
    self.error *= 4 * (ROUNDING + (n + self.m) * EPS)


cdef void linearize(Lagrangian self, const double* x) noexcept nogil:
    cdef int j
    for j in range(self.n):
        self.gradient[j] = self.slope[j] + short_dot(self.n, self.matrix + j * self.n, x)


cdef void descend(Lagrangian self, const double* lower, const double* upper,
                  double* x) noexcept nogil:
    """Minimises the sum's convex relaxation along one coordinate after another."""
    cdef double a, d, g, low, high, new, moved
    cdef int j, _sweep
    linearize(self, x)
    for _sweep in range(SWEEPS):
        moved = 0
        for j in range(self.n):
            a, d, g = self.matrix[j * self.n + j], self.diagonal[j], self.gradient[j]
            low, high = lower[j], upper[j]
            if low == high:
                continue
            if d > 0:
                low = clip(floor((a * x[j] - g) / (a + 2 * d)), low, high - 1)
                high = low + 1
            g += d * (low + high)
            new = clip(x[j] - g / a, low, high) if a > 0 else low if g > 0 else high
            if new != x[j]:
                short_axpy(self.n, new - x[j], self.matrix + j * self.n, self.gradient)
                moved, x[j] = fmax(moved, fabs(new - x[j])), new
        if moved < 1e-3:
            break


cdef inline double term(Lagrangian self, int j, double x) noexcept nogil:
    return x * (self.diagonal[j] * x + self.gradient[j])


cdef double plane(Lagrangian self, const double* lower, const double* upper,
                  const double* x) noexcept nogil:
    """The bound from the tangent plane at x."""
    cdef double total = self.constant - self.error, low, high
    cdef int j
    linearize(self, x)
    for j in range(self.n):
        low, high = lower[j], upper[j]
        if self.diagonal[j] > 0 and low < high:
            low = clip(floor(-0.5 * self.gradient[j] / self.diagonal[j]), low, high - 1)
            high = low + 1
        self.least[j] = low if term(self, j, low) <= term(self, j, high) else high
        total += term(self, j, self.least[j]) - 0.5 * x[j] * (self.gradient[j] - self.slope[j])
    return total if isfinite(total) else -INFINITY


cdef bint ascend(Lagrangian self, const double* lower, const double* upper, double* x,
                 double rise) noexcept nogil:
    """Polyak's step in y, which follows x, towards a bound that is higher by `rise`."""
    cdef int i, j, n = self.n
    cdef double* y = x + n
    cdef double value, square, norm = 0
    for i in range(1, self.m + 1):
        value = self.constants[i] + short_dot(n, self.slopes + i * n, x)
        for j in range(n if i < self.curved else 0):
            square = x[j] * x[j] + excess(self.diagonal[j], x[j], lower[j], upper[j])
            value += self.diagonals[i * n + j] * square
            value += 0.5 * x[j] * short_dot(n, self.matrices + (i * n + j) * n, x)
        self.violation[i - 1] = value = value if value > 0 or y[i - 1] > 0 else 0
        norm += value * value
    if not (norm > 0 and isfinite(rise / norm)):
        return False
    for i in range(self.m):
        y[i] = fmax(y[i] + rise / norm * self.violation[i], 0)
    return True


cdef double farthest(Lagrangian self, int j, double end, double room) noexcept nogil:
    """The last integer towards `end` at which term j is within `room` of its minimum."""
    cdef double inside = self.least[j], limit = term(self, j, inside) + room, middle
    if not term(self, j, end) > limit:
        return end
    while fabs(end - inside) > 1:
        middle = floor(0.5 * (inside + end))
        if term(self, j, middle) > limit:
            end = middle
        else:
            inside = middle
    return inside + 0.0


cdef class Lagrangian:
    def __init__(self, quadratics):
        cdef int count = len(quadratics.constants), n = quadratics.slopes.shape[1]
        self.arena, self.quadratics = Arena.__new__(Arena), quadratics
        self.n, self.m, self.curved = n, count - 1, len(quadratics.matrices)
        self.matrices = doubles(quadratics.matrices, self.curved * n * n)
        self.diagonals = doubles(quadratics.diagonals, self.curved * n)
        self.slopes = doubles(quadratics.slopes, count * n)
        self.constants = doubles(quadratics.constants, count)
        self.sizes = doubles(quadratics.sizes, 3 * count)
        self.matrix, self.diagonal = self.arena.doubles(n * n), self.arena.doubles(n)
        self.slope, self.gradient = self.arena.doubles(n), self.arena.doubles(n)
        self.least, self.violation = self.arena.doubles(n), self.arena.doubles(self.m)
        self.best = self.arena.doubles(n + self.m)

    cdef double bound(self, double* lower, double* upper, double* hint,
                      double cutoff) noexcept nogil:
        cdef size_t size = (self.n + self.m) * sizeof(double)
        cdef double radius = 0, best = -INFINITY, length = 1, value
        cdef int j, step
        for j in range(self.n):
            radius = fmax(radius, fmax(-lower[j], upper[j]))
            hint[j] = 0.5 * (lower[j] + upper[j]) if isnan(hint[j]) else hint[j]
            hint[j] = clip(hint[j], lower[j], upper[j])
        for j in range(self.n, self.n + self.m):
            hint[j] = hint[j] if isfinite(hint[j]) else 0
        memcpy(self.best, hint, size)
        for step in range(STEPS):
            combine(self, hint + self.n, radius)
            descend(self, lower, upper, hint)
            value = plane(self, lower, upper, hint)
            if value >= cutoff:
                return value
            if value > best:
                best = value
                memcpy(self.best, hint, size)
            else:
                length *= 0.25
            if step + 1 == STEPS or not ascend(self, lower, upper, hint, length * (cutoff - value)):
                break
        memcpy(hint, self.best, size)
        if value != best:
            combine(self, hint + self.n, radius)
            plane(self, lower, upper, hint)
        for j in range(self.n):
            lower[j] = farthest(self, j, lower[j], cutoff - best)
            upper[j] = farthest(self, j, upper[j], cutoff - best)
        return best

    cdef int weakest(self, const double* lower, const double* upper,
                     const double* x) noexcept nogil:
        cdef double most = 0, loss, d
        cdef int j, chosen = -1
        for j in range(self.n):
            if lower[j] < x[j] < upper[j]:
                d = self.diagonal[j]
                loss = self.matrix[j * self.n + j] * excess(1, x[j], lower[j], upper[j])
                loss -= 2 * fmin(d, 0) * excess(d, x[j], lower[j], upper[j])
                if loss > most:
                    most, chosen = loss, j
        return chosen
