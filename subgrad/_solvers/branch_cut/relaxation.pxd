# One thread's linear relaxation of an extended form: its bounds, its program and its planes.
#
# Points z are in the form's columns. Bounds and cutoffs are in the units of the run, unless they
# are called levels: the run's value of z is `constant + worth * cost'z`.

from subgrad._base.arena cimport Arena
from subgrad._lp.bases cimport Bases
from subgrad._lp.program cimport LinearProgram
from subgrad._search.pool cimport Pool
from subgrad._search.search cimport Worker
from subgrad._solvers.branch_cut.domain cimport NodeDomain
from subgrad._solvers.branch_cut.planes cimport Planes
from subgrad._solvers.branch_cut.terms cimport TermTable
from subgrad.model.compiled cimport Model


cdef enum:
    CUT = 2         # the flag of a row of the program that is a cut for the integers


cdef class LinearRelaxation:
    cdef Arena arena
    cdef readonly object form
    cdef Model model
    cdef Pool pool
    cdef Worker judge               # checks the points that are offered; it holds no nodes
    cdef readonly TermTable terms
    cdef readonly NodeDomain domain
    cdef readonly LinearProgram program
    cdef readonly Bases bases
    cdef readonly Planes planes
    cdef int n, form_rows           # the columns, and the rows before any cuts
    cdef const unsigned char* role
    cdef int* integers              # the columns that are `INTEGER`
    cdef int integer_count
    cdef int* origin                # of each column: the problem's variable that it is, or -1
    cdef readonly bint nonconvex
    cdef double constant, worth     # `constant` is -inf where any point will do

    cdef readonly double bound      # of the last solve
    cdef double level               # the simplex's own value then
    cdef double* z
    cdef int* fractional
    cdef double* x                  # the last point of the problem that was asked for
    cdef double* box                # finite bounds for an unbounded program
    cdef double radius
    cdef double highest             # the level that `converge` has reached,
    cdef int idle                   # and its rounds since
    cdef double solves, solve_work

    # The bound at which the present box is done with.
    cdef double cutoff(self) noexcept nogil
    cdef double level_of(self, double bound) noexcept nogil
    # These return False if the box is done with. Unless `certain`, that is only likely.
    cdef int propagate(self) except -1 nogil
    cdef int solve(self, bint certain, double work) except -1 nogil
    cdef int fix_by_reduced_costs(self) except -1 nogil
    # Whether z is still within the bounds.
    cdef bint holds_point(self) noexcept nogil
    # Lists the integer columns that are `fractional` in z, and counts them.
    cdef int list_fractional(self) noexcept nogil
    # Whether each integer variable of the problem has one value left.
    cdef bint is_fixed(self) noexcept nogil
    # Sets `x` to the nearest lattice point of the problem's box.
    cdef void set_point(self, const double* z) noexcept nogil
    cdef int offer(self, const double* z) except -1 nogil
    # Adds planes until z is feasible or they gain no more; offers each point.
    cdef int converge(self, bint certain, double work) except -1 nogil

    # In about nanoseconds, and the same on any machine.
    cdef inline double work(self) noexcept nogil:
        return self.program.basis.work + self.domain.work + self.planes.work
