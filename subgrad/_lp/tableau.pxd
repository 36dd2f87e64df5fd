# A dense linear program and one basis of it.
#
#     minimise cost'z + sum of limit[k] * distance(v[k], [lower[k], upper[k]]),   v = (z, Az)
#
# Quantity k is column k of z if k < n, and row k - n otherwise. Its limit is infinite if its sides
# are constraints. A finite limit, with lower = upper, makes a term of a 1-norm. The multipliers
# satisfy cost = sum of y[k] a[k] and |y[k]| <= limit[k]; y[k] > 0 belongs to the lower side.
# n quantities are nonbasic, and the tableau gives the other m in terms of them.
# Everything is scaled by powers of two, which is exact.

from subgrad._base.arena cimport Arena


cdef struct Header:
    int live                    # tableau columns in use; the others are fixed variables
    int age                     # pivots since the tableau was computed from A
    double objective            # of the dual, tracked and not certified
    double reach                # how far the artificial bounds move when they are next extended


cdef class Tableau:
    cdef Arena arena
    cdef readonly int n, m
    cdef int stride             # m, padded
    cdef double* A              # by rows
    cdef double* cost
    cdef double* scale          # z[j] is the caller's variable j times scale[j]
    cdef double* largest        # the largest entry in each column of A
    cdef double* home           # where a variable starts
    cdef double unit            # the caller's objective is this one times `unit`
    cdef double* lower          # these four have an entry for each quantity
    cdef double* upper
    cdef double* limit
    cdef double* tolerance

    # The basis: one block, from `header` to the live columns, so that a copy restores it.
    cdef Header* header
    cdef double* value          # by tableau row: the basic quantity,
    cdef double* low            # the range that agrees with its multiplier,
    cdef double* high
    cdef double* weight         # and its steepest-edge weight
    cdef double* at             # by tableau column: the nonbasic quantity
    cdef double* y              # by quantity
    cdef int* basic             # the quantity in each row
    cdef int* nonbasic          # and in each column
    cdef int* place             # of each quantity: its row, or ~column
    cdef int* opened            # by column: -1 or 1 while it is at an artificial bound
    cdef double* T              # by columns

    cdef char* saved            # `slots` copies of the block
    cdef size_t size
    cdef int slots
    cdef double* work           # n + stride doubles
    cdef int* marks             # by quantity

    # Makes quantity n + i, which must be basic, low <= a'x <= high, or weight * |a'x - low|.
    cdef void set_row(self, int i, const double* a, double low, double high,
                      double weight) noexcept nogil
    cdef void set_range(self, int row) noexcept nogil
    cdef void move(self, int column, double target) noexcept nogil
    # Raises the multiplier of a row by `step`, keeping the multipliers' equation.
    cdef void shift(self, int row, double step) noexcept nogil
    cdef void exchange(self, int row, int column) noexcept nogil
    cdef void drop(self, int column) noexcept nogil
    # Computes the tableau from A: for the same basis if `warm`, and else for the slack basis.
    cdef void rebuild(self, bint warm) noexcept nogil
    cdef void save(self, int slot) noexcept nogil
    cdef void restore(self, int slot) noexcept nogil

    cdef inline double* column(self, Py_ssize_t q) noexcept nogil:
        return self.T + q * self.stride

    cdef inline double current(self, int k) noexcept nogil:
        return self.value[self.place[k]] if self.place[k] >= 0 else self.at[~self.place[k]]
