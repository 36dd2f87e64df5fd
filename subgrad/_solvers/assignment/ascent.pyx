"""Bounds a quadratic assignment by Hahn and Grant's dual ascent on the first RLT level.

The cost of an assignment is `base`, plus an entry of `single` for each item, plus an entry of
`pairs` for each two. The ascent moves cost from the pairs to the base by steps that change no
assignment's cost and leave no entry negative. All numbers are whole, so nothing is rounded.
"""

cimport cython
from libc.math cimport INFINITY, ceil, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from subgrad._search.search cimport Bounder, Worker
from subgrad._solvers.assignment.matching cimport Matching
from subgrad._solvers.assignment.placing cimport Placing
from subgrad.model.compiled cimport Model

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
# The ascent goes on while a round closes this share of the gap: at the root, and below it.
cdef double AT_ROOT = 0.005
cdef double BELOW = 0.5
# Far above any assignment's cost. It marks a cell that holds no point below the cutoff.
cdef int64_t CLOSED = 1LL << 53


# What is left to assign once some items have places.
cdef struct Level:
    int m
    int item, place     # the cell that was fixed to get here
    int* items          # the m that are left, in rising order
    int* places
    int64_t base
    int64_t* single     # [i, a]
    int64_t* pairs      # [i (i - 1) / 2 + j, a, b] for j < i: item i at place a, and j at b


