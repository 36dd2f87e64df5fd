# Finds violated odd-cycle inequalities. With z_e = 1 where the ends of edge e differ, every cycle
# has an even number of such edges. So for any odd set F of its edges, the sum of 1 - z_e over F
# and of z_e over the others is at least 1.

from subgrad._base.arena cimport Arena
from subgrad._lp.program cimport LinearProgram
from subgrad._solvers.cut.network cimport Adjacency


cdef struct Reached:
    float distance
    int state


# A state is twice a vertex, plus the parity of the edges of F on the way to it.
cdef class CycleFinder:
    cdef Arena arena
    cdef Adjacency graph
    cdef float* length          # of the entries of the graph's rows: outside F, then in F
    cdef float* distance        # of each state
    cdef int* seen              # the search that set it
    cdef int* before            # the state before it, and the edge between them
    cdef int* arrival
    cdef int searches
    cdef Reached* heap
    cdef int count
    cdef unsigned char* cleared  # of each vertex: whether it is known to lie on no violated cycle
    cdef int* walk              # the states of a closed walk, and its edges
    cdef int* edges
    cdef int* position          # of a vertex in the walk, plus 1
    cdef double* entries
    cdef unsigned long long* keys   # a hash set of this round's cuts
    cdef int slots
    cdef int source             # where the last round ended
    cdef double work, toll

    # Adds cuts that the program's point violates, for about `work` nanoseconds. Returns how many.
    cdef int separate(self, LinearProgram program, double toll, double work) except -1 nogil
    cdef int search(self, int source, LinearProgram program) except -1 nogil
    cdef int close(self, int state, int edge, int other, LinearProgram program) except -1 nogil
    cdef void push(self, float distance, int state) noexcept nogil
    cdef Reached pop(self) noexcept nogil
