# The nodes of a graph in flat arrays, and the steps on them that are taken most often.
# `Graph` in graph.py adds the rest, and says what a node is.

cimport cython
from cpython.tuple cimport PyTuple_GET_ITEM


cdef class Entries:
    # A list of keys with weights, which grows.
    cdef int count, room
    cdef int* key
    cdef double* weight

    cdef int reserve(self, Py_ssize_t count) except -1
    cdef int append(self, int key, double weight) except -1


@cython.final
cdef class Tally(Entries):
    # Each key once, in the order in which they first came.
    cdef int* table         # open addressing; a few keys are found by a scan
    cdef int mask, allotted

    cdef void clear(self) noexcept
    cdef int find(self, int key) noexcept                 # its place, or -1
    cdef int add(self, int key, double weight) except -1  # adds to its weight, and gives its place
    cdef object form(self, double constant)               # the `Form` of the nonzero weights


@cython.final
cdef class Nodes:
    cdef int count, room
    cdef int* op
    cdef double* parameter
    cdef int* start         # node k has the operands operands.key[start[k]:start[k + 1]]
    cdef Entries operands   # their weights are 1 outside sums
    cdef unsigned int* digest
    cdef int* table
    cdef int mask
    cdef int* mark          # work space of a walk, which runs no Python code; zero between walks
    cdef list made          # the `Node` of each, once it has been asked for

    # The index of this node, which is added unless it is there.
    cdef int intern(self, int op, int count, const int* operand, const double* weight,
                    double parameter) except -1

    cdef inline int arity(self, int k) noexcept:
        return self.start[k + 1] - self.start[k]

    cdef inline int first(self, int k) noexcept:
        return self.operands.key[self.start[k]]

    cdef inline int last(self, int k) noexcept:
        return self.operands.key[self.start[k + 1] - 1]

    cdef inline bint is_constant(self, int k) noexcept:
        return k >= 0 and self.start[k + 1] == self.start[k]

    cdef inline int checked(self, int k) except? -1:
        if k >= self.count:
            raise IndexError(f"the graph has no node {k}")
        return k


cdef class Builder:
    cdef readonly Nodes nodes
    cdef public dict sizes
    cdef public double budget
    cdef public object _check
    cdef long long unchecked

    cpdef spend(self, long long steps)
    cdef int add(self, int op, int count, const int* operand, const double* weight,
                 double parameter, Py_ssize_t size=*) except -1
    cpdef int constant(self, double value) except -1
    # A sum is built by `collect` for each term, which returns what it adds to the constant,
    # and then `summed`.
    cdef double collect(self, Tally terms, int k, double weight) except? -1
    cdef int summed(self, Tally terms, double constant) except? -1
    cpdef int scale(self, int k, double factor) except? -1
    cpdef int unary(self, int op, int a, double parameter=*) except? -1
    cpdef int binary(self, int op, int a, int b) except? -1
    # Sets `terms` to those of the flattened node, with zero weights left in. Returns its constant.
    cdef double open(self, int k, Tally terms) except? -1
    # The roots and all that they depend on, each once.
    cdef Entries close(self, Entries roots)


# An instance of a named tuple, made without a call of Python code.
cdef object named(type kind, tuple fields)
cdef void sort(int* keys, int count) noexcept


cdef inline dict terms_of(form):
    return <dict?>(<object>PyTuple_GET_ITEM(form, 0) if isinstance(form, tuple) and form
                   else form.terms)
