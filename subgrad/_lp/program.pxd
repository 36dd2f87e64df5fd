# A linear program that gains and loses rows: minimise cost'z over the rows and a box that changes
# from one solve to the next. Its bounds are certified by weak duality. One thread uses it.

from subgrad._lp.sparse_simplex cimport SparseSimplex


cdef enum:
    LOCAL = 1       # the flag of a row that holds only in the present box; other bits are free


cdef class LinearProgram(SparseSimplex):
    cdef readonly int base          # the rows before this one never go
    cdef int* age                   # of each row: the calls of `grow_older` since it was active
    cdef unsigned char* flags       # of each row
    cdef unsigned char* kept        # work space, a flag for each row
    cdef public object check        # if set, it is called now and then; raises `Halt`
    cdef double next_check
    cdef unsigned int calls         # of `grow_older`

    # Of the last solve:
    cdef readonly int outcome       # an `Outcome`; EMPTY only where that is certified
    cdef readonly double bound      # inf if the box holds no point, -inf if nothing is certain
    cdef readonly double excess     # if EMPTY, the positive bound on zero costs that shows it
    cdef double* z                  # a point of the box, which is optimal if SOLVED
    cdef double* y                  # the multipliers and the reduced costs behind the bound
    cdef double* reduced

    # Adds a row. No column may occur twice, and the entries should be of a size near 1.
    cdef int add(self, int count, const int* column, const double* entry, double lower,
                 double upper, int flags) except -1 nogil
    # Solves from the last basis, until the bound reaches `cutoff` or about `work` nanoseconds
    # are spent. Returns the outcome.
    cdef int solve(self, const double* lower, const double* upper, double cutoff,
                   double work) except -1 nogil
    # The same, but with no certificate: `bound` is the simplex's own value. For heuristics.
    cdef int estimate(self, const double* lower, const double* upper, double cutoff,
                      double work) except -1 nogil
    # Certifies the last `estimate`.
    cdef int certify(self) except -1 nogil
    cdef void grow_older(self) noexcept nogil
    # Drops the rows that have idled for longer than `age`, if there are more than `few`.
    cdef int purge(self, int age, int few) except -1 nogil
    cdef int drop_local(self) except -1 nogil
    # Drops each row from `first` on whose flag in `kept` is not set.
    cdef int keep(self, int first) except -1 nogil
    # NULL stands for zero costs.
    cdef void set_cost(self, const double* cost) noexcept nogil
    cdef void reset_basis(self) noexcept nogil
    cdef int poll(self) except -1 nogil

    cdef int run(self, double cutoff, double work) except -1 nogil
    cdef double bound_by(self, const double* y, const double* cost) noexcept nogil
