"""Puts affine functions of other columns in the place of columns, and cleans the rows."""

from libc.math cimport INFINITY, ceil, fabs, floor, fma, fmod, isfinite, isinf

from subgrad._base.support cimport doubles, ints
from subgrad._expr.operators cimport Range
from subgrad._lp.lists cimport Vector, add
from subgrad._lp.matrix cimport Matrix
from subgrad._solvers.branch_cut.cuts.tidy cimport tighten_coefficients
from subgrad._solvers.branch_cut.domain cimport NodeDomain
from subgrad._solvers.branch_cut.terms cimport Role, Slot, column_range

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING


cdef inline double sum_error(double a, double b) noexcept nogil:
    cdef double total = a + b, part = total - a
    return fabs((a - (total - part)) + (b - part))


cdef inline double product_error(double a, double b) noexcept nogil:
    return fabs(fma(a, b, -(a * b)))


cdef bint may_replace(NodeDomain domain, int gone, int kept, double scale, double shift) noexcept:
    """A column that is branched on can only give way to another such."""
    cdef int role = domain.role[gone], other = domain.role[kept]
    if not 1e-3 < fabs(scale) < 1e3 or fabs(shift) > 1e7:
        return False
    if role & Role.WHOLE and not (other & Role.WHOLE and scale % 1 == 0 and shift % 1 == 0):
        return False
    return (not role & (Role.INTEGER | Role.SPATIAL) or other & Role.INTEGER
            or (other & Role.SPATIAL and not role & Role.INTEGER))


cdef int link(NodeDomain domain, double* table, int* state, int gone, int kept, double scale,
              double shift) except -1:
    """Replaces `gone` if neither column is part of a replacement yet. False if no point is left."""
    cdef Slot slot = Slot(kept, scale, shift, 0, 0)
    cdef Range r = column_range(&slot, Range(domain.lower[gone], domain.upper[gone]))
    if state[gone] or state[kept] == 2 or not may_replace(domain, gone, kept, scale, shift):
        return True
    if domain.role[kept] & Role.WHOLE:
        r = Range(ceil(r.low - 1e-6), floor(r.high + 1e-6))
    if not domain.restrict(kept, r.low, r.high):
        return domain.tighten(kept, r.low, r.high)
    state[gone], state[kept] = 2, 1
    table[4 * gone], table[4 * gone + 1], table[4 * gone + 2] = kept, scale, shift
    return True


def replacements(NodeDomain domain not None, twins):
    """For each column, the column (-1 for none), scale, shift and error that stand for it.

    They come from fixed columns, equations of two columns, and the twins that probing has found.
    Only exact ones are taken. None if no point is left.
    """
    cdef int i, j, k, p, count, turn, n = domain.n
    found, states = np.zeros((n, 4)), np.zeros(n, np.int32)
    cdef double* table = doubles(found, 4 * n)
    cdef const double* twin = doubles(twins, 3 * n)
    cdef int* state = ints(states, n)
    cdef int pair[2]
    cdef double a, b, side, width
    for j in range(n):
        table[4 * j], table[4 * j + 1], width = j, 1, domain.upper[j] - domain.lower[j]
        if width < 1e-100 or (width <= 4 * ROUNDING * fabs(domain.lower[j]) < INFINITY):
            table[4 * j], table[4 * j + 1], table[4 * j + 3], state[j] = -1, 0, width, 2
            table[4 * j + 2] = domain.lower[j] + 0.5 * width * (width >= 1e-100)
    for j in range(n):
        if twin[3 * j] >= 0 and not link(domain, table, state, j, <int>twin[3 * j],
                                         twin[3 * j + 1], twin[3 * j + 2]):
            return None
    for i in range(domain.m - 1):
        side, count = domain.rows.upper[i], 0
        for p in range(domain.rows.start[i], domain.rows.start[i + 1]):
            j, a = domain.rows.column[p], domain.rows.entry[p]
            if table[4 * j] >= 0:
                pair[count & 1], count = p, count + (a != 0)
            elif table[4 * j + 3] or product_error(a, table[4 * j + 2]) or sum_error(
                side, -a * table[4 * j + 2]
            ):
                count = 3
            else:
                side -= a * table[4 * j + 2]
        if count != 2 or domain.rows.lower[i] != domain.rows.upper[i]:
            continue
        for turn in range(2):
            # The later column goes first, since the problem's own come before those of terms.
            k = (domain.rows.column[pair[1]] > domain.rows.column[pair[0]]) != turn
            a, b = domain.rows.entry[pair[k]], domain.rows.entry[pair[1 - k]]
            if a and b and fma(b / a, a, -b) == 0 and fma(side / a, a, -side) == 0 and not link(
                domain, table, state, domain.rows.column[pair[k]], domain.rows.column[pair[1 - k]],
                -b / a, side / a
            ):
                return None
    return found


