# The C interface of subgrad, for Cython: `from csubgrad cimport ...`. subgrad.h describes it.

cdef extern from "subgrad.h" nogil:
    ctypedef enum subgrad_status:
        SUBGRAD_ERROR
        SUBGRAD_OPTIMAL
        SUBGRAD_LIMIT
        SUBGRAD_INFEASIBLE
        SUBGRAD_UNBOUNDED
        SUBGRAD_UNPROVEN

    ctypedef double (*subgrad_function)(int n, const double* x, double* gradient,
                                        void* data) noexcept nogil

    ctypedef struct subgrad_problem:
        int n
        const double* lower
        const double* upper
        const int* integrality
        const double* x0
        int rows
        const double* row_matrix
        const double* row_lower
        const double* row_upper
        double time_limit
        double node_limit
        double gap
        int threads

    ctypedef struct subgrad_result:
        bint found
        double fun
        double bound
        long long nodes
        long long nfev
        char message[256]

    subgrad_problem subgrad_defaults(int n) noexcept
    subgrad_status subgrad_minimax(int m, const double* A, const double* b,
                                   const subgrad_problem* problem, double* x,
                                   subgrad_result* result) noexcept
    subgrad_status subgrad_minimize(subgrad_function f, void* data, double curvature,
                                    const subgrad_problem* problem, double* x,
                                    subgrad_result* result) noexcept
