# The squares and products of affine functions in a form, multiplied out to [z, 1] M [z, 1].

from subgrad._base.arena cimport Arena
from subgrad._expr.nodes cimport Builder, Entries, Tally


cdef class Monomials:
    cdef Arena arena
    cdef Builder graph
    cdef object is_leaf         # tells the nodes that z consists of; None for the variables
    cdef Tally factor
    cdef readonly dict rest     # the terms that are neither quadratic nor linear
    cdef readonly int products  # the number of quadratic terms
    # Factors 2p and 2p + 1 make term p, and the last term is the affine part times 1. Each ends
    # with its constant, and `ends` has where.
    cdef Entries factors, ends
    cdef int order              # of M; 0 until it is built
    cdef int* leaf
    cdef int* start             # M in compressed rows
    cdef Entries entries

    cdef bint take(self, int k, double weight) except -1
    cdef int multiply(self) except -1
    # Whether sign * M is positive semidefinite, with its last row and column or without.
    cdef bint is_semidefinite(self, double sign, bint whole) except -1


# Whether a node is a square or a product of affine functions. `scratch` is overwritten.
cdef bint is_product(Builder graph, int k, is_leaf, Tally scratch) except -1
