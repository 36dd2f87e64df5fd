# Bounds min q_0(x) subject to q_i(x) <= 0 on the lattice points of a box, for any quadratics
#
#     q_i(x) = x'R_i x / 2 + sum_j d_ij x_j^2 + c_i'x + e_i,      R_i positive semidefinite.
#
# In q_0 + sum_i y_i q_i, with y >= 0, a tangent plane takes the place of the part in R. What is
# left is separable, and is minimised exactly over the integers, whatever the signs in d. Every
# point and every y give a valid bound, so both are improved only for as long as that pays.

from subgrad._base.arena cimport Arena


cdef class Lagrangian:
    cdef Arena arena
    cdef object quadratics          # keeps the borrowed arrays alive
    cdef readonly int n, m          # variables; rows, which follow the objective in all arrays
    cdef int curved                 # only the first functions have an R
    cdef const double* matrices
    cdef const double* diagonals
    cdef const double* slopes
    cdef const double* constants
    cdef const double* sizes        # |terms| <= sizes @ (1, r, r^2) wherever all |x_j| <= r

    cdef double* matrix             # R, d, c and e of the sum
    cdef double* diagonal
    cdef double* slope
    cdef double constant
    cdef double error               # of a bound, by rounding
    cdef double* gradient           # R x + c
    cdef double* least              # the integer that minimises each separable term
    cdef double* violation          # of each row: the direction in which y moves
    cdef double* best               # the point and y of the best bound

    # Returns the bound, and narrows the box to where it is below `cutoff`. `hint` is a point
    # and y, or NaN, and is replaced by the best that were found.
    cdef double bound(self, double* lower, double* upper, double* hint,
                      double cutoff) noexcept nogil
    # After `bound`: the variable with the largest relaxation gap at x; -1 if none does.
    cdef int weakest(self, const double* lower, const double* upper,
                     const double* x) noexcept nogil
