# Branch and bound on the dual simplex, for an objective that is made of planes.

from subgrad._lp.simplex cimport Simplex
from subgrad._search.search cimport Worker
from subgrad._solvers.tree.relaxed cimport RelaxedBounder, SHARED_HINTS


cdef enum:
    # Hints: which saved basis is the parent's, and the branch that led here.
    TICKET = <int>SHARED_HINTS
    BRANCHED        # the variable
    BRANCHED_AT     # its value in the parent
    PARENT          # the parent's relaxed optimum
    MINIMAX_HINTS


cdef enum Verdict:
    DONE            # pruned, or settled
    READY           # `point` is the relaxation's solution
    UNBOUNDED         # the relaxation seems unbounded
    FAILED          # `point` means little


cdef class MinimaxBounder(RelaxedBounder):
    cdef readonly Simplex lp
    cdef object history         # keeps `gains` alive
    cdef double* gains          # pseudo-costs: for each variable and side, a sum and a count
    cdef double* tickets        # of the bases in the simplex's slots
    cdef double ticket          # the newest; the simplex holds that basis while `fresh`
    cdef bint fresh
    cdef double best            # the best value found in this node

    # Solves the linear program and raises the node's bound.
    cdef int optimise(self, double* node, Worker worker, bint extend) except -1 nogil
    cdef int relax(self, double* node, Worker worker) except -1 nogil
    cdef int try_point(self, Worker worker) except -1 nogil
    cdef void learn(self, int j, double distance, double gain) noexcept nogil
    cdef int choose(self, const double* node, bint* up_first) noexcept nogil
