# Enumerates the signs y with proved + |Ry|^2 below the cutoff, from the last column of R back.
#
# A node is a cost and a word of signs, and a kernel expands a batch of nodes of one level at once.
# The levels are visited depth first, so each holds at most three batches.

from libc.stdint cimport uint64_t

from subgrad._base.arena cimport Arena
from subgrad._search.search cimport Worker
from subgrad._solvers.binary.cube cimport Face, Level
from subgrad._solvers.binary.dual_form cimport DualForm


cdef class SignTree:
    cdef Arena arena
    cdef Face face
    cdef DualForm form
    cdef Level* levels      # level k holds nodes with k signs besides the last
    cdef int ready          # levels whose tables are filled in
    cdef double blur        # bounds the error of |Ry| in single precision
    cdef double unit        # of the residuals; it keeps them within the range of a float
    cdef long long ties     # leaves whose value was that of the pool's worst point
    cdef uint64_t random
    cdef double* y          # a leaf
    cdef double* field

    # To be called after each `DualForm.factor`.
    cdef void prepare(self, double cutoff) noexcept nogil
    cdef float radius(self, double cutoff) noexcept nogil
    cdef void fill_table(self, int depth) noexcept nogil
    cdef void reset(self) noexcept nogil
    # The work of `explore`, in nodes, from a sample of each level. It stops counting at `limit`.
    cdef double estimate(self, double cutoff, double limit) noexcept nogil
    # Offers every point below both the cutoff and `ceiling`. Returns 0 if the work exceeds `limit`.
    cdef int explore(self, double ceiling, double limit, Worker worker) except -1 nogil
    cdef int offer(self, int leaf, Worker worker) except -1 nogil