cdef double common_divisor(int count, const int* column, const double* entry,
                           const unsigned char* role) noexcept:
    """Of a row whose columns and entries are whole; else 0."""
    cdef double divisor = 0, a
    cdef int k
    for k in range(count):
        a = fabs(entry[k])
        if not (role[column[k]] & Role.WHOLE and a == floor(a) and a < 1e15):
            return 0
        while a:
            divisor, a = a, fmod(divisor, a)
    return divisor


def substituted(rows, table, lower, upper, role, bint clean):
    """The rows in the new columns, whose bounds and roles are given. Sides allow for rounding.

    With `clean`, sides that cannot bind go, and coefficients and sides of integers are tightened.
    """
    cdef Matrix old = Matrix(rows), new = Matrix()
    cdef int i, j, k, p, count, n = len(lower)
    cdef const double* slot
    cdef const double* slots = doubles(table, table.size)
    cdef const double* low = doubles(lower, n)
    cdef const double* high = doubles(upper, n)
    cdef const unsigned char* roles = <unsigned char*><size_t>role.ctypes.data
    scratch, indices = np.zeros(3 * n + 1), np.zeros(n + 1, np.int32)
    cdef Vector row = Vector(doubles(scratch, 3 * n + 1), ints(indices, n + 1), 0)
    cdef double* packed = row.value + n
    cdef double a, term, moved, error, reach, least, most, below, above, sign
    for i in range(old.m):
        moved = error = 0
        for p in range(old.start[i], old.start[i + 1]):
            a, slot = old.entry[p], slots + 4 * old.column[p]
            j, term = <int>slot[0], a * slot[2]
            error += fabs(a) * slot[3] + product_error(a, slot[2]) + sum_error(moved, term)
            moved += term
            if j >= 0 and a != 0:
                reach = max(0 if isinf(low[j]) else fabs(low[j]),
                            0 if isinf(high[j]) else fabs(high[j]))
                term = a * slot[1]
                error += reach * (product_error(a, slot[1]) + sum_error(row.value[j], term))
                add(&row, j, term)
        count, least, most = 0, 0, 0
        for k in range(row.count):
            j = row.index[k]
            a, row.value[j] = row.value[j], 0
            if fabs(a) > 1e-200:
                row.index[count], packed[count], count = j, a, count + 1
                least += a * (low[j] if a > 0 else high[j])
                most += a * (high[j] if a > 0 else low[j])
        row.count, below, above = 0, old.lower[i] - moved, old.upper[i] - moved
        if isfinite(below) and (error or sum_error(old.lower[i], -moved)):
            below -= 2 * error + 2 * EPS * fabs(below)
        if isfinite(above) and (error or sum_error(old.upper[i], -moved)):
            above += 2 * error + 2 * EPS * fabs(above)
        if clean:
            a = common_divisor(count, row.index, packed, roles)
            if a:
                for k in range(count):
                    packed[k] /= a
                least, most = least / a, most / a
                below, above = ceil(below / a - 1e-6), floor(above / a + 1e-6)
            # A row that is dropped by mistake costs points, and never a bound.
            if below < above or least == most:
                below = -INFINITY if least >= below - 1e-11 else below
                above = INFINITY if most <= above + 1e-11 else above
            if (isinf(below) and isinf(above)) or (not count and below < 1e-9 and above > -1e-9):
                continue
            if isinf(below) or isinf(above):
                sign = 1 if isinf(below) else -1
                for k in range(count):
                    packed[k] *= sign
                below, above = -INFINITY, tighten_coefficients(
                    count, row.index, packed, above if sign > 0 else -below, low, high, roles)
        new.append(count, row.index, packed, below, above)
    return new.rows()
