# A problem as one thread sees it. Every incumbent is checked against it.

from subgrad._base.arena cimport Arena
from subgrad._expr.intervals cimport Intervals
from subgrad._oracle.oracle cimport Oracle
from subgrad.model.rules cimport Rules


cdef class Model:
    cdef Arena arena
    cdef object problem
    cdef list arrays                    # keeps the borrowed arrays alive
    cdef readonly int n
    cdef readonly bint pure             # all variables are integer
    cdef public Oracle objective
    cdef const double* lower
    cdef const double* upper
    cdef const unsigned char* integer

    cdef readonly int rows              # linear rows, in compressed sparse row form
    cdef const int* row_start
    cdef const int* column
    cdef const double* entry
    cdef const double* row_lower
    cdef const double* row_upper

    cdef Rules rules                    # counts and distinct variables, or None

    cdef public Oracle constraints      # all nonlinear rows, or None
    cdef readonly int curves            # their number
    cdef const double* curve_lower
    cdef const double* curve_upper
    cdef const double* curve_tolerance  # the most violation that each may ever have
    cdef double* curve_values
    cdef double* curve_scales           # the work space of `measure`
    cdef bint defined                   # false if `feasible` last failed with a row not finite
    cdef bint blurred                   # at a tie, an oracle may differ from the traced function
    cdef void** narrowing               # the `Intervals` of each block of rows that has any
    cdef int* narrowed                  # and the first row of that block
    cdef public int narrowers           # their number

    cdef bint in_box(self, const double* x) noexcept nogil      # bounds and integrality
    cdef bint in_rows(self, const double* x) noexcept nogil     # and the rules
    cdef int in_curves(self, const double* x, const double* values) except -1 nogil
    cdef int feasible(self, const double* x) except -1 nogil    # all three
    # Sets `curve_scales` to the size of each nonlinear row and of its changes around x.
    cdef int measure(self, const double* x, const double* values) except -1 nogil
    # About the violation accepted in nonlinear row i, where it has this value and gradient.
    cdef double room(self, int i, double value, const double* slope) noexcept nogil
    # Tightens a box's bounds by the rows and rules. False if no point of it is feasible.
    cdef bint propagate(self, double* lower, double* upper) noexcept nogil
