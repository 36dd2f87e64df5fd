"""One stage of the dynamic program over cells of pressure."""

from libc.math cimport INFINITY

from subgrad._base.support cimport doubles, ints

import numpy as np


cdef struct Stage:
    const double* inlet_high
    const double* outlet_low
    const double* beyond
    const int* alive        # the outlet cells with a finite cost beyond them
    int* served             # the inlet cells that reach one of them,
    int* first              # and the first and the last that each reaches
    int* last
    double idle, rate, least
    int mode
    double* cost
    int* choice


cdef void divide(Stage* stage, int top, int bottom, int left, int right) noexcept nogil:
    """The cost is convex in the logarithm of the ratio, so the best outlet rises with the inlet."""
    cdef int middle, i, j, a, best
    cdef double value, lowest, reciprocal
    while top <= bottom:
        middle = top + (bottom - top) // 2
        i, best, lowest = stage.served[middle], max(left, stage.first[middle]), INFINITY
        reciprocal = 1 / stage.inlet_high[i]
        for a in range(best, min(right, stage.last[middle]) + 1):
            j = stage.alive[a]
            value = stage.rate * (max(stage.outlet_low[j] * reciprocal, stage.least) - 1)
            if value + stage.beyond[j] < lowest:
                best, lowest = a, value + stage.beyond[j]
        if lowest + stage.idle < stage.cost[i]:
            stage.cost[i] = lowest + stage.idle
            stage.choice[2 * i], stage.choice[2 * i + 1] = stage.mode, stage.alive[best]
        divide(stage, top, middle - 1, left, best)
        top, left = middle + 1, best


def cheapest(inlet, outlet, beyond, modes):
    """For each inlet cell, the least of a station's cost and the cost `beyond` its outlet cell.

    Cells are ascending, with their lower ends in one row and their upper ends in the next. A mode
    is (idle, rate, least, most): it costs idle + rate * (r - 1) for outlet / inlet = r from least
    to most. Also returns the mode and the outlet cell of each least cost.
    """
    cdef int m = inlet.shape[1], n = outlet.shape[1], i, k, first, last, count, alive
    cdef const double* inlet_low = doubles(inlet, 2 * m)
    cdef const double* mode = doubles(modes, 4 * len(modes))
    cdef Stage stage
    cost, choice = np.full(m, INFINITY), np.zeros((m, 2), np.int32)
    finite, scratch = np.flatnonzero(beyond < INFINITY).astype(np.int32), np.empty(3 * m, np.int32)
    alive = len(finite)
    stage.inlet_high, stage.outlet_low = inlet_low + m, doubles(outlet, 2 * n)
    stage.beyond, stage.alive = doubles(beyond, n), ints(finite, alive)
    stage.served = ints(scratch, 3 * m)
    stage.first, stage.last = stage.served + m, stage.served + 2 * m
    stage.cost, stage.choice = doubles(cost, m), ints(choice, 2 * m)
    cdef const double* outlet_high = stage.outlet_low + n
    for k in range(len(modes)):
        stage.mode = k
        stage.idle, stage.rate, stage.least = mode[0], mode[1], mode[2]
        first = last = count = 0
        for i in range(m):
            while first < alive and outlet_high[stage.alive[first]] < mode[2] * inlet_low[i]:
                first += 1
            while last < alive and (
                stage.outlet_low[stage.alive[last]] <= mode[3] * stage.inlet_high[i]
            ):
                last += 1
            if first < last:
                stage.served[count], stage.first[count], stage.last[count] = i, first, last - 1
                count += 1
        divide(&stage, 0, count - 1, 0, alive - 1)
        mode += 4
    return cost, choice
