# The array functions of csrc/vector_math.h.

cdef extern from "vector_math.h" nogil:
    void sg_exp(int n, const double* a, double* out) noexcept
    void sg_log(int n, const double* a, double* out) noexcept
    void sg_softplus(int n, const double* a, double* out, double* slope) noexcept
    void sg_add_dots(int count, int n, const double* seed, const double* vectors,
                     double* out) noexcept
    void sg_add_products(int n, double factor, const double* seed, const double* a,
                         double* out) noexcept
    void sg_eliminate(int d, int k, double* matrix) noexcept
    bint sg_all_normal(int n, const double* a, bint magnitudes) noexcept
