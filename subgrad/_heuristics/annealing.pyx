"""Simulated annealing for the sum of J_ij s_i s_j over signs s. Nothing here bears on a proof.

Runs from random signs grow longer and longer. Between them the best point is warmed and cooled
again. On a sparse graph that changes it in many separate places, of which the good ones are kept.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, log, pow
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles, ints, now
from subgrad._heuristics.escort cimport Heuristic
from subgrad._linalg.dense cimport uniform
from subgrad._search.search cimport Worker

import numpy as np

# The first run cools by this factor a sweep, until this share of the signs still flips uphill.
cdef double COOLING = 0.85
cdef double FROZEN = 0.001
# Later runs start where its sum had this share of its last value. Linear terms are suited early,
# so the share is the second where they are as strong as the products.
cdef double SHAPED = 0.81
cdef double SHAPED_LINEAR = 0.93
# They cool evenly to this share of that temperature, in all but this share of their sweeps.
cdef double LOW = 0.3
cdef double TAIL = 0.1
# After a fresh run, reheating gets this share of its sweeps; and twice that after each success.
cdef double REHEATING = 0.25
# But it gets no more than this share in all.
cdef double ALLOWANCE = 0.75
# Runs grow fourfold up to n^2 over this many sweeps.
cdef double FEW = 100
# The same on a dense graph.
cdef double FEW_DENSE = 1500

cdef enum:
    SHIFTS = 8192       # offsets into the table of thresholds
    PROBES = 200        # the most sweeps of the first run
    SHORTEST = 16       # sweeps of a run

cdef enum Kind:
    PROBE               # cools quickly, to find the temperatures that matter
    FRESH
    REHEAT


cdef extern from *:
    """
    static inline void sg_add_floats(int n, float a, const float *restrict x, float *restrict y) {
        for (int i = 0; i < n; i++) y[i] += a * x[i];
    }
    """
    void add_floats "sg_add_floats"(int n, float a, const float* x, float* y) noexcept nogil


@cython.final
cdef class Couplings:
    """A symmetric J with a zero diagonal, in single precision. All threads share it.

    `entries` is the whole matrix, or its nonzeros if `start` and `index` give compressed rows.
    They must be at most about 1. Variable `columns[i - 1]` of a point is one above `corner` where
    sign i differs from sign 0.
    """

    cdef object arrays
    cdef readonly int n
    cdef const int* start
    cdef const int* index
    cdef const float* entry
    cdef const int* columns
    cdef const double* corner
    cdef int variables
    cdef double size            # the number of entries
    cdef double linear          # the squares of the first row over those of the rest, up to 1

    def __init__(self, columns, corner, entries, start=None, index=None):
        self.n, self.variables, self.size = len(columns) + 1, len(corner), entries.size
        entries = np.ascontiguousarray(entries, np.float32)
        self.arrays = columns, corner, entries, start, index
        self.columns, self.corner = ints(columns, self.n - 1), doubles(corner, self.variables)
        flat = entries.ravel()
        first = flat[:self.n if start is None else start[1]]
        hub, total = float(first @ first), float(flat @ flat)
        self.linear = hub / max(total - 2 * hub, hub, 1e-30)
        self.entry = <float*>cnp.PyArray_DATA(<cnp.ndarray>entries)
        if start is not None:
            self.start, self.index = ints(start, self.n + 1), ints(index, entries.size)
        elif entries.shape != (self.n, self.n):
            raise ValueError(f"the couplings of {self.n} signs have shape {entries.shape}")

    cdef inline void add_row(self, Py_ssize_t i, float times, float* field) noexcept nogil:
        cdef int k
        if self.start == NULL:
            add_floats(self.n, times, self.entry + i * self.n, field)
        else:
            for k in range(self.start[i], self.start[i + 1]):
                field[self.index[k]] += times * self.entry[k]


@cython.final
cdef class Annealer(Heuristic):
    cdef Couplings J
    cdef unsigned long long random
    cdef float* sign
    cdef float* field           # Js: flipping sign i lowers the sum by 2 s_i field_i
    cdef float* best
    cdef float* thresholds      # exponentially distributed
    cdef int* queue
    cdef unsigned char* marks
    cdef double* x
    cdef double least           # the sum at `best`
    cdef long long version      # of the pool, when `best` was last compared with it
    cdef double flip_work

    cdef double hot, cold       # the range of temperatures in which the point takes shape
    cdef double sums[PROBES]    # after each sweep of the first run
    cdef Kind kind              # of this run
    cdef double top, length     # its first temperature, and its sweeps
    cdef double done, began     # its sweeps so far, and the time of its start
    cdef double end             # the time by which it must be over
    cdef double longest         # the sweeps of the last fresh run
    cdef double pace            # its seconds for each sweep
    cdef double credit          # sweeps left for reheating,
    cdef double allowance       # and the most that successes may make of them

    def __init__(self, Couplings J not None, uint64_t seed):
        cdef int i, n = J.n
        self.J, self.random, self.least, self.version = J, seed, INFINITY, -1
        self.sign = <float*>self.arena.take(4 * n + SHIFTS, sizeof(float))
        self.field, self.best = self.sign + n, self.sign + 2 * n
        self.thresholds = self.sign + 3 * n
        self.queue, self.marks = self.arena.ints(n), <unsigned char*>self.arena.take(n, 1)
        self.x = self.arena.doubles(J.variables)
        self.flip_work = 10 + J.size / n * (0.2 if J.start == NULL else 1)
        self.longest = SHORTEST
        self.draw_thresholds()
        self.scatter()
        self.kind = PROBE
        for i in range(1, n):
            self.top = max(self.top, abs(self.field[i]))
        self.top = self.top or 1

    cdef void draw_thresholds(self) noexcept nogil:
        cdef int i
        for i in range(self.J.n + SHIFTS):
            self.thresholds[i] = -0.5 * log(1 - uniform(&self.random))
        self.work += 10 * (self.J.n + SHIFTS)

    cdef void scatter(self) noexcept nogil:
        cdef int i
        for i in range(self.J.n):
            self.sign[i] = 1 if uniform(&self.random) < 0.5 else -1
        self.find_fields()

    cdef double find_fields(self) noexcept nogil:
        """Sets `field` anew, for rounding errors gather in it. Returns the sum."""
        cdef int i
        memset(self.field, 0, self.J.n * sizeof(float))
        for i in range(self.J.n):
            self.J.add_row(i, self.sign[i], self.field)
        self.work += self.J.n * self.flip_work
        return self.total()

    cdef double total(self) noexcept nogil:
        cdef double value = 0
        cdef int i
        for i in range(self.J.n):
            value += self.sign[i] * self.field[i]
        return 0.5 * value

    cdef int sweep(self, float temperature, int* uphill) noexcept nogil:
        """Offers each sign a flip by Metropolis's rule. Returns how many change the sum."""
        cdef const float* threshold = self.thresholds + <int>(SHIFTS * uniform(&self.random))
        cdef float* sign = self.sign
        cdef float* field = self.field
        cdef float gain, tiny = 1e-4 * self.cold
        cdef int i, flips = 0, up = 0, down = 0, n = self.J.n
        for i in range(n):
            gain = sign[i] * field[i]
            if gain + temperature * threshold[i] >= 0:
                sign[i] = -sign[i]
                self.J.add_row(i, 2 * sign[i], field)
                flips, up, down = flips + 1, up + (gain < -tiny), down + (gain > tiny)
        self.work += n + flips * self.flip_work
        uphill[0] = up
        return up + down

    cdef void descend(self) noexcept nogil:
        cdef int uphill
        for _ in range(50):
            if self.sweep(0, &uphill) == 0:
                break

    cdef int advance(self, Worker worker) except -1 nogil:
        cdef double stop = self.work + 5e5, progress, late = 0, temperature
        cdef int uphill
        if self.end < INFINITY and self.kind != PROBE:
            late = (now() - self.began) / (self.end - self.began) if self.end > self.began else 1
        while self.work < stop:
            if self.kind == PROBE:
                progress = self.probe()
            else:
                self.done += 1
                progress = max(self.done / self.length, late)
            if progress >= 1:
                self.descend()
                self.conclude(worker)
                self.plan()
                return 0
            if self.kind != PROBE:
                temperature = self.temperature(progress)
                self.sweep(temperature, &uphill)
                if worker.pool.k > 1 and progress > 1 - TAIL and self.total() < 0.99 * self.least:
                    self.offer_signs(self.sign, worker)
        return 0

    cdef double temperature(self, double progress) noexcept nogil:
        """Most of a run cools evenly. Its end goes on by a constant factor, down to `cold`."""
        cdef double low = LOW * self.hot, rest = (1 - progress) / TAIL
        if rest > 1:
            return self.top + (low - self.top) * progress / (1 - TAIL)
        return self.cold * pow(low / self.cold, rest)

    cdef double probe(self) noexcept nogil:
        """One step of the first run. Returns 1 once it is frozen."""
        cdef int uphill, step = <int>self.done
        cdef double goal, part
        self.sweep(self.top, &uphill)
        self.sums[step] = self.total()
        self.done += 1
        if uphill > FROZEN * self.J.n and step < PROBES - 1:
            self.top *= COOLING
            return 0
        self.cold = self.hot = self.top
        goal = (SHAPED + (SHAPED_LINEAR - SHAPED) * self.J.linear) * self.sums[step]
        while step > 0 and self.sums[step - 1] < goal:
            step, self.hot = step - 1, self.hot / COOLING
        if step > 0 and self.sums[step - 1] > self.sums[step]:
            part = (goal - self.sums[step]) / (self.sums[step - 1] - self.sums[step])
            self.hot /= pow(COOLING, min(max(part, 0), 1))
        self.cold = min(self.cold, 0.5 * LOW * self.hot)
        return 1

    cdef void plan(self) noexcept nogil:
        """Starts the next run."""
        cdef double time = now(), left = self.deadline - time, growth
        if self.kind == FRESH:
            self.longest, self.pace = self.done, (time - self.began) / self.done
            self.credit, self.allowance = REHEATING * self.longest, ALLOWANCE * self.longest
            self.draw_thresholds()
        self.done, self.began = 0, time
        self.end = time + 0.9 * left
        if self.credit > 0 or left < self.pace * self.longest:
            self.kind = REHEAT
            self.length = 1 + REHEATING * self.longest / SHORTEST
            self.length = SHORTEST * pow(self.length, uniform(&self.random))
            self.top = self.hot * (0.45 + 0.55 * uniform(&self.random))
            self.credit, self.allowance = self.credit - self.length, self.allowance - self.length
            memcpy(self.sign, self.best, self.J.n * sizeof(float))
            self.least = self.find_fields()
        else:
            # A small graph gains more from many runs than from one long one.
            self.kind, self.top = FRESH, self.hot
            growth = self.J.n / (FEW if self.J.start else FEW_DENSE)
            growth = 1.05 if self.longest > self.J.n * growth else 4
            self.length = growth * self.longest
            if left < 2 * growth * self.pace * self.length:
                # No longer run would fit after this one, so it takes the time that there is.
                self.length = INFINITY
            self.scatter()

    cdef int conclude(self, Worker worker) except -1 nogil:
        """Combines the end of a run with the best point, and offers the result."""
        cdef size_t size = self.J.n * sizeof(float)
        cdef double value = self.total(), before = self.least
        cdef bint better
        if worker.pool.k > 1:
            self.offer_signs(self.sign, worker)
        if self.J.start != NULL and self.least < INFINITY:
            if value < self.least:
                value -= self.mend(self.sign, self.best)
            else:
                self.least -= self.mend(self.best, self.sign)
        if value <= self.least:
            memcpy(self.best, self.sign, size)
            self.least = value
        better = self.least < before - 1e-4 * self.cold
        if better and self.kind == REHEAT:
            self.credit = max(self.credit, min(2 * REHEATING * self.longest, self.allowance))
        if (self.version != worker.pool.version and self.adopt(worker)) or better:
            self.offer_signs(self.best, worker)
            self.version = worker.pool.version
        return 0

    cdef int polish(self, const double* x, Worker worker) except -1 nogil:
        cdef int uphill, k
        while self.kind == PROBE:
            self.advance(worker)
        self.load(x)
        for k in range(SHORTEST):
            self.sweep(0.5 * self.hot * (1 - <double>k / SHORTEST), &uphill)
        self.descend()
        return self.conclude(worker)

    cdef void load(self, const double* x) noexcept nogil:
        cdef int i, j
        self.sign[0] = 1
        for i in range(1, self.J.n):
            j = self.J.columns[i - 1]
            self.sign[i] = -1 if x[j] > self.J.corner[j] else 1
        self.find_fields()

    cdef bint adopt(self, Worker worker) noexcept nogil:
        """Combines `best` with a point that something else has given to the pool."""
        cdef double value
        if not worker.pool.copy_best(self.x):
            return False
        self.load(self.x)
        self.descend()
        value = self.total()
        if self.J.start != NULL:
            value -= self.mend(self.sign, self.best)
        if value < self.least:
            memcpy(self.best, self.sign, self.J.n * sizeof(float))
            self.least = value
        return True

    cdef double mend(self, float* own, const float* other) noexcept nogil:
        """Flips each cluster of `own` whose flip lowers the sum. Returns by how much they do.

        A cluster is a connected part of the graph on which `own` is `other`, or its opposite.
        """
        cdef const int* start = self.J.start
        cdef int* queue = self.queue
        cdef unsigned char* marks = self.marks
        cdef int root, head, count, i, j, k, side
        cdef double border, gained = 0
        for i in range(self.J.n):
            marks[i] = own[i] == other[i]
        for root in range(self.J.n):
            if marks[root] & 2:
                continue
            side, queue[0], head, count, border = marks[root], root, 0, 1, 0
            marks[root] |= 2
            while head < count:
                i, head = queue[head], head + 1
                for k in range(start[i], start[i + 1]):
                    j = self.J.index[k]
                    if marks[j] == side:
                        marks[j] |= 2
                        queue[count], count = j, count + 1
                    elif marks[j] & 1 != side:
                        border += self.J.entry[k] * own[i] * own[j]
            if border >= 0:
                gained += 2 * border
                for k in range(count):
                    own[queue[k]] = -own[queue[k]]
        self.work += 4 * self.J.size
        return gained

    cdef int offer_signs(self, const float* sign, Worker worker) except -1 nogil:
        cdef int i
        memcpy(self.x, self.J.corner, self.J.variables * sizeof(double))
        for i in range(1, self.J.n):
            self.x[self.J.columns[i - 1]] += sign[i] != sign[0]
        self.work += 2 * self.J.size
        return self.offer(self.x, worker)
