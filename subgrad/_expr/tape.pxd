# Formulas as straight-line code. Slots 0..n-1 hold the variables. Each later slot holds one
# operation on earlier slots, and the last m are sums: the outputs.

from subgrad._oracle.oracle cimport Oracle


cpdef enum Op:
    SUM         # parameter + sum of weight * operand
    TIMES
    DIVIDE
    MAXIMUM
    POW         # a ** b
    POWER       # a ** parameter
    RAISE       # parameter ** a, for a positive parameter
    ABS
    EXP
    LOG
    LOG10
    SIN
    COS
    TAN
    SINH
    COSH
    TANH
    ASIN
    ACOS
    ATAN
    ASINH
    ACOSH
    ATANH
    FLOOR


cdef class Tape(Oracle):
    cdef object arrays              # keeps the borrowed arrays alive
    cdef readonly int slots
    cdef const int* op
    cdef const int* start           # slot k's operands are operand[start[k]:start[k + 1]]
    cdef const int* operand
    cdef const double* weight       # of each operand of a sum
    cdef const double* parameter
    cdef const int* first           # for each output, the first operation that it depends on
    cdef const int* row_start       # the variables of each output, in compressed sparse rows
    cdef const int* column
    cdef const double* lower        # the sides of the outputs; NULL for an objective
    cdef const double* upper

    cdef double* result             # of each slot; NaN outside the domain
    cdef double* adjoint            # zero between sweeps
    cdef double* direction          # derivatives of `result` and `adjoint` along one variable
    cdef double* change

    cdef readonly bint extreme      # the last evaluation met an overflow or an underflow
    cdef double* saturated          # the outputs if such results are the nearest normal doubles

    cdef void forward(self, const double* x, bint saturate) noexcept nogil
    # Leaves the gradient of output i in the first n adjoints, which the caller zeroes again.
    cdef void reverse(self, int i) noexcept nogil
    # Makes each output NaN that an overflow or an underflow has changed.
    cdef void discard_spoilt(self, const double* x, double* values) noexcept nogil


# One operation other than a sum; b is its second operand or its parameter.
cpdef double apply(int op, double a, double b) noexcept nogil
