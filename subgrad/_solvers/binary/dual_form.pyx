"""A binary quadratic as a proved bound plus a sum of squares."""

from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy, memset

from subgrad._solvers.binary.cube cimport PAD, RANK, aligned, poll
from subgrad._solvers.binary.triangles cimport Triangle

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING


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


cdef class DualForm:
    def __init__(self, Face face not None, Triangles triangles not None):
        cdef Py_ssize_t i, stride = face.room
        self.arena = Arena.__new__(Arena)
        self.face, self.triangles, self.kernels = face, triangles, face.cube.kernels
        self.R = aligned(self.arena, (stride + 2) * stride + face.model.rows)
        self.diagonal = self.R + stride * stride
        self.vector, self.row_weight = self.diagonal + stride, self.diagonal + 2 * stride
        self.rows = <const double**>self.arena.take(stride + RANK, sizeof(double*))
        self.order = self.arena.ints(3 * stride)  # `assemble` keeps the inverse after it
        self.natural = self.order + 2 * stride
        for i in range(stride):
            self.natural[i] = i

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
        cdef double total, unit = self.face.most - self.face.least  # against overflow
        for i in range(m):
            row, total = self.face.M + i * self.face.stride, 0
            for j in range(m):
                total += (row[j] / unit) ** 2 if row[j] else 0
            self.vector[i] = max(max(unit * sqrt(total), least), 0.25 * self.diagonal[i])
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
