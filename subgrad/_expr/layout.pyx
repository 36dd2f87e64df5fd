"""Turns lists of rows and forms into arrays."""

from libc.math cimport fabs
from libc.string cimport memcpy

from subgrad._base.arena cimport Arena
from subgrad._base.support cimport doubles, flags, ints
from subgrad._expr.nodes cimport Builder, Entries, Nodes, sort, terms_of

import numpy as np


cdef inline object field(row, int place):
    return (<tuple>row)[place] if isinstance(row, tuple) and len(row) > place else row[place]


def select(rows, bint linear):
    """The linear rows, or the others."""
    cdef list chosen = []
    cdef bint curved
    for row in rows:
        curved = False
        for k in terms_of(field(row, 0)):
            if <int>k >= 0:
                curved = True
                break
        if curved != linear:
            chosen.append(row)
    return chosen


def atoms(objective, rows):
    """The terms that are not variables."""
    cdef set found = {k for k in terms_of(objective) if <int>k >= 0}
    for row in rows:
        for k in terms_of(field(row, 0)):
            if <int>k >= 0:
                found.add(k)
    return found


def forms_of(rows):
    return [field(row, 0) for row in rows]


def sides(rows):
    cdef Py_ssize_t i = 0, m = len(rows)
    lower, upper = np.empty(m), np.empty(m)
    cdef double* low = doubles(lower, m)
    cdef double* high = doubles(upper, m)
    for row in rows:
        low[i], high[i] = field(row, 1), field(row, 2)
        i += 1
    return lower, upper


def packed(forms):
    """The forms in compressed rows: the starts, terms and weights; then the constants."""
    cdef Py_ssize_t i = 0, p = 0, m = len(forms), size = 0
    for form in forms:
        size += len(terms_of(form))
    arrays = np.zeros(m + 1, np.int32), np.empty(size, np.int32), np.empty(size), np.empty(m)
    cdef int* start = ints(arrays[0], m + 1)
    cdef int* term = ints(arrays[1], size)
    cdef double* weight = doubles(arrays[2], size)
    cdef double* constant = doubles(arrays[3], m)
    for form in forms:
        for k, w in terms_of(form).items():
            term[p], weight[p] = k, w
            p += 1
        constant[i] = field(form, 1)
        i += 1
        start[i] = p
    return arrays


def largest_weights(forms):
    cdef Py_ssize_t i = 0
    found = np.zeros(len(forms))
    cdef double* largest = doubles(found, len(forms))
    for form in forms:
        for w in terms_of(form).values():
            largest[i] = max(largest[i], fabs(<double>w))
        i += 1
    return found


def by_node(order, const double[:] low, const double[:] high):
    """A range for each variable and node, as far as both go."""
    cdef const int* key = ints(order, len(order))
    cdef dict ranges = {}
    cdef Py_ssize_t i
    span = None
    for i in range(min(len(order), low.shape[0])):
        # Neighbours often have the same range, and then share one tuple.
        if i == 0 or low[i] != low[i - 1] or high[i] != high[i - 1]:
            span = low[i], high[i]
        ranges[key[i]] = span
    return ranges


