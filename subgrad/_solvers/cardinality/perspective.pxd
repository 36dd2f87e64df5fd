# The perspective relaxation of a convex quadratic in at most k nonzero variables:
#
#     minimise  w'Pw - 2 b'w + constant + sum d_j w_j^2 / z_j   over z in a box, sum z <= k.
#
# A portfolio also has sum w = 1, excess'w >= 0, and w_j >= least_j >= 0 where z_j = 1.

from subgrad._base.arena cimport Arena

cdef enum Kind:
    OUT, FREE, IN                   # z_j is 0, open, 1


cdef class PerspectiveRelaxation:
    cdef Arena arena
    cdef object arrays              # keeps the borrowed arrays alive
    cdef object check               # if set, a long solve calls it now and then; raises `Halt`
    cdef int n, k
    cdef bint portfolio
    cdef const double* P            # positive semidefinite
    cdef const double* b
    cdef const double* d
    cdef const double* excess       # mean return less the target
    cdef const double* least
    cdef double constant
    cdef double* root               # sqrt(d_j)
    cdef double* spread             # sqrt(P_jj + d_j), the scale of a variable's terms

    cdef int* kind
    cdef int wanted                 # k less the variables that are in
    cdef double* w
    cdef double* floor              # where w_j rests while it does not move
    cdef double* sign               # the side of its floor on which it moves; 0 at rest
    cdef int* moving
    cdef int count                  # of moving variables
    cdef bint tight                 # whether excess'w = 0 is kept
    cdef int first, second          # places in `moving` of the variables that the rows determine

    cdef double value               # at w
    cdef double magnitude           # sum of spread_j |w_j|
    cdef double theta               # z_j = min(1, root_j |w_j| / theta) for a free variable
    cdef int shared                 # the sum of the z_j that are below 1
    cdef double* slope              # 2 (Pw - b)
    cdef double* gradient           # of the whole objective, for the moving variables
    cdef double budget_price, return_price

    cdef double bound               # by weak duality, from w and the prices
    cdef double* cost               # what z_j = 1 adds to the bound
    cdef double last_in, first_out  # the costs on both sides of the `wanted` least

    cdef double* matrix             # the Newton system
    cdef double* step
    cdef double* work
    cdef int* places

    # Minimises over a box of z, from `hint` unless it is NULL or NaN. Stops early once `bound`
    # reaches the cutoff, or clearly cannot. Returns 0 if the box is infeasible.
    cdef int solve(self, const double* lower, const double* upper, const double* hint,
                   double cutoff) except -1 nogil
    cdef bint start(self, const double* hint) noexcept nogil
    cdef void evaluate(self) noexcept nogil
    cdef void choose_pivots(self) noexcept nogil
    cdef void dualize(self) noexcept nogil
    cdef int enter(self) noexcept nogil
    cdef void newton(self) noexcept nogil
    cdef bint advance(self) noexcept nogil
