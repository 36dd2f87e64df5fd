# A loss of a linear map with a ridge term, and its least value on a few columns:
#
#     constant + sum_i loss_i(u_i) + sum_j (ridge_j w_j + linear_j) w_j,
#     u = offset + sum_j w_j column_j.
#
# loss_i(u) is u^2, or weight_i log(1 + exp(u)). The first n columns are counted, and have a
# positive ridge. The `kept` columns after them are in every subset, and need none.

from subgrad._base.arena cimport Arena
from subgrad._oracle.oracle cimport Oracle


cdef class Loss:
    cdef object arrays              # keeps the borrowed arrays alive; threads share them
    cdef readonly int rows, n, kept
    cdef const double[:, :] matrix  # in any layout, since a copy may not fit into memory
    cdef const int* places          # column j is scale * matrix[:, places[j]]
    cdef const double* scale
    cdef const double* others       # the kept columns, one after the other
    cdef const double* offset
    cdef const double* weight       # NULL for squares
    cdef const double* ridge
    cdef const double* linear
    cdef double constant
    cdef double unit                # the relative rounding of a sum over the rows

    cdef void gather(self, int j, double* column) noexcept nogil
    # The sum of the losses at u, with their first and second derivatives.
    cdef double evaluate(self, const double* u, double* slope, double* bend) noexcept nogil
    # With these slopes, `constant` and the losses are at least the result + slope'(u - offset)
    # for every u. Adds the magnitude of the result's terms to `size`.
    cdef double intercept(self, const double* slope, double* size) noexcept nogil


# Newton's method on a few columns.
cdef class Fitter:
    cdef Arena arena
    cdef Loss loss
    cdef int count
    cdef double* columns
    cdef double* ridge
    cdef double* linear
    cdef double* w
    cdef double size                # the magnitude of the last value's terms
    cdef double* slope              # of the losses at the last point
    cdef double* bend
    cdef double* gradient           # by column, without the ridge
    cdef double* terms              # the magnitude of each gradient's terms
    cdef double* matrix
    cdef double* step
    cdef double* move
    cdef double* trial

    # Takes column j as one more, with a weight of 0.
    cdef void add(self, int j) noexcept nogil
    # The losses at u, and these columns' own terms at w + length * step.
    cdef double evaluate(self, const double* u, double length) noexcept nogil
    # Moves w, and u with it, to the minimum.
    cdef void minimize(self, double* u) noexcept nogil
    cdef bint differentiate(self) noexcept nogil
    # After `minimize`: the least that these columns add to the plane of `slope`; -inf if one
    # without a ridge is not flat.
    cdef double least_gain(self) noexcept nogil


cdef class LossOracle(Oracle):
    cdef Loss loss
    cdef Fitter fitter
    cdef int k
    cdef int* chosen
    cdef double* u
    cdef readonly double bound      # on the last subset, by weak duality
    cdef readonly bint settled      # whether that bound ties with its value
