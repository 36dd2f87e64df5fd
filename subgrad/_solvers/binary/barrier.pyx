"""Chooses the multipliers of a binary quadratic's dual form."""

cimport cython
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy, memset

from subgrad._solvers.binary.cube cimport PAD, SPARE, Face, aligned, draw, poll
from subgrad._solvers.binary.triangles cimport Triangle, Triangles

# The target for (b'y)^2 in an equality row, since 0 would need an infinite multiplier.
cdef double NARROWEST = 1e-5
# Keeps Newton's system definite when equalities tie signs together.
cdef double RIDGE = 1e-9
# The share of the way to the boundary of the cone that a step may go.
cdef double REACH = 0.75
# A step that changes b'Sb by a smaller fraction is not worth a rank-one update.
cdef double SMALL_STEP = 0.02

cdef enum:
    LANCZOS = 6


@cython.final
cdef class Barrier(DualForm):
    def __init__(self, Face face not None, Triangles triangles not None):
        cdef Py_ssize_t stride = face.room, square = stride * stride
        DualForm.__init__(self, face, triangles)
        self.S = aligned(self.arena, 2 * square + (RANK + 2) * stride + RANK)
        self.scratch, self.W = self.S + square, self.S + 2 * square
        self.direction = self.W + RANK * stride
        self.factors = self.direction + stride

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

    cdef void join_rows(self) noexcept nogil:
        """Borders S with the binding rows. Each b'y / reach is treated as one more sign."""
        cdef Py_ssize_t i, k, row, first, length, stride = self.face.stride
        cdef const int* index
        cdef double* border
        self.flush()
        self.size = self.face.m
        for row in range(self.face.model.rows):
            if self.size == self.face.m + self.face.spare:
                break
            if not self.row_weight[row] < 0 or self.face.reach[row] ** 2 < NARROWEST:
                continue
            first, border = self.face.row_start[row], self.S + self.size * stride
            index, length = self.face.row_index + first, self.face.row_start[row + 1] - first
            for k in range(length):
                self.rows[k] = self.S + index[k] * stride
                self.factors[k] = self.face.row_entry[first + k] / self.face.reach[row]
            self.kernels.combine(border, self.rows, self.factors, length, 0, stride)
            border[self.size] = 0
            for k in range(length):
                border[self.size] += self.factors[k] * border[index[k]]
            for i in range(self.size):
                self.S[i * stride + self.size] = border[i]
            self.joined[self.size - self.face.m] = row
            self.size += 1

    cdef double find_direction(self, Worker worker) except? -1 nogil:
        # The Hessian is the entrywise product of S and mu S. With S's correlations in place of
        # mu S, which they equal on the path, the step is also right when mu has just changed.
        self.join_rows()
        cdef Py_ssize_t i, m = self.size, stride = self.face.stride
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
        cdef Py_ssize_t i, k, m = self.size, stride = self.face.stride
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

    cdef void move(self, double step, const double* weights) noexcept nogil:
        """Takes a step from the diagonal in `vector` and these weights of the joined rows."""
        cdef int i, k, row, m = self.face.m
        cdef double rise
        for i in range(m):
            self.diagonal[i] = self.vector[i] + step * self.direction[i]
        for i in range(self.size - m):
            row = self.joined[i]
            rise = step * self.direction[m + i] / self.face.reach[row] ** 2
            self.row_weight[row] = min(weights[i] - rise, 0)
            rise = weights[i] - self.row_weight[row]
            for k in range(self.face.row_start[row], self.face.row_start[row + 1]):
                self.diagonal[self.face.row_index[k]] += rise * self.face.row_entry[k] ** 2

    cdef int advance(self, Worker worker) except -1 nogil:
        cdef double weights[SPARE]
        cdef double step = self.safe_step(), before = self.bound + self.mu
        cdef int i
        memcpy(self.vector, self.diagonal, self.face.m * sizeof(double))
        for i in range(self.size - self.face.m):
            weights[i] = self.row_weight[self.joined[i]]
        for _ in range(6):
            self.move(step, weights)
            if self.factor(worker) and (
                self.proved - before > self.mu * (self.volume - self.log_determinant())
            ):
                return 1
            step *= 0.5
        self.move(0, weights)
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
        cdef Py_ssize_t i, stride = self.face.stride, count = self.size if squared else self.face.m
        self.flush()
        for i in range(stride):
            self.vector[i] = 1 / sqrt(self.S[i * stride + i]) if i < count else 0
        self.kernels.correlate(self.scratch, self.S, self.vector, squared, stride)
        return self.scratch

    cdef void round_signs(self, double* y, bint randomly) noexcept nogil:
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
