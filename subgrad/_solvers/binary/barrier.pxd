# Maximises bound + mu log det Z over a dual form's multipliers: the diagonal and the binding
# inequalities by Newton steps, and the others one at a time, by exact steps that change the inverse
# of Z by rank one. Nothing here bears on the proof.

from libc.stdint cimport uint64_t

from subgrad._search.search cimport Worker
from subgrad._solvers.binary.cube cimport RANK, SPARE
from subgrad._solvers.binary.dual_form cimport DualForm


cdef class Barrier(DualForm):
    cdef double mu
    cdef double bound           # updated at each step, with no allowance for rounding
    cdef double volume          # log det Z - log mu, updated likewise
    cdef double* direction      # Newton's, for `diagonal`
    cdef int joined[SPARE]      # the inequalities that take part in it, as further signs
    cdef int size               # their number, plus m
    cdef uint64_t random

    cdef double* S              # the inverse of Z is S + W' diag(gain) W: updates wait in W
    cdef double* W
    cdef double gain[RANK]
    cdef int waiting

    cdef double* scratch        # a matrix
    cdef double* factors        # the arguments of `combine`

    # Sets mu = given / m. On the central path the bound is then `given` below its maximum.
    cdef void aim(self, double given) noexcept nogil
    # Sets S right after `factor`, with the last diagonal entry chosen to suit mu.
    cdef int invert(self, Worker worker) except -1 nogil
    # Sets `direction` from S. Returns the slope along it, over mu: 0 on the central path.
    cdef double find_direction(self, Worker worker) except? -1 nogil
    # Then moves along it and factors Z. Returns 0, with R spoilt, if no step gains.
    cdef int advance(self, Worker worker) except -1 nogil
    # One step for each row, and for each triangle. They keep S up to date, but not R.
    cdef int sweep_rows(self, Worker worker) except -1 nogil
    cdef int sweep_triangles(self, Worker worker) except -1 nogil
    # The inverse of Z scaled to a unit diagonal, or its entries' squares, in `scratch`.
    cdef double* correlations(self, bint squared) noexcept nogil
    # The signs of the last row of S, or of a random combination of its rows.
    cdef void round_signs(self, double* y, bint randomly) noexcept nogil
    # Sets `order` so that the last `count` columns of R are those that prune best.
    cdef int choose_order(self, int count, Worker worker) except -1 nogil

    cdef void join_rows(self) noexcept nogil
    cdef void move(self, double step, const double* weights) noexcept nogil
    cdef double safe_step(self) noexcept nogil
    cdef double project(self, const int* index, const double* entry, int length, double side,
                        double low, double high) noexcept nogil
    cdef void flush(self) noexcept nogil
