# The range of every slot of a tape over a box, and bound tightening from the outputs' sides.
#
# A range is computed by the tape's own operations on its ends. Rounding is monotone, so it holds
# every value that the tape can return, and a sum that is exactly 0 at a corner keeps its sign.
#
# A traced graph stands for floating-point code that may round otherwise than the tape. Where that
# can decide a jump or the edge of a domain, the ranges are widened by the rounding. Such code also
# goes on after a pole or a NaN, as in exp(-1 / 0), and the ranges allow for that too.

from subgrad._base.arena cimport Arena
from subgrad._expr.tape cimport Tape


cdef class Intervals:
    cdef Arena arena
    cdef Tape tape
    cdef object arrays
    cdef const unsigned char* integer
    cdef const unsigned char* careful   # of each step: whether to widen it; NULL unless traced
    cdef double* low                    # of each slot, over the points in its domain
    cdef double* high
    cdef double* size                   # of each output: the magnitude of its terms
    cdef unsigned char* failures        # of each slot: how it may fail in the box
    cdef unsigned char* needed          # of each slot: a feasible point must give it a value
    cdef bint failed                    # some slot may fail in the last box
    cdef readonly bint absorbed         # and the code may go on after that

    # Both return False if no point of the box is left.
    cdef bint forward(self, const double* lower, const double* upper) noexcept nogil
    # After `forward`: sets the first outputs to their sides, each widened by its tolerance.
    cdef void require(self, int count, const double* lower, const double* upper,
                      const double* tolerance) noexcept nogil
    # After the outputs' ranges have been cut: narrows all other slots.
    cdef bint backward(self) noexcept nogil
