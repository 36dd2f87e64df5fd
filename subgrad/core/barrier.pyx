"""Lifts a binary quadratic to a bound plus a sum of squares."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from subgrad.core.cliques cimport Clique
from subgrad.core.cube cimport PAD, padded

from subgrad.model import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING
# An equality asks for (b'y)^2 = 0, which takes an infinite multiplier. This is aimed at instead.
cdef double NARROWEST = 1e-5
# A step that changes its square by a smaller fraction is not worth an update.
cdef double SMALL_STEP = 0.02


cdef inline int poll(Worker worker, Py_ssize_t turn, Py_ssize_t m) except -1 nogil:
    """Looks for limits now and then in a loop whose turns cost about m^2."""
    return worker.poll() if m > 200 and turn % 16 == 0 else 0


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
    def __init__(self, Face face not None, Cliques cliques not None):
        cdef Py_ssize_t stride = padded(face.cube.n + 1), square = stride * stride
        self.arena = Arena.__new__(Arena)
        self.face, self.cliques, self.kernels = face, cliques, face.cube.kernels
        self.S = self.arena.doubles(3 * square + (RANK + 3) * stride + RANK + face.model.rows)
        self.R, self.scratch, self.W = self.S + square, self.S + 2 * square, self.S + 3 * square
        self.diagonal = self.W + RANK * stride
        self.vector, self.factors = self.diagonal + stride, self.diagonal + 2 * stride
        self.row_weight = self.factors + stride + RANK
        self.order = self.arena.ints(2 * stride)
        self.rows = <const double**>self.arena.take(stride + RANK, sizeof(double*))

    cdef void reset(self, const double* y) noexcept nogil:
        cdef Py_ssize_t i, m = self.face.m
        for i in range(m):
            self.rows[i], self.order[i] = self.face.M + i * self.face.stride, i
        self.kernels.combine(self.diagonal, self.rows, y, m, 0, self.face.stride)
        for i in range(m):
            self.diagonal[i] = max(-y[i] * self.diagonal[i], 0)
        memset(self.row_weight, 0, self.face.model.rows * sizeof(double))
        self.cliques.count = 0

    cdef void save(self, double* hint) noexcept nogil:
        cdef int i, n = self.face.cube.n, rows = self.face.model.rows
        memset(hint, 0, n * sizeof(double))
        for i in range(self.face.m - 1):
            hint[self.face.free[i]] = self.diagonal[i]
        for i in range(rows):
            hint[n + i] = self.row_weight[i] * self.face.row_scale[i] ** 2
        self.cliques.save(hint + n + rows)

    cdef void restore(self, const double* hint) noexcept nogil:
        # Fixing variables leaves a principal submatrix of Z, which is still definite.
        cdef int i, n = self.face.cube.n, rows = self.face.model.rows
        for i in range(self.face.m):
            self.order[i] = i
        for i in range(self.face.m - 1):
            self.diagonal[i] = hint[self.face.free[i]]
        for i in range(rows):
            self.row_weight[i] = hint[n + i] / self.face.row_scale[i] ** 2
        self.cliques.restore(hint + n + rows)

    cdef double assemble(self) noexcept nogil:
        """Writes Z, in `order`, to R, with 0 as its last entry.

        Returns a number that, added to y'Zy, is at most the objective.
        """
        cdef Py_ssize_t i, j, m = self.face.m, stride = self.face.stride
        cdef int* place = self.order + stride
        cdef const double* source
        cdef const Clique* clique
        cdef double total = 0, size = 0, norm
        cdef int first, terms = m
        memset(self.R, 0, m * stride * sizeof(double))
        for i in range(m):
            place[self.order[i]] = i
            source = self.face.M + self.order[i] * stride
            for j in range(i + 1, m):
                self.R[i * stride + j] = source[self.order[j]]
        for i in range(self.cliques.count):
            clique = self.cliques.items + i
            if clique.weight > 0:
                terms += 1
                total += subtract_square(self.R, stride, place, clique.index, clique.entry,
                                         clique.length, clique.weight, 1, &size)
        for i in range(self.face.model.rows):
            first, norm = self.face.row_start[i], self.face.reach[i]
            if self.row_weight[i] < 0:
                terms += 1
                total += subtract_square(
                    self.R, stride, place, self.face.row_index + first, self.face.row_entry + first,
                    self.face.row_start[i + 1] - first, self.row_weight[i], norm * norm, &size
                )
        for i in range(m - 1):
            self.R[i * stride + i] = self.diagonal[self.order[i]]
            total -= self.diagonal[self.order[i]]
            size += fabs(self.diagonal[self.order[i]])
        self.R[(m - 1) * stride + m - 1] = 0
        size += self.face.most - self.face.least
        return self.face.constant + total - self.face.error - (ROUNDING + 2 * terms * EPS) * size

    cdef int factor(self, Worker worker) except -1 nogil:
        cdef Py_ssize_t j, k, m = self.face.m, stride = self.face.stride
        cdef double base = self.assemble(), corner = 0, pivot, norm
        cdef double* row
        self.spread = 0
        for k in range(m - 1):
            poll(worker, k, m)
            row = self.R + k * stride
            for j in range(k):
                self.rows[j], self.factors[j] = self.R + j * stride, -self.R[j * stride + k]
            self.rows[k], self.factors[k] = row, 1
            self.kernels.combine(row, self.rows, self.factors, k + 1, k // PAD * PAD, stride)
            if not 0 < row[k] < INFINITY:
                return 0
            pivot, norm = 1 / sqrt(row[k]), 0
            for j in range(k, m):
                row[j] *= pivot
                norm += fabs(row[j])
            self.spread += norm * norm
            corner += row[m - 1] * row[m - 1]
        # R'R is Z with `corner` as its last entry, up to (m + a few) EPS |R'||R| in each entry.
        self.proved = base - corner - (ROUNDING + 2 * m * EPS) * self.spread
        self.diagonal[m - 1] = corner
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

    cdef int invert(self, Worker worker) except -1 nogil:
        # With T the inverse of R', found row by row, S is T'T.
        cdef Py_ssize_t j, k, m = self.face.m, stride = self.face.stride
        cdef double* T = self.scratch
        cdef double pivot
        self.diagonal[m - 1] += self.mu
        self.bound = self.proved - self.mu
        memset(T, 0, stride * stride * sizeof(double))
        memset(self.S, 0, stride * stride * sizeof(double))
        for k in range(m):
            poll(worker, k, m)
            pivot = 1 / (self.R[k * stride + k] if k < m - 1 else sqrt(self.mu))
            for j in range(k):
                self.rows[j], self.factors[j] = T + j * stride, -pivot * self.R[j * stride + k]
            self.kernels.combine(T + k * stride, self.rows, self.factors, k, 0, padded(k))
            T[k * stride + k] = pivot
        for k in range(RANK):
            self.gain[k] = 1
        for j in range(stride // RANK):
            k = j * RANK
            poll(worker, k, m)
            self.kernels.update(self.S, T + k * stride, self.gain, min(k + RANK, m), stride)
        self.waiting = 0
        memset(self.W, 0, RANK * stride * sizeof(double))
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
        self.steps += 1
        return change

    cdef int sweep_signs(self, Worker worker) except -1 nogil:
        cdef int i, first, length, m = self.face.m
        cdef double one = 1
        for i in range(self.face.model.rows):
            poll(worker, i, m)
            first = self.face.row_start[i]
            length = self.face.row_start[i + 1] - first
            if length:
                self.row_weight[i] += self.project(
                    self.face.row_index + first, self.face.row_entry + first, length,
                    self.face.reach[i] ** 2, -INFINITY, -self.row_weight[i]
                )
        for i in range(m):
            poll(worker, i, m)
            self.project(&i, &one, 1, 1, -INFINITY, INFINITY)
        return 0

    cdef int sweep_cliques(self, Worker worker) except -1 nogil:
        cdef Clique* clique
        cdef int i
        for i in range(self.cliques.count):
            poll(worker, i, self.face.m)
            clique = self.cliques.items + i
            clique.weight += self.project(
                clique.index, clique.entry, clique.length, 1, -clique.weight, INFINITY
            )
        return 0

    cdef const double* correlations(self) noexcept nogil:
        cdef Py_ssize_t i, j, m = self.face.m, stride = self.face.stride
        cdef double scale
        self.flush()
        for i in range(stride):
            self.vector[i] = 1 / sqrt(self.S[i * stride + i]) if i < m else 0
        for i in range(m):
            scale = self.vector[i]
            for j in range(stride):
                self.scratch[i * stride + j] = self.S[i * stride + j] * scale * self.vector[j]
        return self.scratch

    cdef int choose_order(self, Worker worker) except -1 nogil:
        # A pivot of R is the inverse of its sign's deviation given the later signs, with S as
        # the covariance. So factor S, always taking the sign with the least variance left.
        cdef Py_ssize_t i, j, k, best, m = self.face.m, stride = self.face.stride
        cdef double* variance = self.vector
        cdef double* row
        cdef double scale
        self.flush()
        for i in range(m):
            self.order[i], variance[i] = i, self.S[i * stride + i]
        for k in range(m - 2):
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
