# The linear assignment problem in whole numbers, so that its reduced costs are exact.

from libc.stdint cimport int64_t

from subgrad._base.arena cimport Arena


cdef class Matching:
    cdef Arena arena
    cdef int64_t* price         # of each column
    cdef int64_t* distance
    cdef int* row_of            # of each column
    cdef int* column_of         # of each row: the best assignment, after `reduce`
    cdef int* before
    cdef int* columns

    # Takes a number off each row and each column of an m-by-m matrix, so that no entry is negative
    # and some assignment costs nothing. Returns their sum. Entries must be within 2^61 / m.
    cdef int64_t reduce(self, int64_t* cost, int m) noexcept nogil
    # The same sum, without changing the matrix.
    cdef int64_t least(self, const int64_t* cost, int m) noexcept nogil
    cdef void augment(self, const int64_t* cost, int m, int row) noexcept nogil
