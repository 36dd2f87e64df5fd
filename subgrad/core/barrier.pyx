"""Lifts a binary quadratic to a bound plus a sum of squares."""

cimport cython
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy, memset

from subgrad.core.triangles cimport Triangle
from subgrad.core.cube cimport PAD, draw, padded, poll

from subgrad.model import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING
# An equality asks for (b'y)^2 = 0, which takes an infinite multiplier. This is aimed at instead.
cdef double NARROWEST = 1e-5
# Keeps Newton's system definite when equalities tie signs together.
cdef double RIDGE = 1e-9
# The share of the way to the boundary of the cone that a step may go.
cdef double REACH = 0.75
# A step that changes its square by a smaller fraction is not worth an update.
cdef double SMALL_STEP = 0.02

cdef enum:
    LANCZOS = 6


cdef inline double subtract_square(double* Z, Py_ssize_t stride, const int* place,
                                   const int* index, const double* entry, int length,
                                   double weight, double side, double* size) noexcept nogil:
    """Z -= weight * bb'. Returns the constant that this leaves when Z's diagonal is set aside."""
    cdef double norm = 0, square = 0
    cdef double* row
    cdef int i, j
    for i in range(length):
        row = Z + place[index[i]] * stride
        for j in range(length):
            row[place[index[j]]] -= weight * entry[i] * entry[j]
        norm += fabs(entry[i])
        square += entry[i] * entry[i]
    size[0] += fabs(weight) * (norm * norm + side)
    return weight * (side - square)


