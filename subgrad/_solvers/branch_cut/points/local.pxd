# The local solver of the global search: successive linear programs with move limits.
#
# Each term is replaced by its tangent, with a penalty on leaving it. A column's move limit is
# halved whenever the column turns round, so the error of the tangents falls with its square.

from subgrad._base.arena cimport Arena
from subgrad._lp.program cimport LinearProgram
from subgrad._solvers.branch_cut.relaxation cimport LinearRelaxation


cdef class LocalSolver:
    cdef Arena arena
    cdef LinearRelaxation relaxation
    cdef LinearProgram program      # the form's rows and one for each term, with two penalties each
    cdef int n, first               # the form's columns and rows
    cdef double* z
    cdef double* lower              # the box of a solve, which the caller may narrow after `reset`
    cdef double* upper
    cdef double* limits             # that box within the move limits
    cdef double* radius             # 0 for a column that is no argument
    cdef double* step
    cdef double* cost
    cdef double* scratch
    cdef double* dense
    cdef double usual_cost, value

    # Starts at a point, in the root's box.
    cdef void reset(self, const double* z) noexcept nogil
    # Returns whether z ends about feasible. With `final`, the integers must be fixed: it then works
    # to full accuracy, and offers its points.
    cdef int solve(self, bint final) except -1 nogil
    # Rounds the integers of z, and solves for the rest.
    cdef int polish(self, const double* z) except -1 nogil
    # Solves with the integers free, and fixes them a few at a time.
    cdef int dive(self, const double* z, double work) except -1 nogil
