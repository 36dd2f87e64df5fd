# Reliability branching. Pseudo-costs are the mean gains of the bound for each unit of distance; a
# column that has too few has its children solved on trial. For an integer the distance is that to
# the next whole number. For an argument of nonconvex terms it is its share of their violation.

from subgrad._base.arena cimport Arena
from subgrad._solvers.branch_cut.cuts.pool cimport Ranked
from subgrad._solvers.branch_cut.relaxation cimport LinearRelaxation


cdef enum Verdict:
    CHOSEN          # `choice` is to be branched on
    NARROWED        # a trial has ruled out a child, and the node is now the other
    CLOSED          # trials have ruled out both
    STUCK           # there is nothing to branch on


# The children are column <= end[0] and column >= end[1].
cdef struct Candidate:
    int column, key                 # `key` is the place of its pseudo-costs
    double end[2]
    double distance[2]
    double gain[2]                  # expected, as a level
    double bound[2]                 # certain


cdef struct History:
    double gains, samples, closed, visits


cdef class Branching:
    cdef Arena arena
    cdef LinearRelaxation relaxation
    cdef History* history           # for each key, down and up
    cdef History overall[2]         # of the integers, and of the arguments
    cdef Candidate* candidates
    cdef Ranked* ranked
    cdef double* blame              # of each column, for the violation of terms
    cdef int count
    cdef Candidate choice
    cdef double trial_work, allowance   # the work of trials so far, and what they may have

    # Records a child's gain, which is inf if it was closed with no cutoff to measure that by.
    cdef void learn(self, int key, int side, double distance, double gain,
                    bint closed) noexcept nogil
    cdef double expected(self, int key, int side) noexcept nogil
    cdef void list_integers(self, int fractional) noexcept nogil
    # Lists the arguments of the nonconvex terms that are violated by more than `least`.
    cdef int list_arguments(self, double least) except -1 nogil
    # Lists an integer that is not fixed though it is not fractional, or else a wide argument.
    cdef void list_any(self) noexcept nogil
    cdef int choose(self) except -1 nogil
