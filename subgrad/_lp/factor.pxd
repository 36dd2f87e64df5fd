# The basis B of the equations Ax - s = 0, as sparse factors B = L R U. Variables 0..n-1 are the
# columns of A, and n + i is the activity s_i of row i.
#
# Each basic variable belongs to the row of its pivot, so a vector over the basic variables and one
# over the rows are both indexed by row, and the solves work in place. R is a product of etas:
# identity matrices with one row changed. It gains one with each exchange.

from libc.stdint cimport uint64_t

from subgrad._lp.lists cimport Lists, Vector
from subgrad._lp.markowitz cimport Elimination


cdef struct Triangle:
    Lists columns, rows             # without the diagonal
    double* diagonal
    int* order                      # the rows in the order that makes it triangular
    int* rank                       # the place of each row in that order


cdef class Factor:
    cdef int n, m
    cdef Lists columns              # of A
    cdef object arrays
    cdef int* basic                 # the variable of each row
    cdef int* row_of                # the row of each variable, or -1 if it is not basic

    cdef Elimination elimination
    cdef Triangle L, U
    cdef Lists R
    cdef int* eta_row
    cdef int updates
    cdef uint64_t* pending          # a bit for each place of an order that a sweep must visit
    # Packed copies of the last vectors that were to be kept: before U, and after its transpose.
    cdef Vector spike, unit_row
    cdef double credit              # the work of a factorisation, less that spent on R since
    cdef double work                # roughly, in nanoseconds

    # Takes the matrix. The basis is the variables with `row_of` >= 0, which has to be factored.
    cdef int load(self, rows, row_of) except -1
    # A column that depends on the others gives way to a row's activity. Returns how many did.
    cdef int factor(self) except -1 nogil
    # Solves with a triangle's columns or rows, at a cost that goes with the nonzero entries.
    cdef void sweep(self, const Triangle* triangle, const Lists* lists, bint forward,
                    Vector* x) noexcept nogil
    # x = inverse(B) x, and x' = x' inverse(B). With `kept`, the vector serves the next `exchange`.
    cdef void solve(self, Vector* x, bint kept) noexcept nogil
    cdef void solve_transposed(self, Vector* x, bint kept) noexcept nogil
    # The update of Forrest and Tomlin: q takes the place of row r's variable, with this pivot.
    cdef int exchange(self, int r, int q, double pivot) except -1 nogil
    cdef bint is_worn(self) noexcept nogil
