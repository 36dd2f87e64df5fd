# Rows lower <= A z <= upper in compressed sparse row form, which come and go without the GIL.


cdef class Matrix:
    cdef readonly int m
    cdef int capacity, room         # the rows and the entries that fit
    cdef int* start
    cdef int* column
    cdef double* entry
    cdef double* lower
    cdef double* upper

    cdef int append(self, int count, const int* column, const double* entry, double lower,
                    double upper) except -1 nogil
    # Drops each row from `first` on whose flag in `kept` is not set.
    cdef void select(self, int first, const unsigned char* kept) noexcept nogil

    cdef inline int copy_row(self, Matrix source, int i) except -1 nogil:
        return self.append(source.start[i + 1] - source.start[i], source.column + source.start[i],
                           source.entry + source.start[i], source.lower[i], source.upper[i])

    cdef inline double activity(self, int i, const double* z) noexcept nogil:
        cdef double total = 0
        cdef int p
        for p in range(self.start[i], self.start[i + 1]):
            total += self.entry[p] * z[self.column[p]]
        return total
