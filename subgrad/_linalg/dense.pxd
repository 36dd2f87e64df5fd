# The vector loops of csrc/dense.h, and scalar helpers that compile to single instructions.

cdef extern from "dense.h" nogil:
    void axpy "sg_axpy"(int n, double a, const double* x, double* y) noexcept
    double dot "sg_dot"(int n, const double* x, const double* y) noexcept
    void combine "sg_combine"(int count, int n, size_t stride, const double* weights,
                              const double* vectors, double* out) noexcept
    void rank_one "sg_rank_one"(int count, int stride, double a, const double* z,
                                double* matrix) noexcept
    void pivot "sg_pivot"(int count, int stride, int r, int q, double* tableau,
                          double* weights) noexcept
    int price "sg_price"(int n, const double* value, const double* low, const double* high,
                         const double* weights, double* scores) noexcept
    int descend "sg_descend"(int n, int j, const int* own, double bend, double tilt, double low,
                             double high, double tolerance, const double* slopes, double* y,
                             double* steps, double* values) noexcept


# Inline forms of `axpy` and `dot`, for vectors too short to repay a call. This `dot` adds its
# terms in order, so its result is the same on every processor.
cdef inline void short_axpy(int n, double a, const double* x, double* y) noexcept nogil:
    cdef int i
    for i in range(n):
        y[i] += a * x[i]


cdef inline double short_dot(int n, const double* x, const double* y) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef inline int padded(int n) noexcept nogil:
    """n rounded up to a multiple of 8, the doubles in the widest vector."""
    return (n + 7) & ~7


cdef inline double clip(double x, double low, double high) noexcept nogil:
    return low if x < low else high if x > high else x


cdef inline double uniform(unsigned long long* state) noexcept nogil:
    """The next number in [0, 1) of a linear congruential stream."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return (state[0] >> 11) * 2.0**-53
