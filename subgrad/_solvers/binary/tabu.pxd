# Tabu search over single flips on a face. Violated rows have an adaptive penalty.

from libc.stdint cimport uint64_t

from subgrad._base.arena cimport Arena
from subgrad._search.search cimport Worker
from subgrad._solvers.binary.cube cimport Face


cdef class Tabu:
    cdef Arena arena
    cdef Face face
    cdef uint64_t random
    cdef double effort      # the share of the moves that a search makes
    cdef double* y          # the signs; a search starts from them and leaves its best there
    cdef double* best
    cdef double* field      # My: flipping y_j lowers the objective by 4 y_j field_j
    cdef double* barred     # huge for a sign that may not flip now, else 0
    cdef double* penalty    # `barred`, plus the price of the violation that a flip adds
    cdef int* release       # by move, modulo its length: the sign that is freed then, or -1
    cdef double* activity   # b'y of each row
    cdef double* price      # of a unit of each row's violation

    cdef double start(self) noexcept nogil
    cdef bint price_rows(self, int flipped) noexcept nogil
    # Makes `moves` flips from y and offers the best point met. Returns its value; inf if none.
    cdef double walk(self, int moves, Worker worker) except? -1 nogil
    cdef void start_at_incumbent(self, Worker worker) noexcept nogil
    # Walks of `moves` flips in all, each from the best point so far with some signs drawn anew.
    cdef int search(self, int moves, Worker worker) except -1 nogil
