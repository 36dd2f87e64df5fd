# Turns the place of each item into a point of the problem. One thread uses it.

from subgrad._base.arena cimport Arena


cdef class Placing:
    cdef Arena arena
    cdef object arrays
    cdef int n, items           # places; the first items are real, and the others fill the rest
    cdef int variables
    cdef const int* variable    # of each item and place, if there is one for each such cell
    cdef double first           # otherwise item i is variable i, and this is its value at place 0
    cdef double* x

    # The next call overwrites the point.
    cdef const double* point(self, const int* place) noexcept nogil
