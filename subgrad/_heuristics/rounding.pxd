from subgrad.model.compiled cimport Model


# Writes a lattice point near `point` to x, one that satisfies the rows if greedy choices find it.
# The box is overwritten.
cdef void round_point(Model model, const double* point, double* lower, double* upper,
                      double* x) noexcept nogil
