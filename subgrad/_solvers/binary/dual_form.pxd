# The dual form of a face. Each constraint compares a square with a number: y_i^2 = 1, a
# triangle's (b'y)^2 >= 1, a row's (b'y)^2 <= reach^2. For multipliers of the right signs, every
# feasible point has
#
#     objective >= bound + y'Zy,    Z = M - sum of weight * bb',    bound = constant + sum of
#                                                                   weight * right-hand side.
#
# Any such multipliers will do: the proof rests on the factor of Z alone.

from subgrad._base.arena cimport Arena
from subgrad._search.search cimport Worker
from subgrad._solvers.binary.cube cimport Face, Kernels
from subgrad._solvers.binary.triangles cimport Triangles


cdef class DualForm:
    cdef Arena arena
    cdef Face face
    cdef Triangles triangles
    cdef const Kernels* kernels
    cdef double* diagonal       # of Z; it stands for the multipliers of y_i^2 = 1
    cdef double* row_weight     # at most 0

    cdef int* natural           # 0, 1, 2, ...
    cdef int* order             # of the signs, for the enumeration; the last stays last
    cdef const int* columns     # `natural` or `order`: the column order of R
    cdef double* R              # upper triangular; its last row is taken as zero
    cdef double proved          # objective >= proved + |Ry|^2, rounding included
    cdef double spread          # the sum of the squared 1-norms of the rows of R

    cdef double* vector         # scratch
    cdef const double** rows    # the arguments of `combine`

    # Starts with no constraints, and the diagonal that makes the signs y stationary.
    cdef void reset(self, const double* y) noexcept nogil
    cdef void save(self, double* hint) noexcept nogil
    cdef void restore(self, const double* hint) noexcept nogil
    # These set R and `proved`. They return 0, with R spoilt, if Z without its last row and column
    # is not definite. `factor` also sets the last entry of `diagonal`, so that Z is singular.
    cdef int factor(self, Worker worker) except -1 nogil
    cdef int factor_in_order(self, Worker worker) except -1 nogil
    # Raises the diagonal, by `shift` times each row's norm at first, until `factor` succeeds.
    cdef int repair(self, double shift, double least, Worker worker) except -1 nogil
    # Whether the pivots of R leave each sign at most one value within the gap.
    cdef bint forces(self, double gap) noexcept nogil
    cdef double log_determinant(self) noexcept nogil

    cdef int decompose(self, const int* order, double* last, Worker worker) except -1 nogil
    cdef double assemble(self, const int* order) noexcept nogil
    cdef double cholesky(self, double* A, int rows, Worker worker) except? -1 nogil
