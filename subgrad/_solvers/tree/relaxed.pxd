# What the bounders that solve a continuous relaxation share: they end a node with one separable
# function that lies below the objective on the feasible set,
#
#     constant + sum of slope[j] d - error[j] |d| + bend[j] d^2 / 2,    d = x[j] - origin[j],
#
# from which come the bound, the fixing of variables and the children's bounds.

from subgrad._search.search cimport Bounder, Worker
from subgrad.model.compiled cimport Model


cdef enum:
    # Hints that all have, after the box.
    DEPTH
    OUTWARD         # how often the path has gone on toward an infinite side
    SHARED_HINTS


cdef class RelaxedBounder(Bounder):
    cdef const unsigned char* integer
    cdef double* point          # the relaxation's solution
    cdef double* origin
    cdef double* slope
    cdef double* error
    cdef double* bend
    cdef double level           # the least value of the function on the lattice points of the box
    cdef double* rounded        # three vectors for `round`
    cdef long long visits       # nodes seen
    cdef public long long patience  # work left for nodes that may never be decided

    cdef int prepare(self, Model model, int hints) except -1
    # Propagates the rows and deals with a box of one point. True if the node is done.
    cdef int enter(self, double* node, Worker worker) except -1 nogil
    # Deals with a box of one lattice point.
    cdef int decide(self, double* node, Worker worker) except -1 nogil
    # The least of term j from `low` to `high`.
    cdef double least(self, int j, double low, double high) noexcept nogil
    # Removes the ends of ranges where the function reaches the cutoff.
    cdef void tighten(self, double* node, double cutoff) noexcept nogil
    # About the curvature along variable j, when the others may follow.
    cdef double stiffness(self, int j) noexcept nogil
    # The variable that would cost most to bring within a count, or else onto its list; or -1.
    cdef int crowded(self, const double* node) noexcept nogil
    cdef bint is_point(self, const double* node) noexcept nogil
    # Pushes the child in which variable j runs from `first` to `last`.
    cdef int push_part(self, const double* node, Worker worker, int j, double first,
                       double last) except -1 nogil
    # Branches on a variable of an open count, or on one with a list. False for any other.
    cdef int split_by_rules(self, double* node, Worker worker, int j) except -1 nogil
    # The integer variable with the widest range, else one that the rules leave open, else -1.
    cdef int widest(self, const double* node) noexcept nogil
    # Rounds integer variables that are nearly whole; True if that is all, and the rules hold.
    cdef bint snap(self, double* x) noexcept nogil
    cdef int split(self, double* node, Worker worker, int j, bint up_first) except -1 nogil
    # Both leave a lattice point near `point` in `rounded`, and `round` offers it.
    cdef void round_off(self, const double* node) noexcept nogil
    cdef int round(self, const double* node, Worker worker) except -1 nogil
    # Whether `bound` settles a box of fixed integers, in which `best` has been found.
    cdef bint closes(self, double bound, double best, Worker worker) noexcept nogil
    cdef int give_up(self, double* node, Worker worker, const char* reason) except -1 nogil
