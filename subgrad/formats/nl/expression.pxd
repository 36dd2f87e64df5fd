# The expressions of an .nl file: operators in prefix order, read with a stack of our own.

from subgrad._expr.nodes cimport Builder, Entries, Tally
from subgrad.formats.nl.stream cimport Stream


cdef class ExpressionReader:
    cdef Stream stream
    cdef Builder graph
    cdef int variables
    cdef dict defined       # the node of each defined variable
    cdef Entries waiting    # operators, each with the height of `operands` that completes it
    cdef Entries counts     # of their operands
    cdef Entries operands
    cdef Tally terms

    cdef int variable(self, long long index) except? -1
    cpdef int read(self) except? -1
    cdef int build(self, int code, int count, const int* operand) except? -1
