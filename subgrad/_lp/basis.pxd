# The basis of a sparse linear program, held as the dense inverse of its kernel: the square part
# of the matrix that the active rows and the basic columns share. Rows that are not active are not
# part of it, so adding or dropping them needs no update.
#
# Variables 0..n-1 are the columns, and n + i is the activity of row i.


cdef class BasisInverse:
    cdef readonly int n, m, size    # columns, rows, and the order of the kernel
    cdef object rows, kept, scratch  # keep the arrays below alive
    cdef const int* start           # the matrix by rows
    cdef const int* column
    cdef const double* entry
    cdef int* column_start          # and by columns
    cdef int* row
    cdef double* value

    cdef object places
    cdef int* place                 # of a basic column or an active row in the kernel; else -1
    cdef int* basic                 # the column at each place
    cdef int* active                # the row at each place
    cdef double* inverse            # a row of `n` doubles for each active row, by basic column
    cdef double* rho                # by active row: its effect on the variable that leaves
    cdef double* right              # by active row: the right-hand side of `solve`
    cdef double* packed
    cdef int* support
    cdef readonly double work       # multiplications, roughly

    cdef int load(self, rows, places) except -1
    # Writes how every basic variable changes when the active rows change by `right`, on top of
    # the changes that `out` holds for the rows.
    cdef void solve(self, const double* right, double* out) noexcept nogil
    # Writes how every basic variable changes with the nonbasic variable q.
    cdef void effect_of(self, int q, double* out) noexcept nogil
    # Sets `rho` for the basic variable p, and returns its steepest-edge weight.
    cdef double express(self, int p) noexcept nogil
    # Makes q basic in the place of p, given `rho` for p and the `effect` of q.
    cdef void exchange(self, int p, int q, const double* effect) noexcept nogil
    # Inverts afresh. A column that turns out to be dependent becomes nonbasic.
    cdef int rebuild(self, double* effect) except -1

    cdef inline bint is_basic(self, int v) noexcept nogil:
        return (self.place[v] >= 0) == (v < self.n)
