# The bounds of a node, and what the rows, the terms and the cutoff imply for them. Each change is
# recorded on a trail, so that it can be undone. Derived bounds allow for rounding.

from subgrad._base.arena cimport Arena
from subgrad._lp.lists cimport Lists
from subgrad._lp.matrix cimport Matrix
from subgrad._solvers.branch_cut.terms cimport TermTable


cdef struct Change:
    int column
    double lower, upper             # before it


cdef class NodeDomain:
    cdef Arena arena
    cdef readonly Matrix rows       # those of the form, and last the objective below the cutoff
    cdef TermTable terms
    cdef Lists columns              # for each column its rows, then m + t for each of its terms
    cdef int n, m
    cdef const unsigned char* role
    cdef double* lower
    cdef double* upper
    cdef double* root_lower         # the bounds at the last `commit`
    cdef double* root_upper

    cdef Change* trail
    cdef int top, room
    cdef int* queue                 # a ring of the rows and terms that may tighten a bound
    cdef unsigned char* queued
    cdef int head, waiting, places
    cdef double work

    # These return False if no point is left; the caller must then `undo`.
    # Intersects a column's range with one that is given exactly, as by a branch.
    cdef int restrict(self, int j, double lower, double upper) except -1 nogil
    # The same for a derived range, which is ignored if it gains little. NaN says nothing.
    cdef int tighten(self, int j, double lower, double upper) except -1 nogil
    cdef int propagate(self) except -1 nogil

    cdef void undo(self, int top) noexcept nogil
    # Makes the present bounds those of the root.
    cdef void commit(self) noexcept nogil
    # In the units of the form's costs.
    cdef void set_cutoff(self, double cutoff) noexcept nogil
    cdef void enqueue(self, int k) noexcept nogil
