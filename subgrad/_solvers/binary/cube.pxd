# A quadratic of variables that have at most two values, and its restriction to a box.

from libc.stdint cimport uint32_t, uint64_t

from subgrad._base.arena cimport Arena
from subgrad._search.search cimport Worker
from subgrad.model.compiled cimport Model


cdef extern from "cube_kernels.h" nogil:
    enum:
        PAD "SG_PAD"
        RANK "SG_RANK"
        BATCH "SG_BATCH"
        ROOM "SG_ROOM"

    ctypedef struct Level "sg_level":
        int count
        float pivot
        float* table
        float* cost
        uint32_t* signs

    ctypedef struct Kernels "sg_kernels":
        const char* name
        void (*combine)(double*, const double**, const double*, int, int, int) noexcept nogil
        void (*update)(double*, const double*, const double*, int, int) noexcept nogil
        double (*factor)(double*, int, int, int) noexcept nogil
        void (*invert)(double*, const double*, int, int, int) noexcept nogil
        void (*square)(double*, const double*, int, int, int) noexcept nogil
        void (*solve)(const double*, double*, int, int) noexcept nogil
        void (*correlate)(double*, const double*, const double*, bint, int) noexcept nogil
        int (*steepest)(double*, const double*, double, const double*, const double*,
                        int) noexcept nogil
        void (*triangles)(const double*, int, int, int*, double*) noexcept nogil
        void (*descend)(Level*, int, int, float) noexcept nogil

cdef enum:
    SPARE = 32


# With u = x - lower in {0,1}^n, the objective is
#
#     value + slope'u + sign * (the sum of Q_ij u_i u_j over i < j).
#
# All threads share one cube, and none changes it.
cdef class Cube:
    cdef Arena arena
    cdef object matrix          # keeps Q alive
    cdef const Kernels* kernels
    cdef int n
    cdef const double* Q
    cdef double sign, value
    cdef double* slope
    cdef double* noise          # bounds the rounding in the sum of all terms that hold u_j
    cdef double* spacing        # of each linear row's activities; 0 if unknown
    cdef readonly double step   # a better point is better by this much; 0 if unknown
    cdef readonly double floor  # a lower bound, term by term
    cdef readonly bint coupled  # whether any product of two free variables occurs


# The cube within a box, in signs: y_i = 2 u_i - 1 for the i-th free variable, and one more sign,
# the last, that is +1 and makes the form homogeneous. The objective is constant + y'My.
cdef class Face:
    cdef Arena arena
    cdef Cube cube
    cdef Model model
    cdef int m                  # signs
    cdef int spare              # places after them, in which Newton's method keeps linear rows
    cdef int stride, room       # the length of a row of M, with padding; the most that it can be
    cdef int* free              # the variable of each sign but the last
    cdef int* place             # the sign of each variable; -1 if it is fixed
    cdef const double* corner   # the box's lower bounds
    cdef double* M              # symmetric, with a zero diagonal
    cdef double constant
    cdef double error           # bounds the rounding in constant + y'My
    cdef double least, most     # bounds on the objective, term by term

    cdef int* row_start         # linear row r is |b'y| <= reach[r], with b in compressed rows
    cdef int* row_index
    cdef double* row_entry      # the largest of a free variable is about 1
    cdef double* reach
    cdef double* row_scale      # b over the problem's own row

    cdef double* slope          # of each free variable, at the corner
    cdef double* low            # the least and the greatest slope of each variable in the box
    cdef double* high
    cdef unsigned char* held    # 1 if a row may forbid lowering a variable; 2 if raising; or both
    cdef double* x              # a point of the problem

    # Restricts the cube to a box, which it tightens. With `dominance` it keeps only some best
    # point of the box. False if no point of the box is feasible.
    cdef bint load(self, double* lower, double* upper, bint dominance) noexcept nogil
    cdef void gather(self, const double* lower, const double* upper) noexcept nogil
    cdef bint fix_dominated(self, double* lower, double* upper) noexcept nogil
    cdef void homogenise(self, const double* lower) noexcept nogil
    cdef bint centre_rows(self) noexcept nogil
    # Whether sign i occurs neither in the objective nor in a row.
    cdef bint idle(self, Py_ssize_t i) noexcept nogil
    # The problem's point for the signs y, or for -y if the last is -1. The next call overwrites it.
    cdef const double* point(self, const double* y) noexcept nogil


cdef inline int padded(int count) noexcept nogil:
    count = (count + PAD - 1) // PAD * PAD
    return count if count % 128 else count + PAD  # multiples of 128 cause cache conflicts


cdef inline double* aligned(Arena arena, Py_ssize_t count) except NULL:
    """Doubles with one vector to spare. Like all blocks of an arena, they start on a cache line."""
    return arena.doubles(count + PAD)


cdef inline int poll(Worker worker, Py_ssize_t turn, Py_ssize_t m) except -1 nogil:
    """Checks the limits now and then in a loop whose turns cost about m^2."""
    return worker.poll() if m > 200 and turn % 16 == 0 else 0


cdef inline int draw(uint64_t* state, int count) noexcept nogil:
    """A random number in range(count), from a linear congruential generator."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return <int>((state[0] >> 32) * <uint64_t>count >> 32)
