# The continuous solves behind a lifted plane, one for each variable.
#
# S is the part of the box where the excess is not positive; `faces.pxd` has the other terms.

from subgrad._base.arena cimport Arena
from subgrad._oracle.oracle cimport Oracle
from subgrad._solvers.paper.faces cimport FaceTest


cdef class Lifter(FaceTest):
    cdef Arena arena
    cdef Oracle oracle
    cdef object check               # called now and then; raises `Halt`
    cdef double next_check
    cdef double tolerance           # of a solve, relative to the slope of the excess along t

    cdef double* here               # the tangent at the current point
    cdef double* B                  # the Hessian there, or its BFGS estimate
    cdef double* y                  # the minimiser of the quadratic model of the excess
    cdef double* r                  # the model's gradient at y
    cdef double* work               # two vectors
    cdef double* factor             # Cholesky factor of B on the variables inside their bounds
    cdef int* inside                # those variables

    cdef int poll(self) except -1 nogil
    cdef void move(self, int j, double to) noexcept nogil
    cdef bint sweep(self) noexcept nogil
    cdef void newton_step(self) noexcept nogil
    cdef double minimise_model(self, double t) except? -1 nogil
    cdef int plan(self, bint extreme) except -1 nogil
    cdef void update_bfgs(self, const double* trial) noexcept nogil
    cdef bint converged(self, bint extreme) noexcept nogil
    cdef int descend(self, bint extreme, int calls, double* seen) except -1 nogil
