# The cuts that have been found. They hold throughout the root's box; one that is not violated for
# a while is forgotten.

from subgrad._base.arena cimport Arena
from subgrad._lp.lists cimport Vector
from subgrad._lp.matrix cimport Matrix
from subgrad._solvers.branch_cut.relaxation cimport LinearRelaxation


cdef struct Ranked:
    double score
    int index


cdef class CutPool:
    cdef Arena arena
    cdef LinearRelaxation relaxation
    cdef readonly Matrix rows       # a'z <= upper
    cdef int* age                   # -1 for a row that is to stay
    cdef unsigned char* kept
    cdef Ranked* ranked
    cdef int room
    cdef Vector cut                 # the cut in the making; all zeros between cuts
    cdef double* packed
    cdef int longest                # the most entries of a cut

    # Takes in `cut` <= side, if that is violated and fit for a simplex. Returns whether it was.
    cdef int offer(self, double side) except -1 nogil
    # Adds up to `most` violated cuts to the program, the deepest first, and counts them.
    cdef int apply(self, int most, double depth) except -1 nogil
    cdef int append(self, int count, const int* column, const double* entry, double side,
                    int age) except -1 nogil


cdef void sort_ranked(Ranked* items, int count) noexcept nogil     # the highest score first
