# The nonlinear terms of an extended form. Each says that its result is a function of its
# arguments. That holds with equality at the points that matter, so bounds pass both ways; the
# term's `sense` only says which side a relaxed point must meet in order to be feasible.
#
# The result and each argument is a `Slot`: an affine function of one column.

from libc.math cimport INFINITY

from subgrad._base.arena cimport Arena
from subgrad._expr.operators cimport Range


cpdef enum Kind:
    UNARY           # op(a)
    BINARY          # op(a, b)
    PERSPECTIVE     # b op(a / b) with b >= 0, where op is convex on the side of the sense
    SUPPORTED       # an oracle whose tangents hold on the sides of the sense
    OPAQUE          # a tape of which only the intervals are known


cpdef enum Sense:
    ABOVE = 1       # the result must be at least the function
    BELOW = 2


cpdef enum Role:
    # The flags of a column.
    WHOLE = 1       # it takes whole values
    INTEGER = 2     # and has to be branched on until it does
    SPATIAL = 4     # a nonconvex term needs it branched on


cdef struct Slot:
    int column      # -1 for a constant
    double scale, shift
    double error    # the true value is within this of scale * column + shift
    double anchor   # a value at which the term is well behaved


cdef struct Term:
    int kind, op, sense
    bint convex     # planes alone enforce its sense
    int count       # of arguments
    int output      # of the oracle
    double parameter
    double work     # of an evaluation
    Slot* slot      # the result, then the arguments
    void* rule      # an `Operator`, or the `Evaluator` of an oracle


cdef class TermTable:
    cdef Arena arena
    cdef list rules
    cdef readonly int count
    cdef int widest, slots          # the most arguments of a term; the number of slots
    cdef Term* term
    cdef Slot* slot                 # those of the first form's columns, then those of the terms
    cdef const unsigned char* role
    cdef object roles
    cdef Range* ranges              # work space of `forward` and `backward`, for each slot

    # The function's value, which is not finite outside its domain. `slopes` may be NULL.
    cdef int evaluate(self, int t, const double* arguments, double* value,
                      double* slopes) except -1 nogil
    # Sets ranges[0] to what the function can be in a box.
    cdef void forward(self, int t, const double* lower, const double* upper) noexcept nogil
    # After that: narrows the other ranges to where it lies in `result`. False if it never does.
    cdef bint backward(self, int t, Range result) noexcept nogil
    # The range of a unary term's argument within the operator's domain.
    cdef Range within_domain(self, int t, const double* lower, const double* upper) noexcept nogil
    # How far an argument may be from where a jump seems to put it, through rounding.
    cdef double blur(self, int t) noexcept nogil


cdef inline bint is_short(double x) noexcept nogil:
    """Whether x has so few digits that sums and products of a few such numbers are exact."""
    return -1e6 < x < 1e6 and <double><long long>(64 * x) == 64 * x


cdef inline double value_of(const Slot* slot, const double* z) noexcept nogil:
    return slot.shift if slot.column < 0 else slot.scale * z[slot.column] + slot.shift


cdef inline double moved(const Slot* slot, double x, double way) noexcept nogil:
    """The slot's value where its column is x, rounded up if `way` is 1 and down if it is -1."""
    cdef double term = slot.scale * x, error = slot.error
    if not (x == 0 or (is_short(slot.scale) and is_short(x) and is_short(slot.shift))):
        error += 4e-16 * (abs(term) + abs(slot.shift))
    if abs(term) < 1e300:
        return term + slot.shift + way * error
    # An overflow says only that the value is large.
    return way * INFINITY if way * term > 0 else -way * 1e299


cdef inline Range range_of(const Slot* slot, const double* lower,
                           const double* upper) noexcept nogil:
    if slot.column < 0:
        return Range(slot.shift - slot.error, slot.shift + slot.error)
    if slot.scale > 0:
        return Range(moved(slot, lower[slot.column], -1), moved(slot, upper[slot.column], 1))
    return Range(moved(slot, upper[slot.column], -1), moved(slot, lower[slot.column], 1))


cdef inline double column_at(const Slot* slot, double value, double way) noexcept nogil:
    """The inverse of `moved`; `way` is the side to which the slot's value is rounded."""
    cdef double x = (value - slot.shift) / slot.scale, error = slot.error
    if not (is_short(x) and is_short(slot.scale) and is_short(slot.shift) and is_short(value)):
        error += 8e-16 * (abs(value) + abs(slot.shift))
    if abs(value) < 1e300 and abs(x) < 1e300:
        return x + way * error / slot.scale
    if value != value or (way * value > 0 and abs(value) >= 1e300):
        return x * INFINITY
    return x if way * value > 0 else min(max(x, -1e100), 1e100) * 0.5


cdef inline Range column_range(const Slot* slot, Range r) noexcept nogil:
    """Holds the values of the column at which the slot is in r."""
    if slot.scale > 0:
        return Range(column_at(slot, r.low, -1), column_at(slot, r.high, 1))
    return Range(column_at(slot, r.high, 1), column_at(slot, r.low, -1))
