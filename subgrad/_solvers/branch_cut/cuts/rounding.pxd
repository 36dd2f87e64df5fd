# Mixed-integer rounding and lifted covers of a sum of the program's rows.
#
# The sum is an equation in the columns and the rows' activities. Each of these is replaced by its
# distance from a bound, which may be a variable bound, so that all are nonnegative. Rounding errors
# are charged to the side, by the magnitude of all terms that went into it.

from subgrad._base.arena cimport Arena
from subgrad._lp.lists cimport Vector
from subgrad._solvers.branch_cut.cuts.pool cimport CutPool, Ranked
from subgrad._solvers.branch_cut.relaxation cimport LinearRelaxation


# A bound of a continuous column that is `base + slope * z[column]`, unless `column` is -1.
cdef struct VariableBound:
    int column
    double base, slope


# The distance `way * (v - bound)` of variable v from a bound.
cdef struct Distance:
    int variable, way
    bint whole, varying             # `varying`: the bound is the variable's `VariableBound`
    double weight, bound, value, width


cdef class Rounding:
    cdef Arena arena
    cdef LinearRelaxation relaxation
    cdef CutPool pool
    cdef int n
    cdef VariableBound* varying     # for each column, the lower and the upper that are nearest to z

    cdef Vector row, whole          # the columns of the sum; its integers, after substitution
    cdef double* terms              # for each column, the magnitude of its terms
    cdef int* summed                # the rows of the sum,
    cdef double* times              # their weights,
    cdef int count                  # and their number

    cdef Distance* items
    cdef Ranked* ranked
    cdef double* weights            # of the cut, for each item
    cdef int length, continuous     # the items; the continuous ones come first
    cdef double side, size

    cdef void clear(self) noexcept nogil
    cdef void add_row(self, int i, double times) noexcept nogil
    # Offers the best cut from `sign` times the sum, and returns whether it was taken.
    cdef int derive(self, double sign) except -1 nogil
    # How far a continuous column is from its nearest bound.
    cdef double freedom(self, int j) noexcept nogil
