# The kernels of csrc/lattice.h, which describes every field.

from subgrad._base.arena cimport Arena


cdef extern from "lattice.h" nogil:
    ctypedef struct Walk "sg_walk":
        int n, level
        double distance
        long long nodes
        double* mu
        double* weight
        double* origin
        double* lower
        double* upper
        double* limit
        double* stiffness
        double* pull
        double* handover
        double* y
        double* base
        double* slope
        double* centre
        double* below
        double* above
        double* sums
        int* stale

    ctypedef struct Layer "sg_layer":
        int count, width
        float weight
        float* mu
        float* room
        float* centre
        float* second
        float* rows

    ctypedef struct Layers "sg_sieve":
        Layer* layers
        int* reached
        long long nodes
        int (*poll)(void*) except -1 nogil
        void* context

    ctypedef struct Kernels "sg_lattice_kernels":
        const char* name
        int (*sift)(Layers*, int) except -1 nogil
        void (*accumulate)(Py_ssize_t, double, const double*, double*, double*) noexcept nogil

    enum:
        DONE "SG_DONE"
        LEAF "SG_LEAF"
        SUBTREE "SG_SUBTREE"
        PAUSE "SG_PAUSE"
        BATCH "SG_BATCH"
        LANES "SG_LANES"
        DEPTH "SG_DEPTH"

    double nearest "sg_nearest"(double x) noexcept
    void start_walk "sg_walk_start"(Walk* walk) noexcept
    int run_walk "sg_walk_run"(Walk* walk, long long stop) noexcept
    const Kernels* kernel_path "sg_lattice_path"(int index) noexcept


cdef inline int allocate_walk(Walk* walk, Arena arena, Py_ssize_t n) except -1:
    """Takes every array but the optional ones, for up to n levels."""
    cdef double* block = arena.doubles(11 * n)
    walk.n, walk.stale = n, arena.ints(n)
    walk.mu, walk.sums = arena.doubles(n * n), arena.doubles(n * (n + 1))
    walk.weight, walk.origin, walk.limit, walk.y = block, block + n, block + 2 * n, block + 3 * n
    walk.lower, walk.upper, walk.base = block + 4 * n, block + 5 * n, block + 6 * n
    walk.slope, walk.centre = block + 7 * n, block + 8 * n
    walk.below, walk.above = block + 9 * n, block + 10 * n
    return 0


cdef inline void set_limit(Walk* walk, double limit) noexcept nogil:
    cdef int k
    for k in range(walk.n):
        walk.limit[k] = limit
