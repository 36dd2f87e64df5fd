# Boxes near a point, in which most integers are fixed, where a short search may find a better one.

from subgrad._base.arena cimport Arena
from subgrad._solvers.branch_cut.relaxation cimport LinearRelaxation


cdef enum:
    AGREEING        # fixes those on which the relaxed point and the incumbent agree (RINS)
    CONNECTED       # frees those that are near a few random columns, by way of the rows (GINS)
    ROUNDED         # without an incumbent: the roundings of the relaxed point (RENS)


cdef class Neighbourhoods:
    cdef Arena arena
    cdef LinearRelaxation relaxation
    cdef double* lower              # the box
    cdef double* upper
    cdef int kind                   # one of the three above
    cdef double fixing[3]           # for each kind: the share of integers that it fixes,
    cdef double wins[3]             # and how it has fared
    cdef double calls[3]
    cdef double* best               # the incumbent, in the problem's variables
    cdef int* queue
    cdef int* seen
    cdef int stamp
    cdef unsigned long long random

    # Sets the box, from the relaxation's point.
    cdef void plan(self) noexcept nogil
    # Says whether its search found a better point, and whether it came to its end.
    cdef void learn(self, bint won, bint ended) noexcept nogil
