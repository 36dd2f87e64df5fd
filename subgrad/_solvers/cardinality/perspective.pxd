# The perspective relaxation of a convex quadratic in at most k nonzero variables:
#
#     minimise  w'Pw - 2 b'w + constant + sum d_j w_j^2 / z_j   over z in a box, sum z <= k.
#
# A portfolio also has sum w = 1, excess'w >= 0, and w_j >= least_j >= 0 where z_j = 1.

from subgrad._solvers.cardinality.relaxation cimport Relaxation


cdef class PerspectiveRelaxation(Relaxation):
    cdef object arrays              # keeps the borrowed arrays alive
    cdef const double* P            # positive semidefinite
    cdef const double* b
    cdef const double* d
    cdef const double* excess       # mean return less the target
    cdef double constant
    cdef double* root               # sqrt(d_j)

    cdef double* sign               # the side of its floor on which it moves; 0 at rest
    cdef int* moving
    cdef int count                  # of moving variables
    cdef bint tight                 # whether excess'w = 0 is kept
    cdef int first, second          # places in `moving` of the variables that the rows determine

    cdef double value               # at w
    cdef double theta               # z_j = min(1, root_j |w_j| / theta) for a free variable
    cdef int shared                 # the sum of the z_j that are below 1
    cdef double* slope              # 2 (Pw - b)
    cdef double* gradient           # of the whole objective, for the moving variables
    cdef double budget_price, return_price

    cdef double* matrix             # the Newton system
    cdef double* step
    cdef double* work
    cdef int* places

    cdef bint start(self, const double* hint) noexcept nogil
    cdef void evaluate(self) noexcept nogil
    cdef void choose_pivots(self) noexcept nogil
    cdef void dualize(self) noexcept nogil
    cdef int enter(self) noexcept nogil
    cdef void newton(self) noexcept nogil
    cdef bint advance(self) noexcept nogil
