# The counted columns of a loss, rounded to one byte an entry. One pass over these bounds the
# product of every column with a vector, so that few columns have to be read in full.

from subgrad._base.arena cimport Arena
from subgrad._solvers.cardinality.loss cimport Loss


# A vector as `step` times whole numbers, plus a rest.
cdef struct Probe:
    short* entries
    double step, length, rest


cdef class Screen:
    cdef Arena arena
    cdef Loss loss
    cdef signed char* entries       # column j is step[j] times these, plus a rest
    cdef double* step
    cdef double* rest               # at least the length of that rest
    cdef double* length             # at least that of the column

    # Fills in a probe, whose `entries` have room for the vector, as `work` has.
    cdef void aim(self, const double* vector, Probe* probe, double* work) noexcept nogil
    # At least |column_j' vector + linear_j|.
    cdef double product(self, int j, const Probe* probe) noexcept nogil