def steps(Builder graph not None, forms, columns):
    """The variable or node of each step; then the op, parameter, start, operand and weight."""
    cdef Nodes nodes = graph.nodes
    cdef Arena arena = Arena.__new__(Arena)
    cdef Entries roots = Entries()
    cdef int i, j, k, p, n = len(columns), m = len(forms), count = 0, size, q = 0, width = 0
    packs = packed(forms)
    size = len(packs[1])
    cdef const int* form_start = ints(packs[0], m + 1)
    cdef const int* term = ints(packs[1], size)
    cdef const double* form_weight = doubles(packs[2], size)
    for p in range(size):
        if term[p] >= 0:
            roots.append(term[p], 0)
    cdef Entries seen = graph.close(roots)
    cdef int* inner = arena.ints(seen.count)
    for p in range(seen.count):
        if seen.key[p] >= 0:
            inner[count] = seen.key[p]
            size += nodes.arity(inner[count])
            count += 1
    sort(inner, count)

    cdef int total = n + count + m
    order = np.empty(n + count, np.int32)
    order[:n] = ~columns
    cdef int* key = ints(order, n + count)
    for j in range(n):
        width = max(width, ~key[j] + 1)
    # The step of each variable, plus one.
    cdef int* place = arena.ints(width)
    for j in range(n):
        place[~key[j]] = j + 1
    memcpy(key + n, inner, count * sizeof(int))

    arrays = (np.zeros(total, np.int32), np.zeros(total), np.zeros(total + 1, np.int32),
              np.empty(size, np.int32), np.empty(size))
    cdef int* op = ints(arrays[0], total)
    cdef double* parameter = doubles(arrays[1], total)
    cdef int* start = ints(arrays[2], total + 1)
    cdef int* operand = ints(arrays[3], size)
    cdef double* weight = doubles(arrays[4], size)
    for i in range(count):
        k = inner[i]
        op[n + i], parameter[n + i] = nodes.op[k], nodes.parameter[k]
        for p in range(nodes.start[k], nodes.start[k + 1]):
            operand[q], weight[q] = nodes.operands.key[p], nodes.operands.weight[p]
            q += 1
        start[n + i + 1] = q
    memcpy(operand + q, term, form_start[m] * sizeof(int))
    memcpy(weight + q, form_weight, form_start[m] * sizeof(double))
    memcpy(parameter + n + count, doubles(packs[3], m), m * sizeof(double))
    for i in range(m):
        start[n + count + i + 1] = q + form_start[i + 1]
    for p in range(size):
        if operand[p] < 0 and (~operand[p] >= width or not place[~operand[p]]):
            raise KeyError(operand[p])
    for i in range(count):
        nodes.mark[inner[i]] = n + i
    for p in range(size):
        operand[p] = place[~operand[p]] - 1 if operand[p] < 0 else nodes.mark[operand[p]]
    for i in range(count):
        nodes.mark[inner[i]] = 0
    return order, *arrays


def dependence(Builder graph not None, code, int m):
    """Of each output: its first operation, and its variables, with which are in nonlinear terms."""
    cdef int n = code.n, total = len(code.op), i, j, k, p, at, own
    cdef const int* start = ints(code.start, total + 1)
    cdef const int* operand = ints(code.operand, start[total])
    cdef Arena arena = Arena.__new__(Arena)
    cdef Entries found = Entries()
    # The last output, plus one, to have met each step; and to have met each variable in a term.
    cdef int* met = arena.ints(total)
    cdef int* inside = arena.ints(n)
    cdef int* queue = arena.ints(total)
    cdef int waiting
    firsts, starts = np.empty(m, np.int32), np.zeros(m + 1, np.int32)
    cdef int* first = ints(firsts, m)
    cdef int* row_start = ints(starts, m + 1)
    for i in range(m):
        queue[0] = own = total - m + i
        first[i], at, waiting = total - m, 0, 1
        while at < waiting:
            k = queue[at]
            at += 1
            for p in range(start[k], start[k + 1]):
                j = operand[p]
                if j < n and k != own:
                    inside[j] = i + 1
                if met[j] == i + 1:
                    continue
                met[j] = i + 1
                if j < n:
                    found.append(j, 0)
                else:
                    queue[waiting], first[i] = j, min(first[i], j)
                    waiting += 1
        row_start[i + 1] = found.count
        sort(found.key + row_start[i], found.count - row_start[i])
        for p in range(row_start[i], found.count):
            found.weight[p] = inside[found.key[p]] == i + 1
        graph.spend(waiting - 1 + found.count - row_start[i])
    columns, curved = np.empty(found.count, np.int32), np.empty(found.count, bool)
    cdef int* column = ints(columns, found.count)
    cdef unsigned char* flag = flags(curved, found.count)
    for p in range(found.count):
        column[p], flag[p] = found.key[p], found.weight[p] != 0
    return firsts, starts, columns, curved
