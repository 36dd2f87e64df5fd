"""Good lattice points without a proof: those y for which `y @ factor` is close to `target`."""

from libc.math cimport INFINITY, copysign, fabs, rint
from libc.string cimport memcpy, memset

from subgrad._base.arena cimport Arena
from subgrad._base.support cimport doubles
from subgrad._solvers.lattice.walk cimport nearest

import numpy as np

cdef enum:
    CHILDREN = 3    # tried for each node
    BINS = 256
    CHECK_WORK = 1 << 22


def nearest_plane(factor, target, int reals):
    """Babai's point. Its first `reals` entries are not rounded."""
    cdef Py_ssize_t n = len(target), j, k
    point = target.copy()
    cdef const double* L = doubles(factor, n * n)
    cdef double* y = doubles(point, n)
    for k in range(n - 1, -1, -1):
        y[k] /= L[k * n + k]
        if k >= reals:
            # Round a half to 0, or repeated calls would alternate between two points.
            y[k] = rint(y[k]) if fabs(y[k]) > 0.5 + 2.0**-40 else 0
        for j in range(k):
            y[j] -= y[k] * L[k * n + j]
    return point


cdef inline double child(double centre, int rank) noexcept nogil:
    """The integer nearest to the centre for rank 0, the second nearest for rank 1, and so on."""
    cdef double y = nearest(centre)
    return y + copysign(1, centre - y) * ((rank + 1) // 2) * (1 if rank % 2 else -1)


cdef int keep_least(const double* values, int count, int width, double limit, int* kept,
                    double* dropped) noexcept nogil:
    """Lists about the `width` least values below `limit`; `dropped` falls to any other value."""
    cdef int histogram[BINS + 1]
    cdef double least = limit, most = 0, scale, low = dropped[0]
    cdef int i, last = 0, spare = width, taken = 0, place
    cdef bint take
    for i in range(count):
        least = min(least, values[i])
    # The largest of any `width` values is an upper bound on the `width` least.
    for i in range(min(count, width)):
        most = max(most, values[i])
    most = min(most, limit)
    scale = (BINS - 1) / (most - least) if most - least > 1e-12 * most + 1e-300 else 0
    memset(histogram, 0, sizeof(histogram))
    for i in range(count):
        histogram[<int>((values[i] - least) * scale) if values[i] <= most else BINS] += 1
    while last < BINS - 1 and histogram[last] < spare:
        spare -= histogram[last]
        last += 1
    for i in range(count):
        place = <int>((values[i] - least) * scale) if values[i] <= most else BINS
        take = (place < last) | ((place == last) & (spare > 0))
        spare -= place == last
        kept[taken] = i
        taken += take
        low = min(low, INFINITY if take else values[i])
    dropped[0] = low
    return taken


def beam(factor, target, int width, double limit, int wanted, check):
    """Fixes one level after another, keeping the `width` closest nodes within `limit`.

    Returns up to `wanted` points, closest first, and a lower bound on the squared distance of
    every lattice point.
    """
    cdef Py_ssize_t n = len(target), i, j, k, work = 0
    cdef const double* L = doubles(factor, n * n)
    cdef Arena arena = Arena.__new__(Arena)
    # A node at level k is a row: what is left of the target before k, then its y.
    tables = np.empty((2, width, n))
    cdef double* rows = doubles(tables, 2 * width * n)
    cdef double* fresh = rows + width * n
    cdef double* distance = arena.doubles(width)
    cdef double* centre = arena.doubles(width)
    cdef double* trial = arena.doubles(CHILDREN * width)
    cdef int* kept = arena.ints(width + 1)
    cdef const double* parent
    cdef double* row
    cdef double floor = INFINITY, weight, inverse, gap, y
    cdef int count = 1, taken, rank
    memcpy(rows, doubles(target, n), n * sizeof(double))
    with nogil:
        for k in range(n - 1, -1, -1):
            weight, inverse = L[k * n + k] * L[k * n + k], 1 / L[k * n + k]
            for i in range(count):
                centre[i] = rows[i * n + k] * inverse
                gap = fabs(centre[i] - nearest(centre[i]))
                trial[i] = distance[i] + weight * gap * gap
                trial[count + i] = distance[i] + weight * (1 - gap) * (1 - gap)
                trial[2 * count + i] = distance[i] + weight * (1 + gap) * (1 + gap)
                floor = min(floor, distance[i] + weight * (2 - gap) * (2 - gap))
            taken = keep_least(trial, CHILDREN * count, width, limit, kept, &floor)
            for i in range(taken):
                rank = (kept[i] >= count) + (kept[i] >= 2 * count)
                y = child(centre[kept[i] - rank * count], rank)
                parent, row = rows + (kept[i] - rank * count) * n, fresh + i * n
                for j in range(k):
                    row[j] = parent[j] - y * L[k * n + j]
                row[k] = y
                memcpy(row + k + 1, parent + k + 1, (n - k - 1) * sizeof(double))
                distance[i] = trial[kept[i]]
            rows, fresh, count = fresh, rows, taken
            work += count * n
            if work > CHECK_WORK:
                work = 0
                with gil:
                    check()
    distances = np.empty(count)
    memcpy(doubles(distances, count), distance, count * sizeof(double))
    return tables[n % 2, distances.argsort()[:wanted]], distances.min(initial=floor)
