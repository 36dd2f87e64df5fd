# The continuous solves behind a lifted plane, one for each variable.
#
# The plane is g(x) = value + slope'(x - point), the excess is f - g, and S is the part of the box
# where the excess is not positive. A solve looks along t = direction (x_i - point_i).
# A tangent is a flat row of doubles:
#
#     f(x) | x[n] | gradient[n]

from subgrad._base.arena cimport Arena
from subgrad._oracle.oracle cimport Oracle


cdef class Lifter:
    cdef Arena arena
    cdef Oracle oracle
    cdef object check               # called now and then; raises `Halt`
    cdef double next_check
    cdef object box                 # keeps the bounds alive
    cdef const double* lower
    cdef const double* upper
    cdef int n, width               # variables; doubles in a tangent
    cdef bint quadratic             # the Hessian that a solve is given is exact everywhere
    cdef double terms               # size of the terms that cancel inside the oracle

    cdef double value               # the plane of this solve
    cdef const double* point
    cdef const double* slope
    cdef int i                      # its variable
    cdef double direction           # +1 or -1

    cdef double* here               # the tangent at the current point
    cdef double* B                  # the Hessian there, or its BFGS estimate
    cdef double* y                  # the minimiser of the quadratic model of the excess
    cdef double* r                  # the model's gradient at y
    cdef double* work               # two vectors
    cdef double* factor             # Cholesky factor of B on the variables inside their bounds
    cdef int* inside                # those variables

    cdef double excess(self, const double* tangent) noexcept nogil
    cdef double margin(self, const double* tangent) noexcept nogil      # the face test
    cdef void move(self, int j, double to) noexcept nogil
    cdef bint sweep(self) noexcept nogil
    cdef void newton_step(self) noexcept nogil
    cdef double minimise_model(self, double t) except? -1 nogil
    cdef int plan(self, bint extreme) except -1 nogil
    cdef void update_bfgs(self, const double* trial) noexcept nogil
    cdef bint converged(self, bint extreme, double tolerance) noexcept nogil
    cdef int descend(self, bint extreme, double tolerance, int calls, double* seen) except -1 nogil
