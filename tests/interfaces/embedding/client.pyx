"""A user's extension: loops of solves without the GIL."""

from csubgrad cimport (
    SUBGRAD_ERROR,
    subgrad_defaults,
    subgrad_minimax,
    subgrad_minimize,
    subgrad_problem,
    subgrad_result,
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
