# Operations on whole arrays: a linear map, the maximum and log-sum-exp of each row of a matrix, and
# the inverse and log-determinant of a square one.
# Each works on the slots of one tape, and may keep what it computed last.

from subgrad._base.arena cimport Arena


ctypedef struct Terms:
    # constant + the sum of weight[p] times the slot slot[p] + shift, for p below count
    double constant
    int count, shift
    const double* weight
    const int* slot


cdef class ArrayStep:
    cdef Arena arena
    cdef object arrays          # keeps the borrowed arrays alive
    cdef int size               # entries of the result
    cdef const int* slot        # the slots that it reads
    cdef int width              # their number

    # Without `constant`, a linear map leaves out its offset.
    cdef void forward(self, const double* slots, double* out, bint constant) noexcept nogil
    # After `forward`: adds the seeds times the derivatives to the operands' adjoints.
    cdef void reverse(self, const double* seed, double* adjoints) noexcept nogil
    # Entry i of a linear map.
    cdef Terms terms(self, int i) noexcept nogil
    # After `forward` of any other step: a bound on the rounding in each of its results.
    cdef double rounding(self) noexcept nogil