@cython.final
cdef class Barrier:
    def __init__(self, Face face not None, Triangles triangles not None):
        cdef Py_ssize_t i, stride = padded(face.cube.n + 1), square = stride * stride
        self.arena = Arena.__new__(Arena)
        self.face, self.triangles, self.kernels = face, triangles, face.cube.kernels
        self.S = self.arena.doubles(3 * square + (RANK + 4) * stride + RANK + face.model.rows)
        self.R, self.scratch, self.W = self.S + square, self.S + 2 * square, self.S + 3 * square
        self.diagonal = self.W + RANK * stride
        self.vector, self.direction = self.diagonal + stride, self.diagonal + 2 * stride
        self.factors = self.diagonal + 3 * stride
        self.row_weight = self.factors + stride + RANK
        self.order = self.arena.ints(3 * stride)
        self.natural = self.order + 2 * stride
        for i in range(stride):
            self.natural[i] = i
        self.rows = <const double**>self.arena.take(stride + RANK, sizeof(double*))

    cdef void reset(self, const double* y) noexcept nogil:
        cdef Py_ssize_t i, m = self.face.m
        for i in range(m):
            self.rows[i] = self.face.M + i * self.face.stride
        self.kernels.combine(self.diagonal, self.rows, y, m, 0, self.face.stride)
        for i in range(m):
            self.diagonal[i] = max(-y[i] * self.diagonal[i], 0)
        memset(self.row_weight, 0, self.face.model.rows * sizeof(double))
        self.triangles.count = 0

    cdef void save(self, double* hint) noexcept nogil:
        cdef int i, n = self.face.cube.n, rows = self.face.model.rows
        memset(hint, 0, n * sizeof(double))
        for i in range(self.face.m - 1):
            hint[self.face.free[i]] = self.diagonal[i]
        for i in range(rows):
            hint[n + i] = self.row_weight[i] * self.face.row_scale[i] ** 2
        self.triangles.save(hint + n + rows)

    cdef void restore(self, const double* hint) noexcept nogil:
        # Fixing variables leaves a principal submatrix of Z, which is still definite.
        cdef int i, n = self.face.cube.n, rows = self.face.model.rows
        for i in range(self.face.m - 1):
            self.diagonal[i] = hint[self.face.free[i]]
        for i in range(rows):
            self.row_weight[i] = hint[n + i] / self.face.row_scale[i] ** 2
        self.triangles.restore(hint + n + rows)

    cdef double assemble(self, const int* order) noexcept nogil:
        """Writes Z, in `order`, to R, with 0 as its last entry.

        Returns a number that, added to y'Zy, is at most the objective.
        """
        cdef Py_ssize_t i, j, m = self.face.m, stride = self.face.stride
        cdef int* place = self.order + stride
        cdef const double* source
        cdef const Triangle* triangle
        cdef double total = 0, size = 0, norm
        cdef double* row
        cdef int first, terms = m
        for i in range(m):
            place[order[i]] = i
        for i in range(m):
            source, row = self.face.M + order[i] * stride, self.R + i * stride
            first = i // PAD * PAD
            if order == self.natural:
                memcpy(row + first, source + first, (stride - first) * sizeof(double))
                continue
            for j in range(first, stride):
                row[j] = source[order[j]] if j < m else 0
        memset(self.R + m * stride, 0, (stride - m) * stride * sizeof(double))
        for i in range(self.triangles.count):
            triangle = self.triangles.items + i
            if triangle.weight > 0:
                terms += 1
                total += subtract_square(self.R, stride, place, triangle.index, triangle.entry,
                                         3, triangle.weight, 1, &size)
        for i in range(self.face.model.rows):
            first, norm = self.face.row_start[i], self.face.reach[i]
            if self.row_weight[i] < 0:
                terms += 1
                total += subtract_square(
                    self.R, stride, place, self.face.row_index + first, self.face.row_entry + first,
                    self.face.row_start[i + 1] - first, self.row_weight[i], norm * norm, &size
                )
        for i in range(m - 1):
            self.R[i * stride + i] = self.diagonal[order[i]]
            total -= self.diagonal[order[i]]
            size += fabs(self.diagonal[order[i]])
        self.R[(m - 1) * stride + m - 1] = 0
        size += self.face.most - self.face.least
        return self.face.constant + total - self.face.error - (ROUNDING + 2 * terms * EPS) * size

    cdef double cholesky(self, double* A, int rows, Worker worker) except? -1 nogil:
        """Factors the first rows of A. Returns the sum of their squared 1-norms, or -1."""
        cdef double part, total = 0
        cdef int k = 0
        while k < rows:
            poll(worker, k, rows)
            part = self.kernels.factor(A, k, min(rows - k, PAD), self.face.stride)
            if part < 0:
                return -1
            total += part
            k += PAD
        return total

    cdef int factor(self, Worker worker) except -1 nogil:
        return self.decompose(self.natural, self.diagonal + self.face.m - 1, worker)

    cdef int factor_in_order(self, Worker worker) except -1 nogil:
        cdef double corner
        return self.decompose(self.order, &corner, worker)

    cdef int decompose(self, const int* order, double* last, Worker worker) except -1 nogil:
        cdef Py_ssize_t k, m = self.face.m, stride = self.face.stride
        cdef double base = self.assemble(order), corner = 0
        cdef double spread = self.cholesky(self.R, m - 1, worker)
        if spread < 0:
            return 0
        self.spread, self.columns = spread, order
        for k in range(m - 1):
            corner += self.R[k * stride + m - 1] ** 2
        # R'R is Z with `corner` as its last entry, up to (m + a few) EPS |R'||R| in each entry.
        self.proved = base - corner - (ROUNDING + 2 * m * EPS) * self.spread
        last[0] = corner
        return fabs(self.proved) < INFINITY

    cdef int repair(self, double shift, double least, Worker worker) except -1 nogil:
        cdef Py_ssize_t i, j, m = self.face.m
        cdef const double* row
        cdef double total
        for i in range(m):
            row, total = self.face.M + i * self.face.stride, 0
            for j in range(m):
                total += row[j] * row[j]
            self.vector[i] = max(max(sqrt(total), least), 0.25 * self.diagonal[i])
        while shift < 1e4:
            for i in range(m):
                self.diagonal[i] += shift * self.vector[i]
            if self.factor(worker):
                return 1
            shift *= 2 if shift > 0.1 else 8
        return 0

    cdef double log_determinant(self) noexcept nogil:
        """Of Z without its last row and column, from R."""
        cdef Py_ssize_t k
        cdef double total = 0, product = 1
        for k in range(self.face.m - 1):
            product *= self.R[k * self.face.stride + k]
            if not 1e-100 < product < 1e100:
                total, product = total + log(product), 1
        return 2 * (total + log(product))

    cdef bint forces(self, double gap) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.face.m - 1):
            if self.R[k * self.face.stride + k] ** 2 < gap:
                return False
        return True

    cdef void aim(self, double given) noexcept nogil:
        self.mu = max(given, 1e-12 * self.spread) / self.face.m

    cdef int invert(self, Worker worker) except -1 nogil:
        cdef int k, block, m = self.face.m, stride = self.face.stride
        self.diagonal[m - 1] += self.mu
        self.bound = self.proved - self.mu
        self.volume = self.log_determinant()
        self.R[<Py_ssize_t>(m - 1) * (stride + 1)] = sqrt(self.mu)
        for block in range((m + PAD - 1) // PAD):
            k = block * PAD
            poll(worker, k, m)
            self.kernels.invert(self.scratch, self.R, k, min(m - k, PAD), stride)
        for block in range(stride // PAD):
            poll(worker, block * PAD, m)
            self.kernels.square(self.S, self.scratch, block * PAD, m, stride)
        self.waiting = 0
        memset(self.W, 0, RANK * stride * sizeof(double))
        return 0

    cdef double find_direction(self, Worker worker) except? -1 nogil:
        # The Hessian is the entrywise product of S and mu S. With S's correlations in place of
        # mu S, which they equal on the path, the step is also right when mu has just changed.
        cdef Py_ssize_t i, m = self.face.m, stride = self.face.stride
        cdef const double* scale = self.vector
        cdef double slope = 0
        self.correlations(True)
        memset(self.direction, 0, stride * sizeof(double))
        for i in range(m):
            self.scratch[i * stride + i] += RIDGE
            self.direction[i] = (self.mu * self.S[i * stride + i] - 1) * scale[i]
        if self.cholesky(self.scratch, m, worker) < 0:
            memset(self.direction, 0, stride * sizeof(double))
            return 0
        self.kernels.solve(self.scratch, self.direction, m, stride)
        for i in range(m):
            self.direction[i] *= scale[i]
            slope += self.direction[i] * (self.S[i * stride + i] - 1 / self.mu)
        return slope

    cdef double safe_step(self) noexcept nogil:
        """A share of `direction` that seems to keep Z well inside the cone."""
        # Lanczos on diag(direction) S, which is symmetric in the inner product u'Sv.
        cdef Py_ssize_t i, k, m = self.face.m, stride = self.face.stride
        cdef double* q = self.scratch
        cdef double* old = q + stride
        cdef double* Sq = old + stride
        cdef double alpha[LANCZOS]
        cdef double beta[LANCZOS]
        cdef double step = 1, pivot, norm
        cdef int size = 0
        for i in range(m):
            self.rows[i], old[i] = self.S + i * stride, 0
            q[i] = (draw(&self.random, 1024) - 511.5) * self.vector[i]
        for k in range(min(LANCZOS, m)):
            self.kernels.combine(Sq, self.rows, q, m, 0, stride)
            beta[k] = alpha[k] = 0
            for i in range(m):
                beta[k] += q[i] * Sq[i]
                alpha[k] += self.direction[i] * Sq[i] * Sq[i]
            if not beta[k] > 0:
                break
            alpha[k], norm, size = alpha[k] / beta[k], sqrt(beta[k]), k + 1
            pivot = 1 / norm
            for i in range(m):
                q[i], old[i] = (
                    (self.direction[i] * Sq[i] - alpha[k] * q[i]) * pivot - norm * old[i],
                    q[i] * pivot,
                )
        while step > 1e-3:
            pivot = INFINITY
            for k in range(size):
                pivot = REACH + step * (alpha[k] - step * beta[k] / pivot)
                if pivot <= 0:
                    break
            else:
                break
            step *= 0.9
        return step

    cdef int advance(self, Worker worker) except -1 nogil:
        cdef int i, m = self.face.m
        cdef double step = self.safe_step(), before = self.bound + self.mu
        memcpy(self.vector, self.diagonal, m * sizeof(double))
        for _ in range(6):
            for i in range(m):
                self.diagonal[i] = self.vector[i] + step * self.direction[i]
            if self.factor(worker) and (
                self.proved - before > self.mu * (self.volume - self.log_determinant())
            ):
                return 1
            step *= 0.5
        memcpy(self.diagonal, self.vector, m * sizeof(double))
        return 0

    cdef void flush(self) noexcept nogil:
        cdef int t
        if self.waiting:
            for t in range(self.waiting, RANK):
                self.gain[t] = 0
            self.kernels.update(self.S, self.W, self.gain, self.face.m, self.face.stride)
            self.waiting = 0

    cdef double project(self, const int* index, const double* entry, int length, double side,
                        double low, double high) noexcept nogil:
        """Changes one multiplier, within [low, high], toward mu b'Sb = side. Returns the change."""
        cdef Py_ssize_t stride = self.face.stride
        cdef double* w = self.W + self.waiting * stride
        cdef const double* row
        cdef double p = 0, dot, change
        cdef int i, j, t
        for t in range(self.waiting):
            row, dot = self.W + t * stride, 0
            for j in range(length):
                dot += entry[j] * row[index[j]]
            self.rows[length + t], self.factors[length + t] = row, self.gain[t] * dot
            p += self.gain[t] * dot * dot
        for i in range(length):
            row, dot = self.S + index[i] * stride, 0
            self.rows[i], self.factors[i] = row, entry[i]
            for j in range(i):
                dot += entry[j] * row[index[j]]
            p += entry[i] * (2 * dot + entry[i] * row[index[i]])
        if not p > 0:
            return 0
        # Z - change * bb' has b'Sb = p / (1 - change * p).
        change = min(max(1 / p - self.mu / max(side, NARROWEST), low), high)
        if change == 0 or (fabs(change * p) < SMALL_STEP and low < change < high):
            return 0
        if not 1e-12 < 1 - change * p < INFINITY:
            return 0
        self.kernels.combine(w, self.rows, self.factors, length + self.waiting, 0, stride)
        self.gain[self.waiting] = change / (1 - change * p)
        self.waiting += 1
        if self.waiting == RANK:
            self.flush()
        for i in range(length):
            self.diagonal[index[i]] -= change * entry[i] * entry[i]
        self.bound += change * side
        self.volume += log(1 - change * p)
        return change

    cdef int sweep_rows(self, Worker worker) except -1 nogil:
        cdef int i, first, length, m = self.face.m
        for i in range(self.face.model.rows):
            poll(worker, i, m)
            first = self.face.row_start[i]
            length = self.face.row_start[i + 1] - first
            if length:
                self.row_weight[i] += self.project(
                    self.face.row_index + first, self.face.row_entry + first, length,
                    self.face.reach[i] ** 2, -INFINITY, -self.row_weight[i]
                )
        return 0

    cdef int sweep_triangles(self, Worker worker) except -1 nogil:
        cdef Triangle* triangle
        cdef int i
        for i in range(self.triangles.count):
            poll(worker, i, self.face.m)
            triangle = self.triangles.items + i
            triangle.weight += self.project(
                triangle.index, triangle.entry, 3, 1, -triangle.weight, INFINITY
            )
        return 0

    cdef double* correlations(self, bint squared) noexcept nogil:
        cdef Py_ssize_t i, stride = self.face.stride
        self.flush()
        for i in range(stride):
            self.vector[i] = 1 / sqrt(self.S[i * stride + i]) if i < self.face.m else 0
        self.kernels.correlate(self.scratch, self.S, self.vector, squared, stride)
        return self.scratch

    cdef void lean(self, double* y, bint randomly) noexcept nogil:
        cdef Py_ssize_t i, m = self.face.m, stride = self.face.stride
        cdef const double* side = self.S + (m - 1) * stride
        self.flush()
        if randomly:
            for i in range(m):
                self.rows[i], self.factors[i] = self.S + i * stride, draw(&self.random, 64) - 31.5
            self.kernels.combine(self.vector, self.rows, self.factors, m, 0, stride)
            side = self.vector
        for i in range(m):
            y[i] = 1 if side[i] > 0 else -1

    cdef int choose_order(self, int count, Worker worker) except -1 nogil:
        # A pivot of R is the inverse of its sign's deviation given the later signs, with S as
        # the covariance. So factor S, always taking the sign with the least variance left.
        cdef Py_ssize_t i, j, k, best, m = self.face.m, stride = self.face.stride
        cdef double* variance = self.vector
        cdef double* row
        cdef double scale
        self.flush()
        for i in range(m):
            self.order[i], variance[i] = i, self.S[i * stride + i]
        for k in range(count - 1):
            poll(worker, k, m)
            j, row = self.order[m - 1 - k], self.scratch + k * stride
            if not variance[j] > 0:
                break
            scale = 1 / sqrt(variance[j])
            for i in range(k):
                self.rows[i] = self.scratch + i * stride
                self.factors[i] = -scale * self.rows[i][j]
            self.rows[k], self.factors[k] = self.S + j * stride, scale
            self.kernels.combine(row, self.rows, self.factors, k + 1, 0, stride)
            for i in range(m):
                variance[i] -= row[i] * row[i]
            best, scale = 0, INFINITY
            for i in range(m - 1 - k):
                if variance[self.order[i]] < scale:
                    best, scale = i, variance[self.order[i]]
            self.order[best], self.order[m - 2 - k] = self.order[m - 2 - k], self.order[best]
        return 0
