# A bound on a sparse linear program from any multipliers, however inexact.

from subgrad._lp.matrix cimport Matrix


# A bound on cost'z over the rows and the box. With `cost` NULL the costs are zero, and a positive
# bound shows that there is no point. `reduced` gets the n reduced costs, and after them the sizes
# of their terms; it has room for 3n. A reduced cost that is zero but for rounding and faces an
# infinite bound is charged at `point`.
cdef double dual_bound(Matrix rows, int n, const double* y, const double* cost,
                       const double* lower, const double* upper, const double* point,
                       double* reduced) noexcept nogil
