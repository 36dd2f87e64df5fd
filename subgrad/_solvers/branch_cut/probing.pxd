# Tries both values of each two-valued integer, and learns from what propagation makes of them.

from subgrad._base.arena cimport Arena
from subgrad._solvers.branch_cut.domain cimport NodeDomain


# A literal is 2 j if column j is at its lower value, and 2 j + 1 at its upper.
cdef struct Implication:
    int literal, column
    bint upper      # which bound of the column the literal moves
    double bound


cdef class Probing:
    cdef Arena arena
    cdef NodeDomain domain
    cdef Implication* implied
    cdef int count, room
    cdef int* first                 # the implications of each literal
    cdef int* last
    cdef double* value              # of each literal

    cdef int* seen                  # of each column: the last probe that changed it
    cdef int stamp
    cdef double* down               # the bounds after the probe of a lower value, by column
    cdef int* changed               # the columns that it changed
    cdef int changes
    cdef double* twins              # column, scale and shift, if a column is a function of another
    cdef double* setting            # as `Planes.set_switches` takes them
    cdef double* off_range
    cdef int* directness            # of each term's switch: how few bounds it moves
    cdef object arrays
    cdef bint edits                 # whether it may tighten the coefficients of the domain's rows
    cdef readonly int tightened
