# Triangle inequalities. A sum b'y of three signs, each times +-1, is odd, and so (b'y)^2 >= 1.

from libc.stdint cimport uint64_t

from subgrad._base.arena cimport Arena
from subgrad._search.search cimport Worker
from subgrad._solvers.binary.cube cimport Face

cdef enum:
    SAVED = 2       # doubles that a triangle takes in a hint


cdef struct Triangle:
    double weight   # the multiplier, at least 0
    int index[3]
    double entry[3]


cdef class Triangles:
    cdef Arena arena
    cdef Face face
    cdef Triangle* items
    cdef int count, capacity
    cdef uint64_t* keys     # a random number for each sign; b'keys identifies a triangle
    cdef uint64_t* seen     # a hash set of the triangles held
    cdef int slots          # its size, a power of two
    cdef int* third         # for each pair of signs, the best triangle and its violation
    cdef double* violation

    # A hint holds the count and then the triangles, in the problem's own variables.
    cdef void save(self, double* hint) noexcept nogil
    cdef void restore(self, const double* hint) noexcept nogil
    # Drops the triangles without weight, and adds about m that the correlations X violate
    # and that hold none of the `count` signs in `spared`. It overwrites X.
    cdef int separate(self, double* X, const int* spared, int count, Worker worker) except -1 nogil
    cdef void purge(self) noexcept nogil
    cdef bint is_new(self, const Triangle* triangle) noexcept nogil
