# Formulas as straight-line code. Steps 0..n-1 are the variables. Each later step is one operation
# on earlier ones, and the last m are sums: the outputs.
#
# A step has one slot for its result, or a run of slots if that is an array. The operands of an
# elementwise step are runs of the same length, and are given by their first slots.

from subgrad._expr.array_steps cimport ArrayStep, Terms
from subgrad._expr.operators cimport Op, Operator
from subgrad._oracle.oracle cimport Oracle


cdef class Tape(Oracle):
    cdef readonly object code
    cdef object arrays              # keeps the borrowed arrays and the rules alive
    cdef readonly int steps, slots
    cdef const int* op
    cdef const int* base            # step k has the slots base[k]:base[k + 1]
    cdef const int* start           # and the operands operand[start[k]:start[k + 1]]
    cdef const int* operand
    cdef const double* weight       # of each operand of a sum
    cdef const double* parameter
    cdef void** rule                # of each step: its `Operator`, its `ArrayStep`, or NULL
    cdef const int* first           # for each output, the first operation that it depends on
    cdef int* last                  # and the last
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

    # Entry i of a step that is a sum or a linear map.
    cdef inline Terms terms(self, int k, int i) noexcept nogil:
        if self.op[k] == Op.LINEAR:
            return (<ArrayStep>self.rule[k]).terms(i)
        return Terms(self.parameter[k], self.start[k + 1] - self.start[k], i,
                     self.weight + self.start[k], self.operand + self.start[k])
