# Collects the small subtrees that a walk hands over, and finds out with the vector kernel which
# of them may hold a point. Single precision is allowed for by a larger radius.

from subgrad._base.arena cimport Arena
from subgrad._search.search cimport Worker
from subgrad._solvers.lattice.walk cimport Layers, Walk


cdef class Sieve:
    cdef Arena arena
    cdef Layers state
    cdef const Walk* walk
    cdef int depth              # layers; a root's children lie below this level
    cdef const double* reach    # |y_j| is at most reach_j (offset + the root of the distance)
    cdef double offset
    cdef double* largest        # scratch for those bounds
    cdef double* small          # for each level, the room at which a subtree is handed over
    cdef double* centres        # scratch
    cdef double radius          # the unit of the layers; no larger limit may be asked about
    cdef double margin          # rounding, relative to `radius`
    cdef int count              # roots taken in since the last `clear`
    cdef double* paths          # n a root: its y
    cdef double* distances
    cdef int* levels

    cdef int attach(self, const Walk* walk, const double* reach, double offset) except -1
    # Gets ready for this limit, while empty. False if single precision would not pay.
    cdef bint prepare(self, double limit) noexcept nogil
    # Takes in the node that the walk has just reported. 1 if there is no room for another.
    cdef int take(self, Worker worker) except -1 nogil
    # Finishes all subtrees, which sets `state.reached`.
    cdef int drain(self, Worker worker) except -1 nogil
    cdef void clear(self) noexcept nogil
