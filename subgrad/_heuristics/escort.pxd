# Lets a heuristic take turns with a bounder, so that points improve while a search goes on.

from subgrad._base.arena cimport Arena
from subgrad._search.search cimport Worker


cdef class Heuristic:
    cdef Arena arena
    cdef double deadline            # on the monotonic clock: when the solve will be stopped
    cdef readonly double work       # done so far, in units of about a nanosecond
    cdef readonly long long offers
    cdef readonly double useful     # the work at which it last gave the pool a better point

    # Works for about a millisecond, adds to `work`, and offers what it finds. It never polls.
    cdef int advance(self, Worker worker) except -1 nogil
    # Seeks a good point near x, which it takes up in the place of what it was doing.
    cdef int polish(self, const double* x, Worker worker) except -1 nogil
    cdef int offer(self, const double* x, Worker worker) except -1 nogil
