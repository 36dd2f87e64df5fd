# The lifted form of a face. Each constraint compares a square with a number: y_i^2 = 1, a
# triangle's (b'y)^2 >= 1, a row's (b'y)^2 <= reach^2. For multipliers of the right signs, every
# feasible point has
#
#     objective >= bound + y'Zy,    Z = M - sum of weight * bb',    bound = constant + sum of
#                                                                   weight * right-hand side.
#
# The multipliers climb bound + mu log det Z: the diagonal by Newton steps, and the others one at a
# time, by exact steps that change the inverse of Z by rank one. Only `decompose` and `assemble`
# bear on the proof.

from libc.stdint cimport uint64_t

from subgrad.core.arena cimport Arena
from subgrad.core.triangles cimport Triangles
from subgrad.core.cube cimport RANK, Face, Kernels
from subgrad.core.search cimport Worker


cdef class Barrier:
    cdef Arena arena
    cdef Face face
    cdef Triangles triangles
    cdef const Kernels* kernels
    cdef double* diagonal       # of Z; it stands for the multipliers of y_i^2 = 1
    cdef double* row_weight     # at most 0
    cdef double bound           # follows the steps, without regard to rounding
    cdef double mu
    cdef uint64_t random
    cdef double volume          # log det Z, likewise

    cdef double* S              # the inverse of Z is S + W' diag(gain) W: updates wait in W
    cdef double* W
    cdef double gain[RANK]
    cdef int waiting

    cdef int* order             # of the signs, for the enumeration; the last stays last
    cdef int* natural           # 0, 1, 2, ...
    cdef const int* columns     # the one of these that R is in
    cdef double* R              # upper triangular, and its last row is zero
    cdef double proved          # objective >= proved + |Ry|^2, rounding included
    cdef double spread          # the sum of the squared 1-norms of the rows of R

    cdef double* scratch        # a matrix
    cdef double* vector
    cdef double* direction      # Newton's, for `diagonal`
    cdef const double** rows    # the arguments of `combine`
    cdef double* factors

    # Starts with no constraints, and the diagonal that makes the signs y stationary.
    cdef void reset(self, const double* y) noexcept nogil
    cdef void save(self, double* hint) noexcept nogil
    cdef void restore(self, const double* hint) noexcept nogil
    # Sets R and `proved`. Returns 0 if Z, without its last row and column, is not definite.
    cdef int factor(self, Worker worker) except -1 nogil
    cdef int factor_in_order(self, Worker worker) except -1 nogil
    cdef int decompose(self, const int* order, double* last, Worker worker) except -1 nogil
    cdef double assemble(self, const int* order) noexcept nogil
    # Raises the diagonal, by `shift` times each row's norm at first, until `factor` succeeds.
    cdef int repair(self, double shift, double least, Worker worker) except -1 nogil
    # Whether the pivots of R leave each sign at most one value within the gap.
    cdef bint forces(self, double gap) noexcept nogil
    # Sets mu: on the central path, m mu is what the bound has `given` away for a rounder Z.
    cdef void aim(self, double given) noexcept nogil
    # Sets S right after `factor`, with the last diagonal entry chosen to suit mu.
    cdef int invert(self, Worker worker) except -1 nogil
    cdef double cholesky(self, double* A, int rows, Worker worker) except? -1 nogil
    cdef double log_determinant(self) noexcept nogil
    # Sets `direction` from S. Returns the slope along it, over mu: 0 on the central path.
    cdef double find_direction(self, Worker worker) except? -1 nogil
    # Moves along `direction` and factors Z. Returns 0, with R spoilt, if no step gains.
    cdef int advance(self, Worker worker) except -1 nogil
    cdef double safe_step(self) noexcept nogil
    # One step for each row, and for each triangle. They keep S up to date, but not R.
    cdef int sweep_rows(self, Worker worker) except -1 nogil
    cdef int sweep_triangles(self, Worker worker) except -1 nogil
    cdef double project(self, const int* index, const double* entry, int length, double side,
                        double low, double high) noexcept nogil
    cdef void flush(self) noexcept nogil
    # The inverse of Z scaled to a unit diagonal, or its entries' squares, in `scratch`.
    cdef double* correlations(self, bint squared) noexcept nogil
    # The signs of the last row of S, or of a random combination of its rows.
    cdef void lean(self, double* y, bint randomly) noexcept nogil
    # Sets `order` so that the last `count` columns of R are those that prune best.
    cdef int choose_order(self, int count, Worker worker) except -1 nogil
