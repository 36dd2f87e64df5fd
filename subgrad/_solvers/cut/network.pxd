# The edges of a signed graph by vertex, and sets of vertices whose signs are tied to each other.

from subgrad._base.arena cimport Arena


# All threads share one, and none changes it.
cdef class Adjacency:
    cdef Arena arena
    cdef object arrays
    cdef readonly int n, m
    cdef const int* end         # of edge e: 2e and 2e + 1
    cdef const double* J
    cdef int* start             # the edges at a vertex, and their far ends, in compressed rows
    cdef int* edge
    cdef int* far


cdef class Forest:
    cdef Arena arena
    cdef int n, trees
    cdef int* parent            # at a root, minus the size of its tree
    cdef unsigned char* odd     # whether a vertex and its parent differ

    cdef void clear(self) noexcept nogil
    # The root of v, times 2, plus 1 if v differs from it.
    cdef int find(self, int v) noexcept nogil
    # Ties a to b. False if they are already tied the other way.
    cdef bint join(self, int a, int b, bint differ) noexcept nogil
