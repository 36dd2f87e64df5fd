# The one search: a `Worker` keeps a stack of nodes and has a `Bounder` expand them.
#
# A node is a flat row of doubles:
#
#     bound | lower[size] | upper[size] | hint[hints]
#
# It stands for the lattice points of a box, in the bounder's coordinates: the problem's own, or
# those of a basis that the solver has fixed with `Run.agree`. `bound` is a valid lower bound on
# them, in the units of the objective's oracle. Any box is a valid node, so a schedule may split
# one as it likes. A hint only saves work: it may be NaN (a checkpoint keeps none), or stem from
# a larger box or from another thread or rank.
#
# A schedule splits only integer coordinates. In a bounder that has the attribute `whole`, those
# from that index on are continuous.
#
# The user's `cutoff` and `abs_gap` are part of `worker.cutoff()`, which may thus be finite before
# any point is known. The user's `lazy` is asked inside the pool, and a bounder meets it in one of
# three ways, which its solver chooses in `Run.search`:
#
# - By default, offering a point that `lazy` refuses raises `Refused`. The solver is left as at a
#   limit, and is called again with the new rows in its problem. The points and the bound stay.
# - With `lasting=True` the new search also goes on from the open nodes. The boxes must be in
#   coordinates that new rows do not change, and no point may be dropped because another is at
#   least as good, unless that one is in the pool: no dual reductions, dominance or symmetry.
# - With `takes_rows=True`, on the same terms, the search is not left. Between two nodes the
#   bounder gets `add_rows(rows)`, with `LinearRows` in its model's variables, which the model
#   itself never learns. A refused offer returns 0. If a row came during `expand`, the worker takes
#   back the children and what was abandoned, and the node is expanded again after `add_rows`. So
#   a refused relaxed optimum needs no care, but one that breaks a row given earlier is like any
#   other infeasible point.

from subgrad._base.arena cimport Arena
from subgrad.model.compiled cimport Model
from subgrad._search.pool cimport Pool
from subgrad._base.support cimport now


cdef class Worker


cdef class Bounder:
    cdef Arena arena
    cdef readonly Model model       # this thread's view of the original problem
    cdef readonly int size          # coordinates of a box
    cdef readonly int hints
    cdef readonly int frontier      # while fewer nodes are open, a new dive starts at the best
    cdef public int helpers         # other ranks that wait for this bounder
    cdef public object spread       # gives `samples` of a list of points, with their help

    # Deals with every point of `node` that is better than the cutoff: offers it, or leaves it in
    # a child, or abandons it. The child pushed last is expanded first. `node` is a copy that may
    # be changed. After an exception the worker drops the children and keeps the node, with the
    # bound that `node[0]` then has, so that must hold for the whole box unless it is pruned.
    cdef int expand(self, double* node, Worker worker) except -1 nogil


cdef class Worker:
    cdef readonly Bounder bounder
    cdef readonly Model model
    cdef readonly Pool pool
    cdef readonly int size, width   # coordinates of a box; doubles in a node
    cdef double* stack
    cdef Py_ssize_t capacity
    cdef readonly Py_ssize_t count  # open nodes
    cdef double* current            # the node being expanded, then an untouched copy of it
    cdef public long long nodes     # a kernel adds those that it visits by itself
    cdef public long long nit       # calls of `expand`
    cdef long long node_stop        # the budget of this slice, in nodes and in time
    cdef double deadline
    cdef double next_check
    cdef object check               # called by `poll`; raises `Halt`
    cdef public double abandoned    # the least bound of a node that could not be decided
    cdef public object reason       # why not

    # A copy of `node` on top of the stack, to be edited before the next push.
    cdef double* push(self, const double* node) except NULL nogil
    # Pushes the children x_j <= split and x_j >= split + 1, with their bounds.
    cdef int branch(self, const double* node, int j, double split, double down, double up,
                    bint up_first) except -1 nogil
    # Checks a point of the original problem, evaluates it and gives it to the pool; 1 if kept.
    cdef int offer(self, const double* x) except -1 nogil
    # The same for a box of one point. If an overflow hides its value, the point is deferred.
    cdef int decide(self, const double* x, double bound) except -1 nogil
    # Leaves a point whose value is in doubt to the pool's `settle`, or else abandons it.
    cdef int defer(self, const double* x, double bound) except -1 nogil
    # As `offer`, where the model's own oracle has just returned `value`.
    cdef int offer_value(self, const double* x, double value) except -1 nogil
    # Gives up on points with this bound. Unless it is pruned later, the result is UNPROVEN.
    cdef int abandon(self, double bound, const char* reason) except -1 nogil
    # To be called in long loops: looks for limits and Ctrl-C now and then.
    cdef int poll(self) except -1 nogil
    cdef void promote_best(self) noexcept nogil
    cdef int step(self) except -1 nogil

    cdef inline double cutoff(self) noexcept nogil:
        return self.pool.current_cutoff()

    # Whether a kernel that explores a subtree should now push back what it has not explored.
    cdef inline bint expired(self) noexcept nogil:
        return self.nodes >= self.node_stop or now() >= self.deadline