@cython.final
cdef class AscentBounder(Bounder):
    """A box holds a range of places for each real item. Only ranges of one place tighten a bound.

    The levels of the last dive are kept, and a node starts from the deepest that it lies in.
    An assignment costs at least `constant` plus `unit` times its whole cost. The
    `symmetries` are permutations of the items, and of the places; of the children that they map
    onto each other, only one is kept.
    """

    cdef Placing placing
    cdef Matching matching
    cdef int n, depth           # places; the deepest level that is in use
    cdef bint ripe              # whether the ascent at the root is done
    cdef Level* levels
    cdef double constant, unit
    cdef int64_t* matrix
    cdef int64_t* rises         # [i, a]: by how much that child's bound is above the base
    cdef int* place
    cdef const int[:, ::1] item_symmetries, place_symmetries
    cdef unsigned char* repeats  # of each item, then each place: if an earlier one is as good

    def __init__(self, Model model not None, Placing placing not None, const int64_t[::1] single,
                 const int64_t[::1] pairs, double constant, double unit, symmetries):
        cdef Py_ssize_t k, m, n = placing.n
        cdef Level* level
        self.model, self.size, self.placing, self.n = model, placing.items, placing, n
        self.constant, self.unit, self.matching = constant, unit, Matching(n)
        self.item_symmetries, self.place_symmetries = symmetries
        self.repeats = <unsigned char*>self.arena.take(3 * n, 1)
        if (len(single), len(pairs)) != (n * n, n * n * n * (n - 1) // 2):
            raise ValueError(f"the costs do not fit {n} places")
        self.levels = <Level*>self.arena.take(n + 1, sizeof(Level))
        for k in range(n + 1):
            level, m = self.levels + k, n - k
            level.m, level.items, level.places = m, self.arena.ints(n), self.arena.ints(n)
            level.single = <int64_t*>self.arena.take(m * m * (2 + m * (m - 1)) // 2 + 1, 8)
            level.pairs = level.single + m * m
        self.matrix = <int64_t*>self.arena.take(2 * n * n, sizeof(int64_t))
        self.rises, self.place = self.matrix + n * n, self.arena.ints(n)
        for k in range(n):
            self.levels.items[k] = self.levels.places[k] = k
        memcpy(self.levels.single, &single[0], single.nbytes)
        memcpy(self.levels.pairs, &pairs[0], pairs.nbytes)

    cdef inline double value(self, int64_t cost) noexcept nogil:
        cdef double part = self.unit * cost
        return self.constant + part - 2 * EPS * (fabs(self.constant) + fabs(part))

    cdef inline int64_t gap(self, const Level* level, Worker worker) noexcept nogil:
        """A rise of the base that would take it to the cutoff, or past every assignment."""
        cdef double cutoff = worker.cutoff(), cost = cutoff - self.constant
        cost = (cost + 4 * EPS * (fabs(cutoff) + fabs(self.constant))) / self.unit
        return <int64_t>max(min(ceil(cost), CLOSED / 2.0), -1.0) - level.base

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef const double* lower = node + 1
        cdef const double* upper = lower + self.size
        cdef Level* level = self.levels
        cdef int i, a, k = 0
        if not self.ripe and self.ascend(level, AT_ROOT, node, worker):
            return 0
        self.ripe = True
        while k < self.depth and lower[level[1].item] == upper[level[1].item] == level[1].place:
            k, level = k + 1, level + 1
        self.depth, i = k, 0
        while i < level.m and level.items[i] < self.size:
            if lower[level.items[i]] < upper[level.items[i]]:
                i += 1
                continue
            a = 0
            while a < level.m and level.places[a] != lower[level.items[i]]:
                a += 1
            if a == level.m or not self.descend(level, i, a, worker):
                return 0
            self.depth, level = self.depth + 1, level + 1
        if i == 0:
            for i in range(self.size):
                self.place[i] = <int>lower[i]
            return worker.decide(self.placing.point(self.place), node[0])
        if level > self.levels and self.ascend(level, BELOW, node, worker):
            return 0
        return self.branch(level, i, node, worker)

    cdef inline int64_t* line(self, const Level* level, int i, int a, int j,
                              int* step) noexcept nogil:
        """The costs of item i at place a together with item j at each place, `step` apart."""
        cdef int m = level.m
        step[0] = 1 if j < i else m
        if j < i:
            return level.pairs + ((i * (i - 1) // 2 + j) * m + a) * m
        return level.pairs + (j * (j - 1) // 2 + i) * m * m + a

    cdef void gather(self, const Level* level, int i, int a, bint singles,
                     int64_t* out) noexcept nogil:
        """The costs of the other items at the other places, given item i at place a."""
        cdef int j, b, step, m = level.m
        cdef const int64_t* pairs
        cdef const int64_t* single
        for j in range(m):
            if j == i:
                continue
            pairs, single = self.line(level, i, a, j, &step), level.single + j * m
            for b in range(m - 1):
                out[b] = pairs[(b + (b >= a)) * step]
            if singles:
                for b in range(m - 1):
                    out[b] = min(out[b] + single[b + (b >= a)], CLOSED)
            out += m - 1

    cdef bint descend(self, Level* level, int i, int a, Worker worker) noexcept nogil:
        """Fills the next level, with item i at place a. False if its first bound prunes it."""
        cdef Level* child = level + 1
        cdef int j, k, b, c, m = level.m
        cdef const int64_t* source
        cdef int64_t* out = child.pairs
        child.item, child.place = level.items[i], level.places[a]
        child.base = level.base + level.single[i * m + a]
        for j in range(m - 1):
            child.items[j], child.places[j] = level.items[j + (j >= i)], level.places[j + (j >= a)]
        self.gather(level, i, a, True, child.single)
        child.base += self.matching.reduce(child.single, m - 1)
        if self.gap(child, worker) <= 0:
            return False
        for j in range(m):
            for k in range(j if j != i else 0):
                for b in range(m if k != i else 0):
                    if b != a:
                        source = level.pairs + ((j * (j - 1) // 2 + k) * m + b) * m
                        for c in range(m - 1):
                            out[c] = source[c + (c >= a)]
                        out += m - 1
        return True

    cdef int ascend(self, Level* level, double stall, double* node, Worker worker) except -1 nogil:
        """Rounds, until one closes less than this share of the gap. Returns 1 if they prune."""
        cdef int64_t gap, gain
        cdef bint backward = level.m & 1
        while level.m > 1:
            self.share_out(level, self.gap(level, worker))
            self.concentrate(level, backward)
            backward = not backward
            gain = self.matching.reduce(level.single, level.m)
            level.base += gain
            node[0], gap = max(node[0], self.value(level.base)), self.gap(level, worker)
            if gap <= 0:
                return 1
            if gain < stall * gap:
                break
            if level.m > 16:
                worker.poll()
        return 0

    cdef void share_out(self, Level* level, int64_t gap) noexcept nogil:
        """Shares each single cost out among the pairs of its cell, or closes the cell."""
        cdef int i, j, a, b, m = level.m
        cdef int64_t* share = self.matrix
        cdef int64_t* pairs = level.pairs
        cdef int64_t own
        for i in range(m * m):
            if level.single[i] >= gap:
                share[i] = level.single[i] = CLOSED
            else:
                share[i] = level.single[i] // (m - 1)
                level.single[i] -= share[i] * (m - 1)
        for i in range(m):
            for j in range(i):
                for a in range(m):
                    own = share[i * m + a]
                    for b in range(m):
                        pairs[b] = min(pairs[b] + own + share[j * m + b], CLOSED)
                    pairs += m

    cdef void concentrate(self, Level* level, bint backward) noexcept nogil:
        """Gives each open cell the least cost that its pairs must add.

        Of a pair whose other cell is still to come it claims half, or the first would take all.
        """
        cdef int i, j, a, b, k, step, half, m = level.m
        cdef int64_t* pairs
        cdef int64_t* claim
        cdef int64_t* single
        for k in range(m):
            i = m - 1 - k if backward else k
            for a in range(m):
                single, claim = level.single + i * m + a, self.matrix
                if single[0] >= CLOSED:
                    continue
                for j in range(m):
                    if j != i:
                        pairs, half = self.line(level, i, a, j, &step), (j > i) != backward
                        for b in range(m - 1):
                            claim[b] = pairs[(b + (b >= a)) * step] >> half
                            pairs[(b + (b >= a)) * step] -= claim[b]
                        claim += m - 1
                claim = self.matrix
                single[0] = min(single[0] + self.matching.reduce(claim, m - 1), CLOSED)
                for j in range(m):
                    if j != i:
                        pairs = self.line(level, i, a, j, &step)
                        for b in range(m - 1):
                            pairs[(b + (b >= a)) * step] += claim[b]
                        claim += m - 1

    cdef void find_repeats(self, const int* left, int m, const int* symmetry, int count,
                           unsigned char* repeats) noexcept nogil:
        """Marks what a symmetry maps to something earlier, if it moves only what is `left`."""
        cdef unsigned char* free = self.repeats + 2 * self.n
        cdef int k
        memset(free, 0, self.n)
        for k in range(m):
            free[left[k]] = True
        for _ in range(count):
            for k in range(self.n):
                if symmetry[k] != k and not free[k]:
                    break
            else:
                for k in range(m):
                    repeats[k] |= symmetry[left[k]] < left[k]
            symmetry += self.n

    cdef void use_symmetries(self, const Level* level, int real, const double* node) noexcept nogil:
        """Sets `repeats`. A box that restricts an item without fixing it has no symmetry."""
        cdef int i
        memset(self.repeats, 0, 2 * self.n)
        for i in range(real):
            if node[1 + self.size + level.items[i]] - node[1 + level.items[i]] < self.n - 1:
                return
        if self.item_symmetries.shape[0]:
            self.find_repeats(level.items, level.m, &self.item_symmetries[0, 0],
                              self.item_symmetries.shape[0], self.repeats)
        if self.place_symmetries.shape[0]:
            self.find_repeats(level.places, level.m, &self.place_symmetries[0, 0],
                              self.place_symmetries.shape[0], self.repeats + self.n)

    cdef int branch(self, Level* level, int real, double* node, Worker worker) except -1 nogil:
        """Gives one item each place, or one place each item: the line that leaves least to do."""
        cdef int m = level.m, i, a, k, line, best = 0, first, step, cell, item, place
        cdef int64_t gap = self.gap(level, worker)
        cdef int64_t* rises = self.rises
        cdef double work, least = INFINITY
        cdef double* child
        for cell in range(real * m):
            i, a = cell // m, cell % m
            item, place, rises[cell] = level.items[i], level.places[a], level.single[cell]
            if not node[1 + item] <= place <= node[1 + self.size + item]:
                rises[cell] = gap
            elif rises[cell] < gap:
                self.gather(level, i, a, True, self.matrix)
                rises[cell] += self.matching.least(self.matrix, m - 1)
                if rises[cell] >= gap:
                    level.single[cell] = CLOSED
        self.use_symmetries(level, real, node)
        # A place may stay empty unless all items are real.
        for line in range(2 * m if real == m else real):
            work = 0
            for k in range(m):
                cell = line * m + k if line < m else k * m + line - m
                if rises[cell] < gap and not self.repeats[k + self.n * (line < m)]:
                    work += (1 - <double>rises[cell] / gap) ** 3
            if work < least:
                least, best = work, line
        first, step = best * m if best < m else best - m, 1 if best < m else m
        for k in range(m):
            if self.repeats[k + self.n * (best < m)]:
                rises[first + k * step] = gap
        for _ in range(m):
            cell = -1
            for k in range(m):
                i = first + k * step
                if rises[i] < gap and (cell < 0 or rises[i] > rises[cell]):
                    cell = i
            if cell < 0:
                break
            child, item = worker.push(node), level.items[cell // m]
            child[0] = max(node[0], self.value(level.base + rises[cell]))
            child[1 + item] = child[1 + self.size + item] = level.places[cell % m]
            rises[cell] = gap
        return 0
