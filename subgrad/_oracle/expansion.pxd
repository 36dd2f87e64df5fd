# A quadratic objective, expanded about a centre in plain arithmetic. That is many times faster
# than the objective's own oracle, and near the centre as accurate.

from subgrad._oracle.oracle cimport Oracle


cdef class Expansion(Oracle):
    cdef Oracle exact
    cdef object arrays
    cdef const double* Q
    cdef const double* root     # |Q[j, k]| <= root[j] root[k]
    cdef bint gram              # the objective is a sum of squares, and Q has been rounded
    cdef double* centre
    cdef double* gradient
    cdef double* step
    cdef double value
    cdef bint centred           # if cleared, the next point becomes the centre

    # The rounding error of the value at x; those of the gradient are written to `errors`.
    cdef double rounding(self, const double* x, double* errors) noexcept nogil
