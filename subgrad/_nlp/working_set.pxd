# A dual active-set method for many convex quadratic programs that differ only in their sides and
# their linear term.
#
# As in `ActiveSet`, quantity k is a variable or a row, and y[k] > 0 belongs to its low side. Here
# the matrix S never changes: the equations are swept into it once, and then
#
#     value = base + sum of y[k] S[k] over the members of the working set,
#
# where an equation's entry of `value` is its multiplier. Only the members' block of S is factored,
# so a step is cheap, and a state is small enough to be saved at each node.
# Nothing here is trusted: the multipliers only enter a bound by weak duality.

from subgrad._base.arena cimport Arena
from subgrad._nlp.activeset cimport Answer


cdef class WorkingSet:
    cdef Arena arena
    cdef object arrays
    cdef int size, stride, capacity     # quantities; the same, padded; the most members
    cdef const double* S
    cdef const double* nominal          # S[k, k] before the equations were swept
    cdef double* low                    # infinite for the equations
    cdef double* high
    cdef double* tolerance
    cdef double* base
    cdef double* value
    cdef double* y
    cdef double* weights                # about S[k, k], and then three vectors of work
    cdef double rise                    # of the program's value above that at `base`, so far
    cdef int count
    cdef int* member
    cdef int* side                      # by quantity: -1 or 1 if held at low or high, else 0
    cdef double* factor                 # LDL' by packed rows, with D on the diagonal
    cdef int age                        # removals since the factor was empty
    cdef int slots
    cdef double* saved_factors
    cdef int* saved_sets

    cdef void clear(self) noexcept nogil
    cdef void save(self, int slot) noexcept nogil
    cdef void restore(self, int slot) noexcept nogil
    # How far a unit multiplier would move quantity k, while the members hold.
    cdef double compliance(self, int k) noexcept nogil
    # Sets `base` such that y = 0 would give `values` plus the sum of steps[k] S[k].
    cdef void rebase(self, const double* values, const double* steps) noexcept nogil
    # Gives NOT_YET after about `steps` additions, or once `rise` reaches `enough`. After NO_STEP,
    # `y` and the equations' entries of `value` are a ray of multipliers.
    cdef Answer solve(self, int steps, double enough) noexcept nogil
