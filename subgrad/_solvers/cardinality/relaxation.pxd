# What the search asks of a perspective relaxation in at most k nonzero variables:
#
#     minimise  f(w) + sum d_j w_j^2 / z_j   over z in a box, sum z <= k,   for a convex f.
#
# With f replaced by a plane the problem is separable, so the bound takes the cheapest variables.

from subgrad._base.arena cimport Arena

cdef enum Kind:
    OUT, FREE, IN                   # z_j is 0, open, 1


cdef class Relaxation:
    cdef Arena arena
    cdef object check               # if set, a long solve calls it now and then; raises `Halt`
    cdef int n, k
    cdef bint portfolio
    cdef const double* least        # the least nonzero w_j of a portfolio; else 0
    cdef double* spread             # the scale of a variable's terms

    cdef int* kind
    cdef int wanted                 # k less the variables that are in
    cdef double* w
    cdef double* floor              # where w_j rests while it does not move
    cdef double magnitude           # of a portfolio: the sum of spread_j |w_j|

    cdef double bound               # by weak duality
    cdef double* cost               # at most what z_j = 1 adds to the bound
    cdef double last_in, first_out  # the costs on both sides of the `wanted` least
    cdef double* cheapest

    cdef int allocate(self, int n, int k) except -1
    # Minimises over a box of z, from `hint` unless it is NULL or NaN. Stops early once `bound`
    # reaches the cutoff, or clearly cannot. Returns 0 if the box is infeasible.
    cdef int solve(self, const double* lower, const double* upper, const double* hint,
                   double cutoff) except -1 nogil
    # Sets `kind` and `wanted`. False if more than k variables are in.
    cdef bint classify(self, const double* lower, const double* upper) noexcept nogil
    # Sets `bound` to `total` plus the costs that must or may be taken, less `unit` times the
    # magnitude of all terms, of which `size` is that of the terms in `total`.
    cdef void take_cheapest(self, double total, double size, double unit) noexcept nogil
    cdef int poll(self) except -1 nogil


cdef inline void insert(double* ascending, int count, double value) noexcept nogil:
    while count and ascending[count - 1] > value:
        ascending[count] = ascending[count - 1]
        count -= 1
    ascending[count] = value


# Solves A x = x by the upper triangle of the m-by-m matrix A; x has room for 2 m numbers.
cdef void solve_definite(double* A, double* x, Py_ssize_t m) noexcept nogil
