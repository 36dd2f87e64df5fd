# A problem's counts of nonzero variables and its sets of distinct ones and its lists of values,
# for one thread.


cdef class Rules:
    cdef object arrays
    cdef int counts, groups         # the counts come first among the groups
    cdef const int* start           # of each group in `member`
    cdef const int* member
    cdef const unsigned char* integer
    cdef int n
    cdef const int* first           # of each variable's values in `value`
    cdef const double* value
    cdef const int* most            # nonzero variables in each count

    cdef bint hold(self, const double* x) noexcept nogil
    # The values of variable j that are next to x, or x twice if it is one. Infinite past the ends.
    cdef (double, double) around(self, int j, double x) noexcept nogil
    # Narrows a box. Returns the bounds moved, or -1 if no point of it is feasible.
    cdef int narrow(self, double* lower, double* upper) noexcept nogil
    # Whether more variables of count g may be nonzero in the box than it allows.
    cdef bint is_open(self, int g, const double* lower, const double* upper) noexcept nogil
    # A variable of an open count that may be zero or not, or -1. With j >= 0 only j is tried.
    cdef int undecided(self, const double* lower, const double* upper, int j) noexcept nogil

    cdef inline bint listed(self, int j) noexcept nogil:
        return self.first[j] < self.first[j + 1]
