# Gaussian elimination on a sparse square matrix, which picks pivots that cause little fill-in.

from subgrad._lp.lists cimport Lists


cdef class Elimination:
    cdef Lists columns, rows        # what is left to eliminate; the rows have no values
    cdef int size, capacity
    # Vectors 0..size-1 are the columns and the next ones the rows. Those with the same count of
    # entries form a doubly linked list.
    cdef int* first                 # by count: of the columns, and then of the rows
    cdef int* after
    cdef int* before                # -2 - (the place in `first`) at the head, and -1 if unlinked
    cdef int* mark
    cdef int stamp
    cdef double* multiplier
    cdef double work

    # Starts on an empty matrix, to which `put` adds entries. `link` then makes it ready.
    cdef int begin(self, int size) except -1 nogil
    cdef int put(self, int i, int j, double value) except -1 nogil
    cdef void link(self, int k) noexcept nogil
    cdef void unlink(self, int k) noexcept nogil
    cdef double threshold(self, int j) noexcept nogil
    # Finds a pivot. False if the columns that are left depend on the others.
    cdef bint choose(self, int* row, int* column) noexcept nogil
    # Appends the multipliers to vector r of L and the pivot row to U; returns the pivot.
    cdef double eliminate(self, int r, int c, Lists* L, Lists* U) except? -1 nogil
