"""The bounder that assumes nothing: it visits every point of a bounded lattice."""

from libc.math cimport floor

from subgrad._search.search cimport Bounder, Worker
from subgrad.model.compiled cimport Model


cdef class ExhaustiveBounder(Bounder):
    def __init__(self, Model model not None):
        self.model, self.size = model, model.n

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef double* lower = node + 1
        cdef double* upper = lower + self.size
        cdef int j
        if not self.model.propagate(lower, upper):
            return 0
        for j in range(self.size):
            if lower[j] < upper[j]:
                return worker.branch(
                    node, j, floor(0.5 * (lower[j] + upper[j])), node[0], node[0], False
                )
        worker.decide(lower, node[0])
        return 0
