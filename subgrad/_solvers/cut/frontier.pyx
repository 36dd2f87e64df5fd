"""Dynamic programming along a narrow graph, such as a strip, a band or a schedule of rounds.

Vertices are minimised out one by one. One table holds the least sum so far for all signs of the
frontier, which is the neighbours of the vertices that are gone. It is changed in place, so only
the width of the frontier limits the memory. `narrow.py` plans the steps.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int16_t, int64_t
from libc.string cimport memcpy, memset

from subgrad._base.arena cimport Arena
from subgrad._base.support cimport doubles, ints
from subgrad._linalg.dense cimport uniform
from subgrad._search.search cimport Bounder, Worker
from subgrad._solvers.cut.network cimport Adjacency
from subgrad.model.compiled cimport Model

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS

ctypedef fused whole:
    int16_t
    int64_t

cpdef enum:
    WIDEST = 28         # bits of an index into the table

# A step is its kind, a bit of the index, and for `SWAP` the vertex that goes and the one that
# takes its bit. One more vertex of the frontier, the reference, has the sign 1 and no bit.
cpdef enum Move:
    GROW                # a new highest bit
    SWAP
    SHRINK              # the highest bit takes the place of one that no longer matters
    TURN                # the reference and the vertex of this bit change roles

cdef enum:
    BLOCK = 512         # entries whose field is tabulated


def order_along(Adjacency graph not None, guide, int tries):
    """An order in which the frontier stays narrow and about follows `guide`, with its work.

    The graph must be connected. The work is inf if every try gets too wide.
    """
    cdef Arena arena = Arena.__new__(Arena)
    cdef int n = graph.n, first = np.argmin(guide), size, place, step, i, k, v, u
    cdef const double* key = doubles(guide, n)
    cdef int* fresh = arena.ints(n)     # the neighbours that have not yet been in the frontier
    cdef int* met = arena.ints(n)
    cdef int* frontier = arena.ints(n)
    cdef unsigned long long random = 1
    cdef double work, least = INFINITY, score, top, greed, noise
    trial, best = np.empty(n, np.int32), None
    cdef int* order = ints(trial, n)
    for _ in range(tries):
        greed, noise = 3 * uniform(&random) ** 2, uniform(&random) ** 2
        for v in range(n):
            fresh[v], met[v] = graph.start[v + 1] - graph.start[v], False
        for k in range(graph.start[first], graph.start[first + 1]):
            fresh[graph.far[k]] -= 1
        frontier[0], met[first], size, work = first, True, 1, 0
        for step in range(n):
            place, top = 0, INFINITY
            for i in range(size):
                v = frontier[i]
                score = key[v] + greed * fresh[v] + noise * uniform(&random)
                if fresh[v] <= 1:
                    score -= 1e6 * (2 - fresh[v])
                if score < top:
                    place, top = i, score
            v = order[step] = frontier[place]
            size, frontier[place] = size - 1, frontier[size - 1]
            for k in range(graph.start[v], graph.start[v + 1]):
                u = graph.far[k]
                if not met[u]:
                    frontier[size], met[u], size = u, True, size + 1
                    for i in range(graph.start[u], graph.start[u + 1]):
                        fresh[graph.far[i]] -= 1
            work += 2.0 ** (size - 1) if size < WIDEST else INFINITY
            if not work < least:
                break
        if work < least:
            least, best = work, trial.copy()
    return best, least


cdef inline int64_t field_of(const int64_t* weights, Py_ssize_t index) noexcept nogil:
    """The change of the field from index 0 to this one."""
    cdef int64_t total = 0
    while index:
        total, index, weights = total - 2 * (index & 1) * weights[0], index >> 1, weights + 1
    return total


cdef inline void choose(whole* plus, whole* minus, whole field, whole coupling,
                        whole offset) noexcept nogil:
    cdef whole a = plus[0] + field - offset, b = minus[0] - field - offset
    plus[0] = min(<whole>(a + coupling), <whole>(b - coupling))
    minus[0] = min(<whole>(a - coupling), <whole>(b + coupling))


cdef int64_t swap(whole* table, Py_ssize_t size, int bit, const int64_t* weights,
                  unsigned char* choices) noexcept nogil:
    """Minimises a vertex out, and gives its bit to a neighbour. Returns what it takes off all."""
    cdef whole[BLOCK] low
    cdef whole offset = table[0], fixed = weights[WIDEST], coupling = weights[WIDEST + 1]
    cdef whole high, field
    cdef Py_ssize_t base, first, i, half = 1 << bit, block = min(size, <Py_ssize_t>BLOCK)
    cdef Py_ssize_t run = min(half, block)
    cdef whole* plus
    cdef whole* minus
    cdef int64_t lead
    for i in range(block):
        low[i] = field_of(weights, i)
    for base in range(size // block):
        base *= block
        if base & half:
            continue
        high, plus, minus = fixed + field_of(weights, base), table + base, table + base + half
        for i in range(block if choices else 0):
            if not i & half:
                lead = <int64_t>plus[i] - minus[i] + 2 * (<int64_t>high + low[i])
                first = base + i
                choices[first >> 3] |= (lead + 2 * coupling > 0) << (first & 7)
                first += half
                choices[first >> 3] |= (lead - 2 * coupling > 0) << (first & 7)
        # With a constant stride the compiler can use vectors for the lowest bits too.
        if half == 1:
            for i in range(block >> 1):
                choose(plus + 2 * i, plus + 2 * i + 1, high + low[2 * i], coupling, offset)
        elif half == 2:
            for i in range(block >> 2):
                choose(plus + 4 * i, plus + 4 * i + 2, high + low[4 * i], coupling, offset)
                choose(plus + 4 * i + 1, plus + 4 * i + 3, high + low[4 * i + 1], coupling, offset)
        else:
            first = 0
            while first < block:
                for i in range(first, first + run):
                    field = high + low[i]
                    choose(plus + i, minus + i, field, coupling, offset)
                first += 2 * run
    return offset


cdef void rearrange(whole* table, Py_ssize_t size, int move, int bit) noexcept nogil:
    cdef Py_ssize_t i, first = 1 << bit, half = first, mask = (size - 1) ^ half
    if move == GROW:
        memcpy(table + size, table, size * sizeof(whole))
        return
    while move == SHRINK and first < size // 2:
        for i in range(first, first + half):
            table[i] = table[i + size // 2]
        first += 2 * half
    # Where the new reference has the sign -1, all signs are flipped.
    while move == TURN and first < size:
        for i in range(first, first + half):
            if i < i ^ mask:
                table[i], table[i ^ mask] = table[i ^ mask], table[i]
        first += 2 * half


@cython.final
cdef class FrontierBounder(Bounder):
    """Its one node stands for the whole problem, and is handed back until the work is done.

    A first pass finds the least sum. If that is below the cutoff, further passes note the choices
    of as many steps as fit in memory, from the last back, to find the point.
    """

    cdef object plan
    cdef int steps, n
    cdef const int* moves       # four numbers for each step
    cdef const int* holders     # for each step: the reference, and the vertex of each bit after it
    cdef const int* bits        # before each step
    cdef const int64_t[:, ::1] weights  # to each bit; the field at index 0; to the newcomer
    cdef const int* columns
    cdef const double* corner
    cdef double constant, unit
    cdef bint short
    cdef void* table
    cdef unsigned char* choices
    cdef Py_ssize_t room, used  # bytes of them
    cdef int step, first, last  # this pass notes the steps from `first`, and ends at `last`
    cdef int64_t total
    cdef unsigned char* sides
    cdef double* x

    def __init__(self, Model model not None, plan, columns, corner):
        self.model, self.size, self.plan = model, 1, (plan, columns, corner)
        self.steps, self.n = len(plan.moves), len(columns) + 1
        self.moves, self.bits = ints(plan.moves, 4 * self.steps), ints(plan.bits, self.steps)
        self.holders, self.weights = ints(plan.holders, (WIDEST + 1) * self.steps), plan.weights
        self.columns, self.corner = ints(columns, self.n - 1), doubles(corner, model.n)
        self.constant, self.unit, self.short = plan.constant, plan.unit, plan.short
        self.table = self.arena.take(1 << int(plan.bits.max()), 2 if self.short else 8)
        self.room = max(plan.room, 1 << int(plan.bits.max()) >> 2, 8)
        self.sides, self.x = <unsigned char*>self.arena.take(self.n, 1), self.arena.doubles(model.n)
        self.first = self.last = self.steps

    cdef inline Py_ssize_t bytes_of(self, int step) noexcept nogil:
        return ((1 << self.bits[step]) + 7) >> 3 if self.moves[4 * step] == SWAP else 0

    cdef void take_step(self) noexcept nogil:
        cdef int move = self.moves[4 * self.step], bit = self.moves[4 * self.step + 1]
        cdef Py_ssize_t size = 1 << self.bits[self.step]
        cdef const int64_t* w = &self.weights[self.step, 0]
        cdef unsigned char* choices = NULL
        if self.step >= self.first:
            choices, self.used = self.choices + self.used, self.used + self.bytes_of(self.step)
        if move == SWAP and self.short:
            self.total += swap(<int16_t*>self.table, size, bit, w, choices)
        elif move == SWAP:
            self.total += swap(<int64_t*>self.table, size, bit, w, choices)
        elif self.short:
            rearrange(<int16_t*>self.table, size, move, bit)
        else:
            rearrange(<int64_t*>self.table, size, move, bit)
        self.step += 1

    cdef void trace_back(self) noexcept nogil:
        """Sets the sides of the vertices of the noted steps, given those of all later ones."""
        cdef const int* holders
        cdef Py_ssize_t index
        cdef int step, k, side
        for step in range(self.last - 1, self.first - 1, -1):
            if self.moves[4 * step] != SWAP:
                continue
            self.used -= self.bytes_of(step)
            holders, index = self.holders + (WIDEST + 1) * step, 0
            for k in range(self.bits[step]):
                if holders[1 + k] >= 0:
                    index |= (self.sides[holders[1 + k]] ^ self.sides[holders[0]]) << k
            side = self.choices[self.used + (index >> 3)] >> (index & 7) & 1
            self.sides[self.moves[4 * step + 2]] = side ^ self.sides[holders[0]]

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef Py_ssize_t size = 0
        cdef double least
        cdef int v
        while self.step < self.last:
            self.take_step()
            if worker.expired():
                worker.push(node)
                return 0
        if self.first == self.steps:
            self.total += (<int16_t*>self.table)[0] if self.short else (<int64_t*>self.table)[0]
            least = self.unit * self.total
            least += self.constant - 2 * EPS * (fabs(self.constant) + fabs(least))
            node[0] = max(node[0], least)
        if node[0] >= worker.cutoff():
            return 0
        self.trace_back()
        if self.first == 0:
            memcpy(self.x, self.corner, self.model.n * sizeof(double))
            for v in range(1, self.n):
                self.x[self.columns[v - 1]] += self.sides[v] ^ self.sides[0]
            worker.offer(self.x)
            if node[0] < worker.cutoff():
                worker.abandon(node[0], "rounding hides the differences between the best points")
            return 0
        if self.choices == NULL:
            with gil:
                self.choices = <unsigned char*>self.arena.take(self.room, 1)
        self.last = self.first
        while self.first and size + self.bytes_of(self.first - 1) <= self.room:
            self.first -= 1
            size += self.bytes_of(self.first)
        memset(self.choices, 0, size)
        memset(self.table, 0, 2 if self.short else 8)
        self.step = self.used = self.total = 0
        worker.push(node)
        return 0
