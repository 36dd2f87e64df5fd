# The lifted form of a face. Each constraint compares a square with a number: y_i^2 = 1, a clique's
# (b'y)^2 >= 1, a row's (b'y)^2 <= reach^2. For multipliers of the right signs, every feasible
# point has
#
#     objective >= bound + y'Zy,    Z = M - sum of weight * bb',    bound = constant + sum of
#                                                                   weight * right-hand side.
#
# The multipliers climb bound + mu log det Z one at a time: each step is exact, keeps Z positive
# definite, and changes its inverse by rank one. Only `factor` bears on the proof.

from subgrad.core.arena cimport Arena
from subgrad.core.cliques cimport Cliques
from subgrad.core.cube cimport RANK, Face, Kernels
from subgrad.core.search cimport Worker


cdef class Barrier:
    cdef Arena arena
    cdef Face face
    cdef Cliques cliques
    cdef const Kernels* kernels
    cdef double* diagonal       # of Z; it stands for the multipliers of y_i^2 = 1
    cdef double* row_weight     # at most 0
    cdef double bound           # follows the steps, without regard to rounding
    cdef double mu
    cdef long long steps        # taken so far

    cdef double* S              # the inverse of Z is S + W' diag(gain) W: updates wait in W
    cdef double* W
    cdef double gain[RANK]
    cdef int waiting

    cdef int* order             # the sign in each column of R; the last sign stays last
    cdef double* R              # upper triangular, and its last row is zero
    cdef double proved          # objective >= proved + |Ry|^2, rounding included
    cdef double spread          # the sum of the squared 1-norms of the rows of R

    cdef double* scratch        # a matrix
    cdef double* vector
    cdef const double** rows    # the arguments of `combine`
    cdef double* factors

    # Starts with no constraints, and the diagonal that makes the signs y stationary.
    cdef void reset(self, const double* y) noexcept nogil
    cdef void save(self, double* hint) noexcept nogil
    cdef void restore(self, const double* hint) noexcept nogil
    # Sets R and `proved`. Returns 0 if Z, without its last row and column, is not definite.
    cdef int factor(self, Worker worker) except -1 nogil
    cdef double assemble(self) noexcept nogil
    # Raises the diagonal, by `shift` times each row's norm at first, until `factor` succeeds.
    cdef int repair(self, double shift, double least, Worker worker) except -1 nogil
    # Sets S from a factor in the natural order, with the last diagonal entry chosen to suit mu.
    cdef int invert(self, Worker worker) except -1 nogil
    # One step for each y_i^2 = 1 and each row, and for each clique.
    cdef int sweep_signs(self, Worker worker) except -1 nogil
    cdef int sweep_cliques(self, Worker worker) except -1 nogil
    cdef double project(self, const int* index, const double* entry, int length, double side,
                        double low, double high) noexcept nogil
    cdef void flush(self) noexcept nogil
    # The inverse of Z scaled to a unit diagonal, in `scratch`.
    cdef const double* correlations(self) noexcept nogil
    # Sets `order` so that the last columns of R are those that prune best.
    cdef int choose_order(self, Worker worker) except -1 nogil
