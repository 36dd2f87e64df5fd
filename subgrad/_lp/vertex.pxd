# A basic solution of a sparse linear program, with its reduced costs, and the step to the next.

from subgrad._lp.factor cimport Factor
from subgrad._lp.lists cimport Vector
from subgrad._lp.matrix cimport Matrix


cdef class Vertex:
    cdef Factor basis
    cdef readonly Matrix rows
    cdef readonly int n, m          # columns and rows
    cdef int total, capacity        # n + m; the rows for which there is room
    cdef double* true_cost
    cdef bint factored

    cdef double* x                  # for each variable: its value,
    cdef double* d                  # its reduced cost,
    cdef double* weight             # its steepest-edge weight while it is basic,
    cdef double* cost               # its cost, which may be shifted,
    cdef double* lower
    cdef double* upper
    cdef Vector alpha               # and, unless it is basic, how it moves the one that leaves

    cdef Vector rho                 # for each row: the leaving row of the inverse,
    cdef Vector effect              # the entering column in terms of the basis,
    cdef Vector spare               # a further vector,
    cdef double* score              # and the squared violation of its variable, over its weight
    cdef Vector violated            # lists the rows whose score may be positive
    cdef double value               # of the shifted costs
    cdef double noise               # reduced costs below this are rounding
    cdef bint strict                # the least errors in the multipliers count
    cdef bint shifted
    cdef readonly long long pivots

    cdef int make_room(self, int capacity) except -1 nogil
    # Adds a row whose activity is basic. No column may occur twice.
    cdef int append(self, int count, const int* column, const double* entry, double lower,
                    double upper) except -1 nogil
    # Drops each row from `first` on whose flag in `kept` is not set; all of them if that is NULL.
    cdef int select(self, int first, const unsigned char* kept) except -1 nogil
    # Gives row i other entries, in its own columns, and other sides. The basis stays.
    cdef void rewrite(self, int i, const double* entry, double lower, double upper) noexcept nogil
    # out += times * (the column of variable v in Ax - s)
    cdef void add_column(self, int v, double times, Vector* out) noexcept nogil
    # Moves the basic variables by -step * change.
    cdef void move(self, const Vector* change, double step) noexcept nogil
    # One step of refinement of the basic variables. Returns the relative error before it.
    cdef double correct_point(self) noexcept nogil
    # One step of refinement of y, so that y'B is the costs, or else the unit vector of row r.
    cdef void refine(self, Vector* y, int r) noexcept nogil
    cdef void correct_costs(self) noexcept nogil
    # Sets `rho` and `alpha` for the variable of row r.
    cdef void price(self, int r) noexcept nogil
    # Sets `effect` for variable q.
    cdef void express(self, int q) noexcept nogil
    # After both: q enters, and the variable of row r leaves at `bound`.
    cdef int pivot(self, int r, int q, double bound) except -1 nogil
