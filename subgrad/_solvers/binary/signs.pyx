"""The enumeration under a binary quadratic's dual form."""

cimport cython
from libc.float cimport FLT_EPSILON
from libc.math cimport fabs, sqrt
from libc.stdint cimport uint32_t

from subgrad._solvers.binary.cube cimport BATCH, ROOM, aligned, draw

from subgrad._base import tolerances

cdef double VALUE = tolerances.VALUE

cdef enum:
    SAMPLE = 48  # nodes of each level in an estimate


cdef inline int words(int depth) noexcept nogil:
    """Words of signs at a level: those in use, and the one that its children's sign goes in."""
    return depth // 32 + 1


cdef inline double leaf_work(int m) noexcept nogil:
    """What checking a leaf costs, in nodes."""
    return 30 + m * m / 16.0


@cython.final
cdef class SignTree:
    def __init__(self, DualForm form not None):
        cdef Py_ssize_t k, size = 0, m = form.face.cube.n + 1
        cdef float* block
        self.arena = Arena.__new__(Arena)
        self.face, self.form = form.face, form
        self.levels = <Level*>self.arena.take(m, sizeof(Level))
        for k in range(m):
            size += 16 * (k // 4 + 1) + ROOM * (1 + words(k))
        block = <float*>aligned(self.arena, size // 2)
        for k in range(m):
            self.levels[k].table = block
            self.levels[k].cost = block + 16 * (k // 4 + 1)
            self.levels[k].signs = <uint32_t*>(self.levels[k].cost + ROOM)
            block = self.levels[k].cost + ROOM * (1 + words(k))
        self.y = aligned(self.arena, 2 * self.face.room)
        self.field = self.y + self.face.room

    cdef void prepare(self, double cutoff) noexcept nogil:
        # A residual is a sum of at most m / 4 + 2 table entries, each rounded a few times.
        self.blur = (self.face.m / 8.0 + 4) * FLT_EPSILON * sqrt(self.form.spread)
        self.unit = sqrt(max(cutoff - self.form.proved, 0)) + self.blur
        self.ready = 0

    cdef float radius(self, double cutoff) noexcept nogil:
        """No point below the cutoff has a greater cost, as the kernels compute it."""
        if cutoff <= self.form.proved:
            return -1
        cdef double length = (sqrt(cutoff - self.form.proved) + self.blur) / self.unit
        return <float>(length * length * (1 + (self.face.m + 4) * FLT_EPSILON))

    cdef void fill_table(self, int depth) noexcept nogil:
        cdef Py_ssize_t last = self.face.m - 1
        cdef const double* row = self.form.R + (last - 1 - depth) * self.face.stride
        cdef float* table = self.levels[depth].table
        cdef double scale = 1 / self.unit
        cdef double r[4]
        cdef float low[4]
        cdef float high[4]
        cdef double shift = scale * row[last]
        cdef int g, i, j
        self.levels[depth].pivot = <float>(scale * row[last - 1 - depth])
        for g in range(max((depth + 3) // 4, 1)):
            for i in range(4):
                r[i] = scale * row[last - 1 - 4 * g - i] if 4 * g + i < depth else 0
            low[0], low[1] = <float>(shift + r[0] + r[1]), <float>(shift - r[0] + r[1])
            low[2], low[3] = <float>(shift + r[0] - r[1]), <float>(shift - r[0] - r[1])
            high[0], high[1] = <float>(r[2] + r[3]), <float>(r[3] - r[2])
            high[2], high[3] = -high[1], -high[0]
            for i in range(4):
                for j in range(4):
                    table[16 * g + 4 * i + j] = high[i] + low[j]
            shift = 0
        self.ready = depth + 1

    cdef void reset(self) noexcept nogil:
        """Empties all levels and puts the root node in the first."""
        cdef int k
        for k in range(self.face.m):
            self.levels[k].count = 0
        self.levels[0].count, self.levels[0].cost[0] = 1, 0

    cdef double estimate(self, double cutoff, double limit) noexcept nogil:
        # Importance sampling, level by level. A subtree's size grows as a power of radius - cost,
        # so nodes are drawn in proportion to that power. Uniform draws would miss the large ones.
        cdef float radius = self.radius(cutoff), centre, residual, cost, share
        cdef float weight[2 * SAMPLE + 1]
        cdef float kept[SAMPLE]
        cdef float costs[2 * SAMPLE + 1]
        cdef float chance[2 * SAMPLE + 1]
        cdef int source[2 * SAMPLE + 1]
        cdef double total = 0, mass = 1, scale = 1, sum, stride, mark
        cdef Level* level
        cdef int k, i, g, w, side, made, count = 1, m = self.face.m, squarings
        if radius <= 0:
            return 0
        self.reset()
        kept[0] = 1
        for k in range(m - 1):
            total += scale * mass
            if total > limit:
                return total
            if k == self.ready:
                self.fill_table(k)
            level, made = self.levels + k, 0
            for i in range(count):
                centre = 0
                for g in range(max((k + 3) // 4, 1)):
                    w = level.signs[g // 8 * ROOM + i] >> g % 8 * 4 & 15
                    centre += level.table[16 * g + w]
                for side in range(2):
                    residual = centre - level.pivot if side else centre + level.pivot
                    cost = level.cost[i] + residual * residual
                    costs[made], weight[made], source[made] = cost, kept[i], 2 * i + side
                    made += cost < radius
            if made == 0:
                return total
            squarings = 1 + (m // 2 - k > 0) + (m // 2 - k > 10) + (m // 2 - k > 24)
            mass = sum = 0
            for i in range(made):
                share = 1.05 - costs[i] / radius
                for _ in range(squarings):
                    share *= share
                chance[i] = share * weight[i]
                mass += weight[i]
                sum += chance[i]
            # Systematic sampling; a node that is drawn more than once is kept once.
            stride = sum / SAMPLE if made > SAMPLE else 0
            mark, count = stride * (draw(&self.random, 1024) + 0.5) / 1024, 0
            for i in range(made):
                if chance[i] >= stride:
                    share = 1
                else:
                    mark -= chance[i]
                    if mark > 0:
                        continue
                    mark += stride
                    share = stride / chance[i]
                if count == SAMPLE:
                    break
                kept[count] = weight[i] * share / mass
                level[1].cost[count] = costs[i]
                for w in range(words(k)):
                    level[1].signs[w * ROOM + count] = level.signs[w * ROOM + source[i] // 2]
                level[1].signs[k // 32 * ROOM + count] |= <uint32_t>(source[i] & 1) << k % 32
                count += 1
            scale *= mass
            mass = 1
        return total + max(scale - 1, 0) * leaf_work(m)

    cdef int explore(self, double ceiling, double limit, Worker worker) except -1 nogil:
        cdef float radius = self.radius(min(ceiling, worker.cutoff()))
        cdef int i, count, k = 0, top = 0, last = self.face.m - 1
        cdef double work = -leaf_work(self.face.m), next_poll = 1e6
        cdef Level* level
        self.reset()
        # The levels above `top` are empty. Any other level waits until it has a full batch.
        while top <= last:
            level = self.levels + k
            if k == last:
                for i in range(level.count):
                    if level.cost[i] <= radius:
                        work += leaf_work(self.face.m)
                        if self.offer(i, worker):
                            radius = self.radius(min(ceiling, worker.cutoff()))
                level.count = 0
            if level.count >= BATCH or (k == top and level.count):
                if work > limit or worker.nodes >= worker.node_stop:
                    return 0
                if work > next_poll:
                    worker.poll()
                    next_poll += 1e6
                if k == self.ready:
                    self.fill_table(k)
                count = min(level.count, BATCH)
                self.face.cube.kernels.descend(level, k, count, radius)
                worker.nodes += count
                work += count
                k += 1
            elif k == top:
                top = k = k + 1
            else:
                k -= 1
        return 1

    cdef int offer(self, int leaf, Worker worker) except -1 nogil:
        """Offers a leaf if the objective itself, not just its dual form, is below the cutoff."""
        cdef Py_ssize_t i, k, m = self.face.m
        cdef const uint32_t* signs = self.levels[m - 1].signs + leaf
        cdef double value = 0
        self.y[m - 1] = 1
        for k in range(m - 1):
            i = self.form.columns[m - 2 - k]
            self.y[i] = -1 if signs[k // 32 * ROOM] >> k % 32 & 1 else 1
        for i in range(self.face.model.rows):
            value = 0
            for k in range(self.face.row_start[i], self.face.row_start[i + 1]):
                value += self.face.row_entry[k] * self.y[self.face.row_index[k]]
            if abs(value) > self.face.reach[i]:
                return 0
        for i in range(m):
            self.form.rows[i] = self.face.M + i * self.face.stride
        self.face.cube.kernels.combine(
            self.field, self.form.rows, self.y, m, 0, self.face.stride
        )
        value = 0
        for i in range(m):
            value += self.y[i] * self.field[i]
        if self.face.constant + value - 2 * self.face.error >= worker.cutoff():
            return 0
        worker.model.objective.evaluate(self.face.point(self.y), &value, NULL)
        self.ties += fabs(value - worker.pool.current_worst()) <= 4 * VALUE * fabs(value)
        return worker.offer_value(self.face.x, value)
