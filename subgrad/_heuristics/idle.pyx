"""The search of a problem that is too large for any bound but the first."""

from subgrad._heuristics.escort cimport Heuristic
from subgrad._search.search cimport Bounder, Worker
from subgrad.model.compiled cimport Model


cdef class IdleBounder(Bounder):
    """Spends all its time on a heuristic, and hands each node back until the bound prunes it.

    Each node stands for the whole problem. Its box only counts the threads that it is to occupy.
    """

    cdef Heuristic heuristic

    def __init__(self, Model model not None, Heuristic heuristic not None):
        self.model, self.heuristic, self.size = model, heuristic, 1

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        if node[1] < node[2]:
            return worker.branch(node, 0, node[1], node[0], node[0], True)
        self.heuristic.advance(worker)
        worker.push(node)
        return 0
