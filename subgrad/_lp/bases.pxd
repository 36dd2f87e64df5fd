# Saved states of a linear program: its basis, and the rows after its base. They lie in a ring of
# bounded size, so the oldest are lost, and a solve then starts from whatever basis there is.

from subgrad._lp.program cimport LinearProgram


cdef class Bases:
    cdef LinearProgram program
    cdef char* ring
    cdef long long size, written    # in bytes; a ticket is the value of `written` at its save

    # Returns a ticket. Inactive rows that have idled for longer than `age` are left out.
    cdef long long save(self, int age) except -1 nogil
    # Returns False if the state is lost. The program's base must not have changed.
    cdef int restore(self, long long ticket) except -1 nogil
