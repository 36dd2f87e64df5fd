"""A bounder whose nodes are dealt with in Python, for bounds that come from a library."""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from subgrad.model.compiled cimport Model
from subgrad._search.search cimport Bounder, Worker
from subgrad._base.support cimport doubles

import numpy as np

cdef Py_ssize_t FRONTIER_DOUBLES = 2**23


cdef class ScriptedBounder(Bounder):
    """Boxes are over the integer variables, and are tightened by the linear rows first.

    `step(node)` returns the children, and the bound of what it could not decide (inf if nothing).
    """

    cdef object step
    cdef bytes reason
    cdef double* lower
    cdef double* upper

    def __init__(self, Model model not None, int hints, step, str reason):
        self.model, self.hints, self.step, self.reason = model, hints, step, reason.encode()
        self.size = sum([model.integer[j] for j in range(model.n)])
        self.frontier = min(20000, FRONTIER_DOUBLES // (1 + 2 * self.size))
        self.lower, self.upper = self.arena.doubles(model.n), self.arena.doubles(model.n)

    cdef bint tighten(self, double* node) noexcept nogil:
        cdef int j, k = 1
        for j in range(self.model.n):
            self.lower[j], self.upper[j] = self.model.lower[j], self.model.upper[j]
            if self.model.integer[j]:
                self.lower[j], self.upper[j] = node[k], node[k + self.size]
                k += 1
        if not self.model.propagate(self.lower, self.upper):
            return False
        k = 1
        for j in range(self.model.n):
            if self.model.integer[j]:
                node[k], node[k + self.size] = self.lower[j], self.upper[j]
                k += 1
        return True

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef double undecided
        if not self.tighten(node):
            return 0
        with gil:
            copy = np.empty(worker.width)
            memcpy(doubles(copy, worker.width), node, worker.width * sizeof(double))
            try:
                children, undecided = self.step(copy)
            finally:
                node[0] = copy[0]
            for child in children:
                worker.push(doubles(child, worker.width))
            if undecided < INFINITY:
                worker.abandon(undecided, self.reason)
        return 0
