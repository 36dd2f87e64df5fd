# The body of an .nl file as records, text or binary. A record is a letter or none, then numbers.

cimport cython


@cython.final
cdef class Stream:
    cdef readonly str name
    cdef bytes data
    cdef const unsigned char* at
    cdef const unsigned char* end
    cdef const unsigned char* record    # where the text of the current record starts
    cdef bint binary, swapped
    cdef bint begun                     # `letter` has started a record
    cdef int fields_wanted, fields_left
    cdef long long records

    cdef bint more(self) noexcept
    cdef int next_record(self) except -1
    cdef int letter_code(self) except -1
    # Announces the number of fields in the rest of the record, which the next three read.
    cdef int expect(self, int count) except -1
    cdef long long integer(self, int size=*) except? -1
    cdef double number(self) except? -1
    cdef str word(self)
