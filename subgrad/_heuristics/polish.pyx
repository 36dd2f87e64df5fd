"""Improves an incumbent by unit steps and, where rows block those, by exchanges."""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from subgrad._linalg.dense cimport axpy, dot


cdef class Polisher:
    def __cinit__(self, Model model not None, ActiveSet qp not None):
        self.arena, self.model, self.qp = Arena.__new__(Arena), model, qp
        self.x = self.arena.doubles(4 * model.n + model.rows)
        self.gradient, self.cost = self.x + model.n, self.x + 2 * model.n
        self.activity = self.x + 4 * model.n
        self.tabu = self.arena.ints(2 * model.n)

    cdef bint allows(self, int i, int step, int j) noexcept nogil:
        """Whether the rows hold after x[i] moves by `step`, and x[j], if j >= 0, down by one."""
        cdef const double* row
        cdef double value
        cdef Py_ssize_t r
        for r in range(self.model.rows):
            row = self.qp.A + r * self.qp.n
            value = self.activity[r] + step * row[i] - (row[j] if j >= 0 else 0)
            if not self.model.row_lower[r] <= value <= self.model.row_upper[r]:
                return False
        return True

    cdef void move(self, int j, int step) noexcept nogil:
        cdef Py_ssize_t r
        self.x[j] += step
        axpy(self.qp.n, step, self.qp.H + <Py_ssize_t>j * self.qp.stride, self.gradient)
        self.gradient[j] -= step * self.shift[j]
        for r in range(self.model.rows):
            self.activity[r] += step * self.qp.A[r * self.qp.n + j]

    cdef bint improve(self, double* point, const double* centre, const double* slope,
                      int moves) noexcept nogil:
        cdef int n = self.qp.n, i, j, k, turn, first, second
        cdef Py_ssize_t stride = self.qp.stride
        cdef const double* H = self.qp.H
        cdef double total = 0, record = 0, least, cost
        memcpy(self.x, point, n * sizeof(double))
        memcpy(self.gradient, slope, n * sizeof(double))
        memset(self.tabu, 0, 2 * n * sizeof(int))
        for j in range(n):
            axpy(n, point[j] - centre[j], H + j * stride, self.gradient)
            self.gradient[j] -= (point[j] - centre[j]) * self.shift[j]
        for i in range(self.model.rows):
            self.activity[i] = dot(n, self.qp.A + <Py_ssize_t>i * n, point)

        for turn in range(1, moves + 1):
            first, second, least = -1, -1, INFINITY
            for k in range(2 * n):
                j, i = k >> 1, 2 * (k & 1) - 1
                self.cost[k] = INFINITY
                if (self.model.integer[j] and self.tabu[k] < turn
                        and self.model.lower[j] <= self.x[j] + i <= self.model.upper[j]):
                    self.cost[k] = i * self.gradient[j] + 0.5 * (H[j * stride + j] - self.shift[j])
                    if self.cost[k] < least and self.allows(j, i, -1):
                        first, least = k, self.cost[k]
            for j in range(n if self.model.rows else 0):
                if self.cost[2 * j] == INFINITY:
                    continue
                for i in range(n):
                    cost = self.cost[2 * i + 1] + self.cost[2 * j] - H[j * stride + i]
                    if cost < least and i != j and self.allows(i, 1, j):
                        first, second, least = 2 * i + 1, j, cost
            if first < 0:
                break
            self.move(first >> 1, 2 * (first & 1) - 1)
            self.tabu[first ^ 1] = turn + 2 + turn % 7
            if second >= 0:
                self.move(second, -1)
                self.tabu[2 * second + 1] = turn + 2 + turn % 5
            total += least
            if total < record:
                record = total
                memcpy(point, self.x, n * sizeof(double))
        return record < 0
