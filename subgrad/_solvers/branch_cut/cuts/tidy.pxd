# Tightens the coefficients of whole-valued columns in a row a'z <= side.

from libc.math cimport copysign, fabs, isfinite

from subgrad._solvers.branch_cut.terms cimport Role, is_short


cdef inline double tighten_coefficients(int count, const int* column, double* entry, double side,
                                        const double* lower, const double* upper,
                                        const unsigned char* role) noexcept nogil:
    """No coefficient need exceed what the row can be violated by. Returns the new side."""
    cdef double excess = -side, size = fabs(side), bound, new
    cdef bint exact = is_short(side)
    cdef int j, k
    for k in range(count):
        bound = upper[column[k]] if entry[k] > 0 else lower[column[k]]
        excess, size = excess + entry[k] * bound, size + fabs(entry[k] * bound)
        exact &= bound == 0 or (is_short(bound) and is_short(entry[k]))
    size = 0 if exact else (8 + count) * 2.3e-16 * size
    excess += size
    if not (isfinite(excess) and excess > 1e4 * size and excess > 0):
        return side
    for k in range(count):
        j = column[k]
        if role[j] & Role.WHOLE and fabs(entry[k]) > 1.001 * excess:
            bound, new = upper[j] if entry[k] > 0 else lower[j], copysign(excess, entry[k])
            if bound != 0:
                side -= (entry[k] - new) * bound - size
            entry[k] = new
    return side
