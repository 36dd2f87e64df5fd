"""The double-precision side of the vector enumeration."""

from libc.math cimport INFINITY, M_PI, exp, fabs, log, sqrt
from libc.string cimport memcpy, memset

from subgrad._solvers.lattice.products cimport kernels
from subgrad._solvers.lattice.walk cimport BATCH, DEPTH, LANES, Layer

cdef enum:
    ROOTS = 512

cdef double SINGLE = 2.0**-24       # the unit of rounding
cdef double LARGEST_MARGIN = 0.02
cdef double WIDEST_LEVEL = 2e3      # nodes in one level of a subtree that is handed over


cdef int poll(void* worker) except -1 nogil:
    return (<Worker>worker).poll()


cdef class Sieve:
    cdef int attach(self, const Walk* walk, const double* reach, double offset) except -1:
        cdef int k, n = walk.n
        cdef Layer* layer
        self.arena = Arena.__new__(Arena)
        self.walk, self.reach, self.offset = walk, reach, offset
        self.depth, self.radius = min(n - 1, DEPTH), INFINITY
        self.largest, self.small = self.arena.doubles(n), self.arena.doubles(n)
        self.centres, self.distances = self.arena.doubles(n + 1), self.arena.doubles(ROOTS)
        self.paths, self.levels = self.arena.doubles(ROOTS * n), self.arena.ints(ROOTS)
        self.state.reached, self.state.poll = self.arena.ints(ROOTS), poll
        self.state.layers = <Layer*>self.arena.take(self.depth, sizeof(Layer))
        for k in range(self.depth):
            layer = self.state.layers + k
            layer.width = (k + LANES - 2) // LANES * LANES
            layer.mu = <float*>self.arena.take(
                DEPTH + (2 * BATCH + LANES) * (layer.width + 3), sizeof(float)
            )
            layer.room = layer.mu + DEPTH
            layer.centre = layer.room + 2 * BATCH + LANES
            layer.second = layer.centre + 2 * BATCH + LANES
            layer.rows = layer.second + 2 * BATCH + LANES
        return 0

    cdef bint prepare(self, double limit) noexcept nogil:
        cdef const Walk* walk = self.walk
        cdef int j, k, n = walk.n
        cdef double size, error = 0, volume, least
        cdef double* ball = self.centres    # the log of the volume of the unit ball
        cdef double* logs = self.largest
        if not 0 < limit < INFINITY:
            return False
        if 0.8 * self.radius < limit <= self.radius:
            return self.margin < LARGEST_MARGIN
        self.radius = limit
        for k in range(n):
            self.largest[k] = self.reach[k] * (self.offset + sqrt(limit))
        # A centre is a sum of terms of total `size`, rounded once for each layer above it.
        for k in range(1, self.depth):
            size = fabs(walk.origin[k])
            for j in range(k + 1, n):
                size += self.largest[j] * fabs(walk.mu[k * n + j])
            error += walk.weight[k] / limit * (SINGLE * (self.depth - k + 3) * size) ** 2
            if size + self.largest[k] > 2.0**20 or walk.weight[k] > 1e30 * limit:
                error = INFINITY
            self.state.layers[k].weight = min(walk.weight[k] / limit, 1e30)
            for j in range(1, k):
                self.state.layers[k].mu[j] = walk.mu[j * n + k]
        self.margin = 2.1 * sqrt(error) + SINGLE * (self.depth + 8)

        # By the Gaussian heuristic, j levels down there are ball_j room^(j/2) / volume nodes.
        for j in range(self.depth + 1):
            ball[j] = j * log(2) if j < 2 else ball[j - 2] + log(2 * M_PI / j)
            logs[j] = 0.5 * log(walk.weight[j])
        for k in range(3, self.depth + 1):
            volume, least = log(WIDEST_LEVEL), INFINITY
            for j in range(1, k + 1):
                volume += logs[k - j]
                least = min(least, 2 * (volume - ball[j]) / j)
            self.small[k] = exp(least)
        return self.margin < LARGEST_MARGIN

    cdef int take(self, Worker worker) except -1 nogil:
        cdef const Walk* walk = self.walk
        cdef int i, j, n = walk.n, level = walk.level, k = level - 1
        cdef Layer* layer = self.state.layers + k
        cdef float* row = layer.rows + layer.count * layer.width
        cdef double centre = 0
        memset(row, 0, layer.width * sizeof(float))
        row[0] = self.count
        for i in range(1, level):
            centre = walk.origin[i]
            for j in range(level, n):
                centre -= walk.y[j] * walk.mu[i * n + j]
            if i < k - 1:
                row[i] = centre
            elif i < k:
                layer.second[layer.count] = centre
        layer.centre[layer.count] = centre
        layer.room[layer.count] = (walk.limit[0] - walk.distance) / self.radius + self.margin
        layer.count += 1
        memcpy(self.paths + self.count * n, walk.y, n * sizeof(double))
        self.levels[self.count], self.distances[self.count] = level, walk.distance
        self.count += 1
        if layer.count >= BATCH:
            self.state.context = <void*>worker
            kernels().sift(&self.state, k)
        return self.count == ROOTS

    cdef int drain(self, Worker worker) except -1 nogil:
        cdef int k
        self.state.context = <void*>worker
        for k in range(self.depth - 1, 1, -1):
            while self.state.layers[k].count:
                kernels().sift(&self.state, k)
        return 0

    cdef void clear(self) noexcept nogil:
        cdef int k
        for k in range(self.depth):
            self.state.layers[k].count = 0
        memset(self.state.reached, 0, self.count * sizeof(int))
        self.count = 0
