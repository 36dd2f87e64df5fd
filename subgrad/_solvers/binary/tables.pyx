"""A bounder for polynomials of two-valued integers. It needs no convexity."""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, ints
from subgrad._search.search cimport Bounder, Worker
from subgrad.model.compiled cimport Model


cdef class TableBounder(Bounder):
    """Fixes two-valued variables in the order of `Buckets`, whose tables bound each prefix."""

    cdef object buckets
    cdef int depths                 # variables with two values
    cdef const int* order
    cdef const int* bucket_start    # the tables that are read at each depth
    cdef const int* scope_start     # a table's index is the bits at the depths of its scope
    cdef const int* scope
    cdef const int* offset
    cdef const double* table
    cdef double root

    cdef int* bit                   # the path: the value taken at each depth, and the bounds
    cdef double* bound              # of the path up to a depth
    cdef double* other              # of the value not taken; inf once it is dealt with
    cdef double* box

    def __init__(self, Model model not None, buckets):
        cdef int count = len(buckets.offset)
        self.model, self.size, self.buckets = model, model.n, buckets
        self.depths, self.root = len(buckets.order), buckets.root
        self.order = ints(buckets.order, self.depths)
        self.bucket_start = ints(buckets.bucket_start, self.depths + 1)
        self.scope_start = ints(buckets.scope_start, count + 1)
        self.offset = ints(buckets.offset, count)
        self.scope = ints(buckets.scope, self.scope_start[count])
        self.table = doubles(buckets.table, len(buckets.table))
        self.bit = self.arena.ints(self.depths)
        self.bound = self.arena.doubles(self.depths + 1)
        self.other = self.arena.doubles(self.depths)
        self.box = self.arena.doubles(1 + 2 * self.size)

    cdef void fix(self, const double* node, int depth) noexcept nogil:
        """Sets `box` to the part of the node in which the path holds above `depth`."""
        cdef int d, j
        memcpy(self.box, node, (1 + 2 * self.size) * sizeof(double))
        for d in range(depth):
            j = self.order[d]
            self.box[1 + j] = self.box[1 + self.size + j] = self.model.lower[j] + self.bit[d]

    cdef void choose(self, const double* box, int depth) noexcept nogil:
        """Takes the better value at `depth`, among those that `box` allows."""
        cdef double zero = self.bound[depth], one = zero
        cdef const double* entry
        cdef int t, p, index, j = self.order[depth]
        for t in range(self.bucket_start[depth], self.bucket_start[depth + 1]):
            index = 0
            for p in range(self.scope_start[t], self.scope_start[t + 1]):
                index = 2 * index + self.bit[self.scope[p]]
            entry = self.table + self.offset[t] + 2 * index
            zero += entry[0]
            one += entry[1]
        if box[1 + j] > self.model.lower[j]:
            zero = INFINITY
        if box[1 + self.size + j] == self.model.lower[j]:
            one = INFINITY
        self.bit[depth] = one < zero
        self.bound[depth + 1], self.other[depth] = min(zero, one), max(zero, one)

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef int d, depth = 0
        cdef long long steps = 0
        cdef bint alive
        self.bound[0] = self.root
        while True:
            alive = self.bound[depth] < worker.cutoff()
            if alive and (self.model.rows or depth == self.depths):
                self.fix(node, depth)
                alive = self.model.propagate(self.box + 1, self.box + 1 + self.size)
            if alive and depth < self.depths:
                self.choose(self.box if self.model.rows else node, depth)
                depth += 1
                continue
            if alive:
                worker.offer(self.box + 1)
            depth -= 1
            while depth >= 0 and self.other[depth] >= worker.cutoff():
                depth -= 1
            if depth < 0:
                return 0
            worker.nodes += 1
            steps += 1
            if (alive or steps % 64 == 0 or worker.nodes >= worker.node_stop) and worker.expired():
                break
            self.bit[depth] ^= 1
            self.bound[depth + 1], self.other[depth] = self.other[depth], INFINITY
            depth += 1
        for d in range(depth + 1):
            if self.other[d] < worker.cutoff():
                self.bit[d] ^= 1
                self.fix(node, d + 1)
                self.bit[d] ^= 1
                worker.push(self.box)[0] = max(node[0], self.other[d])
        return 0
