"""A bounder for any formulas of bounded integers. It needs no convexity."""

from libc.math cimport INFINITY, floor, isfinite

from subgrad._base.support cimport Sum, add_product
from subgrad._expr.intervals cimport Intervals
from subgrad._expr.tape cimport Tape
from subgrad._search.search cimport Bounder, Worker
from subgrad._solvers.spatial.lagrangian cimport Lagrangian
from subgrad.model.compiled cimport Model


cdef class IntervalBounder(Bounder):
    """Narrows a box by interval arithmetic, with the cutoff as one more row, and halves it.

    The outputs of `tape` are the model's nonlinear rows and then the objective that is minimised.
    Given `quadratics`, their `Lagrangian` narrows the box further, and says where to split it.
    """

    cdef Tape tape
    cdef Intervals intervals
    cdef Lagrangian lagrangian
    cdef double* point

    def __init__(self, Model model not None, Tape tape not None, integer, quadratics=None):
        if tape.m != model.curves + 1 or tape.n != model.n:
            raise ValueError("the tape does not belong to the model")
        self.model, self.size, self.tape = model, model.n, tape
        self.intervals = Intervals(tape, integer)
        model.narrowers = 0     # this bounder narrows by all rows itself
        self.point = self.arena.doubles(model.n)
        self.frontier = 1024
        if quadratics is not None:
            self.lagrangian = Lagrangian(quadratics)
            self.hints = model.n + self.lagrangian.m

    cdef double least(self, const double* lower, const double* upper) noexcept nogil:
        """A bound on the objective, summed as its oracle sums, so that a tie is pruned."""
        cdef int k = self.tape.steps - 1, j, p
        cdef Sum total = Sum(self.tape.parameter[k], 0.0)
        cdef double w, end
        if not self.intervals.forward(lower, upper):
            return INFINITY
        for p in range(self.tape.start[k], self.tape.start[k + 1]):
            j, w = self.tape.operand[p], self.tape.weight[p]
            end = self.intervals.low[j] if w > 0 else self.intervals.high[j]
            add_product(&total, w, end)
        if not isfinite(total.low):
            return self.intervals.low[self.tape.slots - 1]
        return total.high + total.low

    cdef bint narrow(self, double* node, double cutoff) noexcept nogil:
        cdef double* lower = node + 1
        cdef double* upper = lower + self.size
        cdef double* low = self.intervals.low
        cdef double* high = self.intervals.high
        cdef int j, _sweep
        cdef bint halved
        for _sweep in range(4):
            if not self.model.propagate(lower, upper):
                return False
            node[0] = max(node[0], self.least(lower, upper))
            if node[0] >= cutoff:
                return False
            self.intervals.require(self.model.curves, self.model.curve_lower,
                                   self.model.curve_upper, self.model.curve_tolerance)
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

    cdef bint relax(self, double* node, double cutoff) noexcept nogil:
        """Applies the Lagrangian. False if no point of the node is left."""
        cdef int k = self.tape.slots - 1
        cdef double* lower = node + 1
        cdef double bound
        if not self.intervals.forward(lower, lower + self.size):
            return False
        # A bound above all of the objective's values shows that the box has no feasible point.
        cutoff = min(cutoff, self.intervals.high[k] + 1e-3 * self.intervals.size[self.tape.m - 1]
                     + 1e-300)
        bound = self.lagrangian.bound(lower, lower + self.size, lower + 2 * self.size, cutoff)
        node[0] = max(node[0], bound)
        return bound < cutoff

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef double* lower = node + 1
        cdef double* upper = lower + self.size
        cdef double* relaxed = upper + self.size
        cdef double split, down, up, kept
        cdef int j, chosen = 0
        if not self.narrow(node, worker.cutoff()):
            return 0
        if self.hints and not self.relax(node, worker.cutoff()):
            return 0
        for j in range(self.size):
            self.point[j] = floor(0.5 * (lower[j] + upper[j]))
            if self.hints:
                self.point[j] = min(max(floor(relaxed[j] + 0.5), lower[j]), upper[j])
            if upper[j] - lower[j] > upper[chosen] - lower[chosen]:
                chosen = j
        if lower[chosen] == upper[chosen]:
            if not self.model.blurred:
                return worker.decide(lower, node[0])
            # The ranges at the point itself allow for either side of a tie.
            return worker.defer(lower, node[0]) if self.narrow(node, worker.cutoff()) else 0
        worker.offer(self.point)
        split = floor(0.5 * (lower[chosen] + upper[chosen]))
        if self.hints:
            j = self.lagrangian.weakest(lower, upper, relaxed)
            if j >= 0:
                chosen, split = j, min(max(floor(relaxed[j]), lower[j]), upper[j] - 1)
            return worker.branch(node, chosen, split, node[0], node[0], self.point[chosen] > split)
        kept, upper[chosen] = upper[chosen], split
        down = self.least(lower, upper)
        upper[chosen], kept = kept, lower[chosen]
        lower[chosen] = split + 1
        up = self.least(lower, upper)
        lower[chosen] = kept
        return worker.branch(node, chosen, split, down, up, up < down)
