"""A user's extension: loops of solves without the GIL."""

from csubgrad cimport (
    SUBGRAD_ERROR,
    subgrad_add_rows,
    subgrad_callback,
    subgrad_defaults,
    subgrad_error,
    subgrad_free,
    subgrad_matrix,
    subgrad_minimax,
    subgrad_minimize,
    subgrad_norm,
    subgrad_planes,
    subgrad_problem,
    subgrad_quadratic,
    subgrad_read,
    subgrad_remove_rows,
    subgrad_result,
    subgrad_set_bounds,
    subgrad_set_linear,
    subgrad_set_option,
    subgrad_set_sides,
    subgrad_set_target,
    subgrad_size,
    subgrad_solve,
    subgrad_solver,
)
from libc.math cimport NAN, cosh, sinh

import numpy as np


cdef double valley(int n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef const double* centre = <const double*>data
    cdef double total = 0, value = 0
    cdef int j
    for j in range(n):
        total += x[j] - centre[j]
    for j in range(n):
        value += cosh(x[j] - centre[j])
        gradient[j] = sinh(x[j] - centre[j]) + 2 * total
    return value + total * total


cdef double broken(int n, const double* x, double* gradient, void* data) noexcept nogil:
    return NAN


cdef double* doubles(array):
    # Memoryviews would make this file take several times as long to compile.
    return <double*><size_t>array.ctypes.data


def minimax_stream(slopes, offsets, lower, upper):
    """Solves one problem for each row of `offsets`, each started at the answer before."""
    cdef int i, count = len(offsets), m = len(slopes), n = len(lower)
    points, table = np.zeros((count, n)), np.zeros((count, 3))
    cdef const double* A = doubles(slopes)
    cdef const double* b = doubles(offsets)
    cdef double* x = doubles(points)
    cdef double* out = doubles(table)
    cdef subgrad_problem problem = subgrad_defaults(n)
    cdef subgrad_result result
    problem.lower, problem.upper = doubles(lower), doubles(upper)
    with nogil:
        for i in range(count):
            out[3 * i] = <int>subgrad_minimax(m, A, b + i * m, &problem, x + i * n, &result)
            out[3 * i + 1], out[3 * i + 2] = result.fun, result.bound
            problem.x0 = x + i * n
    return points, table


def solve_valley(centre, row, double most, int threads=1, integrality=None, time_limit=None,
                 bint fail=False):
    """Minimises `valley` on -3..3 with row'x <= most."""
    cdef int status, n = len(centre)
    point, lower, upper = np.zeros(n), np.full(n, -3.0), np.full(n, 3.0)
    cdef double* x = doubles(point)
    cdef void* data = doubles(centre)
    cdef subgrad_problem problem = subgrad_defaults(n)
    cdef subgrad_result result
    problem.lower, problem.upper, problem.threads = doubles(lower), doubles(upper), threads
    problem.rows, problem.row_matrix, problem.row_upper = 1, doubles(row), &most
    if integrality is not None:
        problem.integrality = <int*><size_t>integrality.ctypes.data
    if time_limit is not None:
        problem.time_limit = time_limit
    with nogil:
        status = subgrad_minimize(broken if fail else valley, data, 0, &problem, x, &result)
    return status, point, result


def refusals():
    """The messages for calls that are wrong in one way each."""
    cdef double one = 1, x = 0
    cdef subgrad_problem good = subgrad_defaults(1), negative = subgrad_defaults(-1), rows = good
    cdef subgrad_result results[7]
    rows.rows = 1
    statuses = [
        subgrad_minimax(1, NULL, &one, &good, &x, &results[0]),
        subgrad_minimax(0, &one, &one, &good, &x, &results[1]),
        subgrad_minimax(-2, &one, &one, &good, &x, &results[2]),
        subgrad_minimax(1, &one, &one, &negative, &x, &results[3]),
        subgrad_minimax(1, &one, &one, &rows, &x, &results[4]),
        subgrad_minimax(1, &one, &one, NULL, &x, &results[5]),
        subgrad_minimize(NULL, NULL, 0, &good, &x, &results[6]),
        subgrad_minimax(1, &one, &one, &good, &x, NULL),
    ]
    assert statuses == [SUBGRAD_ERROR] * 8
    return [results[i].message.decode() for i in range(7)]


cdef const double* first(const double[::1] array):
    return NULL if array is None or len(array) == 0 else &array[0]


cdef subgrad_matrix as_matrix(A):
    """A float64 array, or anything with the arrays of a CSR matrix."""
    cdef const int[::1] starts, columns
    if isinstance(A, np.ndarray):
        return subgrad_matrix(len(A), first(A.ravel()), NULL, NULL)
    starts, columns = A.indptr, A.indices
    return subgrad_matrix(len(starts) - 1, first(A.data), &starts[0], &columns[0])


cdef int checked(int code) except -1:
    if code < 0:
        raise RuntimeError(subgrad_error().decode())
    return code


cdef class Solver:
    """Each method is one function of the header."""

    cdef subgrad_solver* own
    cdef object data

    def __init__(self, kind, A=None, b=None, lower=None, upper=None, row=None, double ord=2):
        cdef subgrad_problem problem = subgrad_defaults(0 if lower is None else len(lower))
        cdef double zero = 0
        problem.lower, problem.upper, self.data = first(lower), first(upper), b
        if row is not None:
            problem.rows, problem.row_matrix, problem.row_upper = 1, first(row), &zero
        if kind == "quadratic":
            self.own = subgrad_quadratic(as_matrix(A), first(b), &problem)
        elif kind == "norm":
            self.own = subgrad_norm(as_matrix(A), first(b), ord, &problem)
        elif kind == "planes":
            self.own = subgrad_planes(as_matrix(A), first(b), &problem)
        elif kind == "valley":
            self.own = subgrad_callback(valley, <void*>first(b), 0, &problem)
        else:
            self.own = subgrad_read(kind)
        checked(-(self.own == NULL))

    def __dealloc__(self):
        subgrad_free(self.own)

    def add_rows(self, A, lower, upper):
        return checked(subgrad_add_rows(self.own, as_matrix(A), first(lower), first(upper)))

    def set_sides(self, int handle, lower, upper):
        checked(subgrad_set_sides(self.own, handle, first(lower), first(upper)))

    def remove_rows(self, int handle):
        checked(subgrad_remove_rows(self.own, handle))

    def set_bounds(self, lower, upper):
        checked(subgrad_set_bounds(self.own, first(lower), first(upper)))

    def set_linear(self, c):
        checked(subgrad_set_linear(self.own, first(c)))

    def set_target(self, b):
        checked(subgrad_set_target(self.own, first(b)))

    def set_option(self, bytes name, double value):
        checked(subgrad_set_option(self.own, name, value))

    def solve(self, x0=None):
        cdef double[::1] x = np.zeros(checked(subgrad_size(self.own)))
        cdef const double* start = first(x0)
        cdef subgrad_result result
        cdef int status
        with nogil:
            status = subgrad_solve(self.own, start, &x[0], &result)
        return checked(status), np.asarray(x), result
