# The steps of the sparse simplex. Solvers use it through `LinearProgram`.

from subgrad._lp.vertex cimport Vertex


cpdef enum Outcome:
    SOLVED
    CUT_OFF
    EMPTY           # `rho` holds the multipliers that show it
    UNFINISHED
    FAILED
    UNBOUNDED


cdef class SparseSimplex(Vertex):
    cdef int* candidates            # to enter; the first `passed` of them flip to their other bound
    cdef double* devex              # the primal simplex's weights
    cdef int passed, stalled
    cdef double usual_cost
    cdef bint primal                # the primal simplex has the turn
    cdef unsigned long long random
    # With `rough`, a solve may end on costs that are shifted a little. On a degenerate program that
    # saves most of the steps, and the certified bound is a little lower.
    cdef bint rough
    cdef double drift               # the largest shift

    # Sets the bounds of the columns for a solve.
    cdef void begin(self, const double* lower, const double* upper) noexcept nogil
    # Goes on from the last basis, until the value passes `cutoff` or the work reaches `stop`.
    cdef int iterate(self, double cutoff, double stop) except -1 nogil
    cdef int rebuild(self) except -1 nogil
    cdef void restore_costs(self) noexcept nogil

    cdef void shift(self, int v, double reduced) noexcept nogil
    cdef double perturbation(self, int v) noexcept nogil
    cdef bint place_nonbasic(self) noexcept nogil
    cdef int leaving(self) noexcept nogil
    cdef int entering(self, double sign, double excess) noexcept nogil
    cdef int check_pivot(self, int r, int q) noexcept nogil
    cdef int dual_step(self, int r) except -1 nogil
    cdef int improving(self) noexcept nogil
    cdef int primal_step(self, int q) except -1 nogil
    cdef int conclude(self, double cutoff) except -1 nogil
