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
    cdef int* basic                 # the variable of each row
    cdef int* row_of                # the row of each variable, or -1 if it is not basic

    cdef Elimination elimination
    cdef Triangle L, U
    cdef Lists R
    cdef int* eta_row
    cdef int updates
    cdef int core                   # before this place of U's order, the columns have no entries
    cdef int* busy                  # in L's order: the rows whose column, then whose row, has any
    cdef int busy_columns, busy_rows
    cdef double density             # the usual number of entries of a solution
    cdef int front, top             # U's order has the places front..top-1; new rows go in front
    cdef uint64_t* pending          # a bit for each place of an order that a sweep must visit
    # Packed copies of the last vectors that were to be kept: before U, and after its transpose.
    cdef Vector spike, unit_row
    cdef double credit              # the work of a factorisation, less that spent on R since
    cdef double work                # roughly, in nanoseconds

    # Makes room for so many rows, after which the basis has to be factored.
    cdef int make_room(self, int old, int new) except -1 nogil
    # Adds row m, whose activity is basic. Returns whether the factors, if `valid`, still are.
    cdef int append_row(self, int count, const int* column, const double* entry,
                        bint valid) except -1 nogil
    # Takes the rows from `first` on out of the columns.
    cdef void truncate(self, int first) noexcept nogil
    # The basis is the variables with `row_of` >= 0, of which at most m may be columns.
    # A column that depends on the others gives way to a row's activity. Returns how many did.
    cdef int factor(self) except -1 nogil
    # Solves with a triangle's columns or rows, at a cost that goes with the nonzero entries.
    cdef void sweep(self, const Triangle* triangle, const Lists* lists, bint forward,
                    Vector* x) noexcept nogil
    # The same for L, or for U's columns, by a plain loop. That is faster for all but sparse x.
    cdef void pass_lower(self, bint transposed, Vector* x) noexcept nogil
    cdef void pass_upper(self, Vector* x) noexcept nogil
    # x = inverse(B) x, and x' = x' inverse(B). With `kept`, the vector serves the next `exchange`.
    cdef void solve(self, Vector* x, bint kept) noexcept nogil
    cdef void solve_transposed(self, Vector* x, bint kept) noexcept nogil
    # The update of Forrest and Tomlin: q takes the place of row r's variable, with this pivot.
    cdef int exchange(self, int r, int q, double pivot) except -1 nogil
    cdef bint is_worn(self) noexcept nogil
