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

    ctypedef struct subgrad_matrix:
        int rows
        const double* values
        const int* starts
        const int* columns

    ctypedef struct subgrad_solver:
        pass

    subgrad_problem subgrad_defaults(int n) noexcept
    subgrad_status subgrad_minimax(int m, const double* A, const double* b,
                                   const subgrad_problem* problem, double* x,
                                   subgrad_result* result) noexcept
    subgrad_status subgrad_minimize(subgrad_function f, void* data, double curvature,
                                    const subgrad_problem* problem, double* x,
                                    subgrad_result* result) noexcept

    subgrad_solver* subgrad_quadratic(subgrad_matrix Q, const double* c,
                                      const subgrad_problem* problem) noexcept
    subgrad_solver* subgrad_norm(subgrad_matrix A, const double* b, double ord,
                                 const subgrad_problem* problem) noexcept
    subgrad_solver* subgrad_planes(subgrad_matrix A, const double* b,
                                   const subgrad_problem* problem) noexcept
    subgrad_solver* subgrad_callback(subgrad_function f, void* data, double curvature,
                                     const subgrad_problem* problem) noexcept
    subgrad_solver* subgrad_read(const char* path) noexcept
    void subgrad_free(subgrad_solver* solver) noexcept

    int subgrad_size(subgrad_solver* solver) noexcept
    int subgrad_add_rows(subgrad_solver* solver, subgrad_matrix A, const double* lower,
                         const double* upper) noexcept
    int subgrad_set_sides(subgrad_solver* solver, int handle, const double* lower,
                          const double* upper) noexcept
    int subgrad_remove_rows(subgrad_solver* solver, int handle) noexcept
    int subgrad_set_bounds(subgrad_solver* solver, const double* lower,
                           const double* upper) noexcept
    int subgrad_set_linear(subgrad_solver* solver, const double* c) noexcept
    int subgrad_set_target(subgrad_solver* solver, const double* b) noexcept
    int subgrad_set_option(subgrad_solver* solver, const char* name, double value) noexcept
    subgrad_status subgrad_solve(subgrad_solver* solver, const double* x0, double* x,
                                 subgrad_result* result) noexcept
    const char* subgrad_error() noexcept
