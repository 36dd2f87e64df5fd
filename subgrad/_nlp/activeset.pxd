# A dual active-set method (Goldfarb and Idnani) for the step p from a centre:
#
#     minimise g'p + p'Hp / 2    subject to    low <= (p, Ap) <= high
#
# Quantity k is p[k] if k < n, and row k - n otherwise. Each is either active, with its value
# given, or inactive, with a multiplier of zero. One symmetric matrix S maps the given halves to
# the others, and changing a quantity's state is one sweep of it, so that the active set and
# updates of H carry over from node to node. y[k] > 0 belongs to the low side.
# Nothing here is trusted: the multipliers only enter a bound by weak duality.

from subgrad._base.arena cimport Arena


cdef enum Answer:
    FOUND
    NO_STEP         # the constraints seem to conflict, and `y` is the ray that shows it
    NOT_YET         # call `iterate` again
    LOST            # numerical trouble


cdef class ActiveSet:
    cdef Arena arena
    cdef int n, size, stride    # variables; quantities; the latter, padded
    cdef double* H              # n vectors of `stride`; positive definite
    cdef double* A              # by rows of n
    cdef double* S
    cdef double* low
    cdef double* high
    cdef double* tolerance
    cdef double* value
    cdef double* y
    cdef double* nominal        # the order of S[k, k] for an independent inactive quantity
    cdef double* z
    cdef double* given
    cdef int* side              # -1 or 1 if active at low or high, else 0
    cdef int age                # sweeps since S was computed from H and A
    cdef int budget             # sweeps left in this solve

    cdef void sweep(self, int k, int side) noexcept nogil
    cdef void rebuild(self) noexcept nogil
    cdef void update(self, double a, const double* u) noexcept nogil    # H += a u u'
    cdef void drive(self, int k, double step) noexcept nogil
    cdef bint release(self, int k) noexcept nogil
    cdef void start(self, const double* g) noexcept nogil
    cdef Answer iterate(self, int sweeps) noexcept nogil

    cdef inline double* vector(self, Py_ssize_t k) noexcept nogil:
        return self.S + k * self.stride
