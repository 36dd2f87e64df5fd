# The objective and the nonlinear rows, linearised at one point. Row 0 is the objective.

from subgrad._base.arena cimport Arena
from subgrad._oracle.oracle cimport Oracle
from subgrad.model.compiled cimport Model


cdef class Sample:
    cdef Arena arena
    cdef int n, rows
    cdef double* x              # followed by `values` and `slopes`, in one block
    cdef double* values
    cdef double* slopes         # by rows
    cdef bint finite            # all values are: x is in the domain
    cdef bint smooth            # all slopes are finite, too

    cdef int take(self, Oracle objective, Model model) except -1 nogil
    cdef int judge(self) noexcept nogil
    # The sample as one array, which `load` takes on another rank.
    cdef table(self)
    cdef int load(self, table) except -1
    cdef void copy(self, Sample other) noexcept nogil

    cdef inline double* slope(self, Py_ssize_t i) noexcept nogil:
        return self.slopes + i * self.n


# Moves x the share `share` of the way to a random point of the box, within `radius` of x.
cdef void perturb(int n, double* x, const double* lower, const double* upper, double radius,
                  double share, unsigned long long* state) noexcept nogil
