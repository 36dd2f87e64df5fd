# The minimax bounder with a pool of tangent planes, for any convex objective and rows. It needs no
# smoothness. The last rows of the simplex are the pool; the least recently used is replaced.

from subgrad._nlp.sample cimport Sample
from subgrad._oracle.oracle cimport Oracle
from subgrad._search.search cimport Worker
from subgrad._solvers.tree.minimax cimport MinimaxBounder


cdef class CuttingBounder(MinimaxBounder):
    cdef Oracle objective
    cdef bint curved            # the objective is not among the simplex's own rows
    cdef object arrays
    cdef const double* signs    # by nonlinear row: 1 if its upper side gives cuts, -1 if its
    cdef const unsigned char* affine    # lower side, 0 if neither; or both, if it is affine
    cdef Sample sample
    cdef double* anchor         # a point of the domain, the best so far in this node
    cdef bint anchored
    cdef double* row
    cdef double* used           # by row of the pool: when it was last active
    cdef double clock
    cdef int first              # row of the pool
    cdef unsigned long long random

    cdef int probe(self, const double* x, Worker worker) except -1 nogil
    cdef bint add(self, int i, double sign, double side) noexcept nogil
    cdef int cut(self) noexcept nogil
