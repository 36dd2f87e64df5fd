"""Good points of a binary quadratic, quickly and without any proof."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from subgrad._solvers.binary.cube cimport aligned, draw

cdef enum:
    RING = 128  # longer than any tenure
    WALK = 8    # moves of a walk, for each sign

cdef double BARRED = 1e300
# A move reads all rows. With more entries than this for each variable, searches are cut short.
cdef double HEAVY = 12


@cython.final
cdef class Tabu:
    def __init__(self, Face face not None, uint64_t seed):
        cdef Py_ssize_t stride = face.room, rows = face.model.rows
        self.arena = Arena.__new__(Arena)
        self.face, self.random = face, seed
        self.y = aligned(self.arena, 6 * stride + 2 * rows)
        self.field, self.barred = self.y + stride, self.y + 2 * stride
        self.penalty, self.best = self.y + 3 * stride, self.y + 4 * stride  # `best` has two rows
        self.activity = self.y + 6 * stride
        self.price = self.activity + rows
        self.release = self.arena.ints(RING)
        self.effort = 1
        if rows and face.model.n > 64:
            entries = face.model.row_start[rows] + 6.0 * rows
            self.effort = min(HEAVY * face.model.n / entries, 1) ** 4

    cdef double start(self) noexcept nogil:
        """Sets up a walk from y, and returns y'My."""
        cdef Py_ssize_t i, j, m = self.face.m, stride = self.face.stride
        cdef double value = 0, size = 0
        memset(self.field, 0, stride * sizeof(double))
        memset(self.release, -1, RING * sizeof(int))
        for j in range(stride):
            self.barred[j] = 0 if j < m else BARRED
        for i in range(m):
            self.face.cube.kernels.steepest(
                self.field, self.face.M + i * stride, self.y[i], self.y, self.barred, stride
            )
        for j in range(m):
            value += self.y[j] * self.field[j]
            size += fabs(self.field[j])
        for i in range(self.face.model.rows):
            self.activity[i] = 0
            self.price[i] = 0.25 * size / m if size > 0 else 1
            for j in range(self.face.row_start[i], self.face.row_start[i + 1]):
                self.activity[i] += self.face.row_entry[j] * self.y[self.face.row_index[j]]
        return value

    cdef bint price_rows(self, int flipped) noexcept nogil:
        """Follows a flip, sets the penalties for the next, and returns whether all rows are met."""
        cdef const int* index = self.face.row_index
        cdef const double* entry = self.face.row_entry
        cdef int i, k, first, last
        cdef double activity, excess, reach, price
        cdef bint feasible = True
        memcpy(self.penalty, self.barred, self.face.stride * sizeof(double))
        for i in range(self.face.model.rows):
            first, last = self.face.row_start[i], self.face.row_start[i + 1]
            for k in range(first, last):
                if index[k] == flipped:
                    self.activity[i] += 2 * entry[k] * self.y[flipped]
            activity, reach = self.activity[i], self.face.reach[i]
            excess = max(fabs(activity) - reach, 0)
            if excess > 1e-9:
                feasible = False
                self.price[i] = min(1.1 * self.price[i], 1e200)
            price = self.price[i]
            for k in range(first, last):
                self.penalty[index[k]] += price * (
                    max(fabs(activity - 2 * entry[k] * self.y[index[k]]) - reach, 0) - excess
                )
        if feasible:
            for i in range(self.face.model.rows):
                self.price[i] = max(0.85 * self.price[i], 1e-200)
        return feasible

    cdef double walk(self, int moves, Worker worker) except? -1 nogil:
        cdef Py_ssize_t m = self.face.m, stride = self.face.stride
        cdef bint rows = self.face.model.rows > 0, feasible = True, several = worker.pool.k > 1
        cdef const double* penalty = self.penalty if rows else self.barred
        cdef double value = self.start(), least = INFINITY, change = 0
        cdef int move, slot, j = 0, spread = min(m // 4 + 1, 12)
        # The tenure is random, since short ones suit dense problems and long ones sparse problems.
        cdef int shortest = 1 + min(m // 32, 30) + draw(&self.random, 1 + min(m // 8, 60))
        for move in range(moves + 1):
            slot = move % RING
            if self.release[slot] >= 0:
                self.barred[self.release[slot]] = 0
                self.release[slot] = -1
            if rows:
                feasible = self.price_rows(j if move else -1)
            if slot == RING - 1 and (rows or move % (8 * RING) == slot):
                worker.poll()
            if feasible and value < least:
                least = value
                memcpy(self.best, self.y, m * sizeof(double))
            if several and feasible and self.face.constant + value < worker.cutoff():
                worker.offer(self.face.point(self.y))
                worker.poll()
            j = self.face.cube.kernels.steepest(
                self.field, self.face.M + j * stride, change, self.y, penalty, stride
            )
            if j >= m or self.barred[j]:
                break
            value -= 4 * self.y[j] * self.field[j]
            self.y[j] = -self.y[j]
            change = 2 * self.y[j]
            if rows and j == m - 1:
                slot = move + 1 + m // 4 % (RING // 2)
            else:
                slot = move + 1 + shortest + draw(&self.random, spread)
            while self.release[slot % RING] >= 0:
                slot += 1
            self.release[slot % RING], self.barred[j] = j, BARRED
        if least < INFINITY:
            memcpy(self.y, self.best, m * sizeof(double))
            if self.face.constant + least - self.face.error < worker.cutoff():
                worker.offer(self.face.point(self.y))
        return least

    cdef void start_at_incumbent(self, Worker worker) noexcept nogil:
        cdef bint known = worker.pool.copy_best(self.face.x)
        cdef int i, j
        for i in range(self.face.m - 1):
            j = self.face.free[i]
            self.y[i] = 1 if known and self.face.x[j] > self.face.corner[j] else -1
        self.y[self.face.m - 1] = 1

    cdef int search(self, int moves, Worker worker) except -1 nogil:
        cdef int m = self.face.m
        cdef double* champion = self.best + self.face.room
        cdef double value, least = INFINITY
        memcpy(champion, self.y, m * sizeof(double))
        moves = <int>(self.effort * moves) + (self.effort < 1)
        while moves > 0:
            value = self.walk(min(moves, WALK * m), worker)
            moves -= WALK * m
            if value <= least:
                least = value
                memcpy(champion, self.y, m * sizeof(double))
            memcpy(self.y, champion, m * sizeof(double))
            for _ in range(m // 4 + draw(&self.random, m // 4 + 1)):
                self.y[draw(&self.random, m)] *= -1
            worker.poll()
        memcpy(self.y, champion, m * sizeof(double))
        return 0
