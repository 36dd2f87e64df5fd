# A bounded-variable dual simplex with steepest edge and long steps.
#
# The iterations only propose multipliers. A bound comes from `certify` alone, which reads the
# original rows.

from subgrad._lp.tableau cimport Tableau


cdef enum Outcome:
    SOLVED          # primal feasible
    CUT_OFF         # the tracked objective has reached the cutoff
    EMPTY           # no feasible point, certified
    OPEN            # solved, but with a variable at an artificial bound: `extend` it
    UNFINISHED      # the iterations are used up
    STUCK           # no usable pivot, and no certificate


cdef class Simplex(Tableau):
    cdef readonly long long iterations
    cdef public int epigraph    # the column that is the objective, or -1
    cdef unsigned char* loose   # by column: continuous
    cdef double* reduced        # from `certify`: reduced costs, each shrunk by its rounding
    cdef double* multipliers    # by row
    cdef double* rates          # the ratio test's candidates
    cdef double* ratios
    cdef int* candidates

    # Sets the bounds of the first `count` columns and makes the basis dual feasible. `final` says
    # that fixed variables will stay fixed, so that their columns may go.
    cdef void load(self, int count, const double* lower, const double* upper,
                   bint final) noexcept nogil
    cdef void settle(self, bint final) noexcept nogil
    cdef Outcome solve(self, double cutoff, int iterations) noexcept nogil
    cdef bint step(self, int row) noexcept nogil
    # Moves the artificial bounds further out. False if they are as far out as doubles allow.
    cdef bint extend(self) noexcept nogil
    # A lower bound by weak duality, in the caller's units.
    cdef double certify(self) noexcept nogil
    cdef bint refute(self, int row) noexcept nogil
    cdef double dual_value(self, double objective) noexcept nogil
    cdef void primal(self, int count, double* x) noexcept nogil
    # What the first dual step would gain if basic variable j had to move by `distance`.
    cdef double penalty(self, int j, double distance) noexcept nogil
