"""Bounders for formulas of bounded integers. Neither needs convexity."""

cimport numpy as cnp
from libc.math cimport INFINITY, floor, isfinite, isinf
from libc.string cimport memcpy

from subgrad.core.intervals cimport Intervals
from subgrad.core.model cimport Model
from subgrad.core.search cimport Bounder, Worker
from subgrad.core.support cimport Sum, add_product, doubles, ints
from subgrad.core.tape cimport Tape

from subgrad.model import tolerances

cnp.import_array()

cdef double ROUNDING = tolerances.ROUNDING


cdef class IntervalBounder(Bounder):
    """Narrows a box by interval arithmetic, with the cutoff as one more row, and halves it.

    The outputs of `tape` are the model's nonlinear rows and then the objective that is minimised.
    """

    cdef Tape tape
    cdef Intervals intervals
    cdef double* point

    def __init__(self, Model model not None, Tape tape not None, integer):
        if tape.m != model.curves + 1 or tape.n != model.n:
            raise ValueError("the tape does not belong to the model")
        self.model, self.size, self.tape = model, model.n, tape
        self.intervals = Intervals(tape, integer)
        self.point = self.arena.doubles(model.n)
        self.frontier = 1024

    cdef double least(self, const double* lower, const double* upper) noexcept nogil:
        """A bound on the objective, summed as its oracle sums, so that a tie is pruned."""
        cdef int k = self.tape.slots - 1, j, p
        cdef Sum total = Sum(self.tape.parameter[k], 0.0)
        cdef double w, end
        if not self.intervals.forward(lower, upper):
            return INFINITY
        for p in range(self.tape.start[k], self.tape.start[k + 1]):
            j, w = self.tape.operand[p], self.tape.weight[p]
            end = self.intervals.low[j] if w > 0 else self.intervals.high[j]
            add_product(&total, w, end)
        return total.high + total.low if isfinite(total.low) else self.intervals.low[k]

    cdef bint narrow(self, double* node, double cutoff) noexcept nogil:
        cdef double* lower = node + 1
        cdef double* upper = lower + self.size
        cdef double* low = self.intervals.low
        cdef double* high = self.intervals.high
        cdef int i, j, k, _sweep, outputs = self.tape.slots - self.tape.m
        cdef double slack
        cdef bint halved
        for _sweep in range(4):
            if not self.model.propagate(lower, upper):
                return False
            node[0] = max(node[0], self.least(lower, upper))
            if node[0] >= cutoff:
                return False
            for i in range(self.model.curves):
                k = outputs + i
                slack = self.model.curve_tolerance[i]
                if not isinf(self.intervals.size[i]):
                    slack += ROUNDING * self.intervals.size[i]
                low[k] = self.model.curve_lower[i] - slack
                high[k] = self.model.curve_upper[i] + slack
            low[self.tape.slots - 1], high[self.tape.slots - 1] = -INFINITY, cutoff
            if not self.intervals.backward():
                return False
            halved = False
            for j in range(self.size):
                halved |= 2 * (high[j] - low[j]) < upper[j] - lower[j]
                lower[j], upper[j] = low[j] + 0.0, high[j] + 0.0
            if not halved:
                break
        return True

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef double* lower = node + 1
        cdef double* upper = lower + self.size
        cdef double split, down, up, kept
        cdef int j, widest = 0
        if not self.narrow(node, worker.cutoff()):
            return 0
        for j in range(self.size):
            self.point[j] = floor(0.5 * (lower[j] + upper[j]))
            if upper[j] - lower[j] > upper[widest] - lower[widest]:
                widest = j
        if lower[widest] == upper[widest]:
            self.tape.forward(lower)
            if not worker.offer(lower) and self.tape.overflowed() and self.undecided():
                worker.abandon(node[0], "a value is too large for a double")
            return 0
        worker.offer(self.point)
        split, kept = self.point[widest], upper[widest]
        upper[widest] = split
        down = self.least(lower, upper)
        upper[widest], kept = kept, lower[widest]
        lower[widest] = split + 1
        up = self.least(lower, upper)
        lower[widest] = kept
        return worker.branch(node, widest, split, down, up, up < down)

    cdef bint undecided(self) noexcept nogil:
        """Whether an overflow has left a row without a value, or the objective at -inf."""
        cdef int k
        for k in range(self.tape.slots - self.tape.m, self.tape.slots):
            if self.tape.result[k] != self.tape.result[k]:
                return True
        return self.tape.result[self.tape.slots - 1] == -INFINITY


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
