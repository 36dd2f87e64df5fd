# The range of every slot of a tape over a box, and bound tightening from the outputs' sides.
#
# A range is computed by the tape's own operations on its ends. Rounding is monotone, so it holds
# every value that the tape can return, and a sum that is exactly 0 at a corner keeps its sign.

from subgrad._base.arena cimport Arena
from subgrad._expr.tape cimport Tape


cdef class Intervals:
    cdef Arena arena
    cdef Tape tape
    cdef object mask                    # keeps `integer` alive
    cdef const unsigned char* integer
    cdef double* low                    # of each slot, over the points in its domain
    cdef double* high
    cdef double* size                   # of each output: the magnitude of its terms

    # Both return False if no point of the box is left.
    cdef bint forward(self, const double* lower, const double* upper) noexcept nogil
    # After `forward`, and after the caller has cut the outputs' ranges: narrows all other slots.
    cdef bint backward(self) noexcept nogil
