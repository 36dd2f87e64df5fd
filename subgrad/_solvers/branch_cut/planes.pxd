# Planes that hold for the nonlinear terms, and cut a relaxed point off. A term that is convex over
# the root's box gets tangents, which hold everywhere. Any other gets the planes of its envelope
# over the node's box, which are `LOCAL`.

from subgrad._base.arena cimport Arena
from subgrad._expr.operators cimport Range
from subgrad._lp.lists cimport Vector
from subgrad._lp.program cimport LinearProgram
from subgrad._solvers.branch_cut.domain cimport NodeDomain
from subgrad._solvers.branch_cut.terms cimport TermTable


cdef class Planes:
    cdef Arena arena
    cdef TermTable terms
    cdef NodeDomain domain
    cdef LinearProgram program
    cdef int* bend                  # of each term over the root's box: 1, -1, or 0 if neither
    # A term may have a switch: a two-valued column whose value `off` leaves its arguments next to
    # no room. `off_range` holds the ranges of the term's slots then.
    cdef int* switch
    cdef double* off
    cdef Range* off_range

    # The plane in the making: the sum of slope * slot is at most `side`.
    cdef double* slope
    cdef double side, lift          # `lift` is the slope of (1 if the switch is off, else 0)
    cdef double* at                 # the arguments at the point, and those of a tangent
    cdef double* trial
    cdef Vector row
    cdef double* packed

    cdef const double* z            # the point to cut off; NULL to add each plane
    cdef double least               # by how much, relative to the term's result
    cdef double steepest
    cdef double work

    # Adds planes that cut z off by more than `least`, and counts them.
    cdef int separate(self, const double* z, double least) except -1 nogil
    # The same for one term, on the side `way`: 1 for planes below its function.
    cdef int support(self, int t, int way) except -1 nogil
    # How far the result is from the function at z, on a side of `sense`; inf where it has no value.
    cdef int violation(self, int t, const double* z, int sense, double* found) except -1 nogil
    cdef int emit(self, int t, bint local) except -1 nogil
