# The incumbents: the k best points with distinct integer parts. All threads share one pool.

from cpython.pythread cimport PyThread_type_lock

from subgrad._base.support cimport load


cdef class Pool:
    cdef object mask                    # keeps `integer` alive
    cdef const unsigned char* integer
    cdef readonly int n, k
    cdef readonly int count             # points held
    cdef int capacity                   # points that fit in `entries`, which grows up to k
    cdef double* entries                # value, then point; best first
    cdef readonly long long version     # grows whenever a point is taken in
    cdef readonly double gap            # relative; a smaller improvement is not sought
    cdef bint pure                      # all variables are integer
    cdef readonly double step           # all values differ by multiples of this; 0 if unknown
    cdef readonly double slack          # absolute; values this close are a tie
    cdef double ceiling                 # no value at or above this is of interest
    # The user's `cutoff`. Worse points are still kept, since they show the objective's scale.
    cdef readonly double wanted
    cdef double abs_gap                 # the user's; of the root of a value if `squared`
    cdef bint squared
    cdef double given_aim               # in a reformulated problem, the original's aim
    cdef readonly double aim            # the bound at which `wanted` or `abs_gap` prunes a node
    cdef double _worst                  # a point must be better than this to be taken in
    cdef double _cutoff                 # a node with a bound at or above this is pruned
    cdef double _threshold              # the same, unless nodes are `kept` up to the ceiling
    cdef bint kept
    cdef PyThread_type_lock lock
    # In a reformulated problem, `verify(x, value)` gives a point's value in the problem as it was
    # stated, or inf if it is infeasible there. It is asked before a point can lower the cutoff.
    # In the stated problem it asks the user's `lazy`.
    cdef public object verify
    # If set, `settle(x)` has the stated problem judge a point that this form of it cannot. It
    # returns inf, or a bound on the point if that is still undecided.
    cdef public object settle

    cdef void update(self) noexcept nogil       # the caller holds the lock
    # The relative gap at this value: a wide one holds only once the user's cutoff is beaten.
    cdef double gap_at(self, double value) noexcept nogil
    cdef void widen_ties(self, double slack) noexcept nogil
    # Offers a feasible point, and replaces `value` by the verified one. 1 if it is taken in.
    cdef int insert(self, const double* x, double* value) except -1 nogil
    cdef int keep(self, const double* x, double value) except -1 nogil      # without `verify`
    cdef bint copy_best(self, double* x) noexcept nogil                     # False if empty

    cdef inline double current_cutoff(self) noexcept nogil:
        return load(&self._cutoff)

    cdef inline double current_threshold(self) noexcept nogil:
        return load(&self._threshold)

    cdef inline double current_worst(self) noexcept nogil:
        return load(&self._worst)
