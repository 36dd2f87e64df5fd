# Odd-clique inequalities. If the integers b have an odd sum, b'y is odd for all signs y, and so
# (b'y)^2 >= 1. Three entries of +-1 give a triangle inequality, and five a pentagonal one.

from libc.stdint cimport uint64_t

from subgrad.core.arena cimport Arena
from subgrad.core.cube cimport Face

cdef enum:
    LONGEST = 7     # entries of b that are not zero
    SAVED = 3       # doubles that a clique takes in a hint


cdef struct Clique:
    double weight   # the multiplier, at least 0
    int length
    int index[LONGEST]
    double entry[LONGEST]   # +-1, but for that of the last sign, which absorbs fixed variables


cdef class Cliques:
    cdef Arena arena
    cdef Face face
    cdef Clique* items
    cdef int count, capacity
    cdef uint64_t random
    cdef uint64_t* keys     # a random number for each sign; b'keys identifies a clique
    cdef uint64_t* seen     # a hash set of the cliques held
    cdef int slots          # its size, a power of two
    cdef int* third         # for each pair of signs, the best triangle and its violation
    cdef double* violation
    cdef double* w          # Xb of a clique that is being improved
    cdef double* barred     # huge at its members

    # A hint holds the count and then the cliques, in the problem's own variables.
    cdef void save(self, double* hint) noexcept nogil
    cdef void restore(self, const double* hint) noexcept nogil
    # Drops the cliques without weight. To be called before the two below.
    cdef void purge(self) noexcept nogil
    # These add up to `wanted` cliques that the correlation matrix X violates.
    cdef void add_triangles(self, const double* X, int wanted) noexcept nogil
    cdef void add_larger(self, const double* X, int wanted, int tries) noexcept nogil
    cdef bint is_new(self, const Clique* clique) noexcept nogil
    cdef double improve(self, const double* X, Clique* clique, int length) noexcept nogil
