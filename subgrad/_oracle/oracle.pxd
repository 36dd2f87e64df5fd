# A function from n variables to m values, as the compiled code sees it: an objective (m = 1,
# already in the sense that is minimised) or a block of constraints. One thread uses an oracle.

from subgrad._base.arena cimport Arena


cdef class Oracle:
    cdef Arena arena
    cdef readonly int n, m
    cdef readonly bint has_hessian
    cdef readonly double noise      # relative error of a derivative; 0 unless by differences
    cdef public long long nfev, njev
    cdef object check               # if set, a slow oracle calls it now and then; raises `Halt`
    cdef double next_check

    # Writes m values, and the m-by-n Jacobian unless `jacobian` is NULL. Outside the domain a
    # value is infinite (NaN, too, for a constraint) and its derivatives mean nothing. At a kink
    # they are a subgradient, or not finite.
    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil
    # Writes the n-by-n Hessian of an objective that `has_hessian`.
    cdef int hessian(self, const double* x, double* out) except -1 nogil
    # Calls `check` if that is due.
    cdef int poll(self) except -1 nogil
