"""Multiplies out the quadratic terms of a form, and tests a sparse matrix for semidefiniteness."""

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dpotrf

from subgrad._base.support cimport doubles, ints
from subgrad._expr.nodes cimport Nodes, sort, terms_of
from subgrad._expr.operators cimport Op

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
# A larger block is not factorised; it can only pass by diagonal dominance.
cdef int LARGEST_BLOCK = 4000


cdef inline bint multiplies(Nodes nodes, int k) noexcept:
    return k >= 0 and (
        nodes.op[k] == Op.TIMES or (nodes.op[k] == Op.POWER and nodes.parameter[k] == 2))


cdef bint has_only_leaves(Tally terms, is_leaf) except -1:
    cdef int p
    for p in range(terms.count):
        if terms.weight[p] != 0 and not (terms.key[p] < 0 if is_leaf is None
                                         else is_leaf(terms.key[p])):
            return False
    return True


cdef bint is_product(Builder graph, int k, is_leaf, Tally scratch) except -1:
    cdef int p
    if not multiplies(graph.nodes, k):
        return False
    for p in range(graph.nodes.start[k], graph.nodes.start[k + 1]):
        graph.open(graph.nodes.operands.key[p], scratch)
        if not has_only_leaves(scratch, is_leaf):
            return False
    return True


cdef inline int begin(Monomials self, int factor) noexcept:
    return self.ends.key[factor - 1] if factor else 0


cdef class Monomials:
    def __init__(self, Builder graph not None, form, is_leaf=None):
        self.arena, self.graph, self.is_leaf, self.rest = Arena.__new__(Arena), graph, is_leaf, {}
        self.factor, self.factors, self.ends = Tally(), Entries(), Entries()
        cdef Entries affine = Entries()
        cdef int k, p
        for key, weight in terms_of(form).items():
            k = graph.nodes.checked(key)
            if k < 0 if is_leaf is None else is_leaf(key):
                affine.append(k, weight)
            elif not self.take(k, weight):
                self.rest[key] = weight
        for p in range(affine.count):
            self.factors.append(affine.key[p], affine.weight[p])
        self.factors.append(0, form[1])
        self.ends.append(self.factors.count, 0)
        self.factors.append(0, 0.5)
        self.ends.append(self.factors.count, 0)

    cdef bint take(self, int k, double weight) except -1:
        """Adds a term if it is quadratic. Its second factor is halved, as M gets it twice."""
        cdef Nodes nodes = self.graph.nodes
        cdef int p, side, before = self.factors.count
        cdef double constant, scale
        if not multiplies(nodes, k):
            return False
        for side in range(2):
            constant = self.graph.open(nodes.last(k) if side else nodes.first(k), self.factor)
            if not has_only_leaves(self.factor, self.is_leaf):
                self.factors.count, self.ends.count = before, 2 * self.products
                return False
            scale = 0.5 if side else weight
            for p in range(self.factor.count):
                if self.factor.weight[p] != 0:
                    self.factors.append(self.factor.key[p], scale * self.factor.weight[p])
            self.factors.append(0, scale * constant)
            self.ends.append(self.factors.count, 0)
        self.products += 1
        return True

    cdef int multiply(self) except -1:
        if self.order:
            return 0
        cdef Tally leaves = Tally()
        cdef int* key = self.factors.key
        cdef const int* end = self.ends.key
        cdef const double* weight = self.factors.weight
        cdef int i, j, f, p, q, n
        cdef long long work = 0
        for f in range(self.ends.count):
            for p in range(begin(self, f), end[f] - 1):
                leaves.add(key[p], 0)
            if f % 2:
                work += <long long>(end[f] - end[f - 1] - 1) * (end[f - 1] - begin(self, f - 1) - 1)
        self.graph.spend(work // 100)
        # The leaves fall, so that the variables rise. From here on the keys are places in z.
        n = leaves.count + 1
        self.leaf = self.arena.ints(n)
        for i in range(n - 1):
            self.leaf[i] = ~leaves.key[i]
        sort(self.leaf, n - 1)
        for i in range(n - 1):
            self.leaf[i] = ~self.leaf[i]
            leaves.weight[leaves.find(self.leaf[i])] = i
        for f in range(self.ends.count):
            for p in range(begin(self, f), end[f] - 1):
                key[p] = <int>leaves.weight[leaves.find(key[p])]
            key[end[f] - 1] = n - 1

        # For each place, a linked list of its entries in the first factors, term by term.
        cdef int* head = self.arena.ints(6 * <Py_ssize_t>n + 2 * <Py_ssize_t>self.factors.count + 2)
        cdef int* met = head + n
        cdef int* half_start = met + n
        cdef int* turned_start = half_start + n + 1
        cdef int* link = turned_start + n + 1
        cdef int* term = link + self.factors.count
        cdef int* touched = term + self.factors.count
        cdef double* row = self.arena.doubles(n)
        cdef int count
        for f in range(self.ends.count - 2, -1, -2):
            for p in range(begin(self, f), end[f]):
                link[p], head[key[p]], term[p] = head[key[p]], p + 1, f
        cdef Entries half = Entries()
        for i in range(n):
            p, count = head[i] - 1, 0
            while p >= 0:
                for q in range(end[term[p]], end[term[p] + 1]):
                    j = key[q]
                    if met[j] != i + 1:
                        met[j], row[j], touched[count] = i + 1, 0, j
                        count += 1
                    row[j] += weight[p] * weight[q]
                p = link[p] - 1
            for q in range(count):
                if row[touched[q]] != 0:
                    half.append(touched[q], row[touched[q]])
                    turned_start[touched[q]] += 1
            half_start[i + 1] = half.count
            if count > 100:
                self.graph.spend(0)

        # M is that product plus its transpose.
        cdef Entries turned = Entries()
        turned.reserve(half.count)
        for i in range(n):
            turned_start[i + 1] += turned_start[i]
        for i in range(n):
            for p in range(half_start[i], half_start[i + 1]):
                turned_start[half.key[p]] -= 1
                q = turned_start[half.key[p]]
                turned.key[q], turned.weight[q] = i, half.weight[p]
        self.start, self.entries = self.arena.ints(n + 1), Entries()
        self.entries.reserve(1)
        for i in range(n):
            count = 0
            for p in range(half_start[i], half_start[i + 1]):
                j = touched[count] = half.key[p]
                met[j], row[j] = ~i, half.weight[p]
                count += 1
            for p in range(turned_start[i], turned_start[i + 1]):
                j = turned.key[p]
                if met[j] != ~i:
                    row[j], touched[count] = 0, j
                    count += 1
                row[j] += turned.weight[p]
            sort(touched, count)
            for q in range(count):
                if row[touched[q]] != 0:
                    self.entries.append(touched[q], row[touched[q]])
            self.start[i + 1] = self.entries.count
        self.order = n
        return 0

    cdef bint is_semidefinite(self, double sign, bint whole) except -1:
        self.multiply()
        return leading_semidefinite(self.order - (not whole), self.start, self.entries.key,
                                    self.entries.weight, sign)

    def leaves(self):
        self.multiply()
        return [self.leaf[i] for i in range(self.order - 1)]

    def matrix(self):
        """The entries, columns and starts of M."""
        self.multiply()
        cdef int size = self.entries.count
        arrays = np.empty(size), np.empty(size, np.int32), np.empty(self.order + 1, np.int32)
        memcpy(doubles(arrays[0], size), self.entries.weight, size * sizeof(double))
        memcpy(ints(arrays[1], size), self.entries.key, size * sizeof(int))
        memcpy(ints(arrays[2], self.order + 1), self.start, (self.order + 1) * sizeof(int))
        return arrays

    def dense(self):
        self.multiply()
        matrix = np.zeros((self.order, self.order))
        cdef double* entry = doubles(matrix, <Py_ssize_t>self.order * self.order)
        cdef int i, p
        for i in range(self.order):
            for p in range(self.start[i], self.start[i + 1]):
                entry[<Py_ssize_t>i * self.order + self.entries.key[p]] = self.entries.weight[p]
        return matrix

    def sizes(self):
        """The magnitudes of the constant, linear and quadratic terms before any cancelled."""
        cdef double[2] constant, slopes
        cdef double none = 0, one = 0, two = 0
        cdef int f, p
        for f in range(self.ends.count):
            constant[f % 2], slopes[f % 2] = fabs(self.factors.weight[self.ends.key[f] - 1]), 0
            for p in range(begin(self, f), self.ends.key[f] - 1):
                slopes[f % 2] += fabs(self.factors.weight[p])
            if f % 2:
                none += constant[0] * constant[1]
                one += constant[0] * slopes[1] + slopes[0] * constant[1]
                two += slopes[0] * slopes[1]
        return np.array([2 * none, 2 * one, 2 * two])


cdef bint leading_semidefinite(int n, const int* start, const int* column, const double* entry,
                               double sign) except -1:
    """Tests the first n rows and columns. Only blocks that are not dominant are factorised."""
    cdef Arena arena = Arena.__new__(Arena)
    cdef double* diagonal = arena.doubles(2 * <Py_ssize_t>n)
    cdef double* total = diagonal + n
    cdef double* dense
    cdef int i, j, p, at, count, root, failed = 0
    for i in range(n):
        for p in range(start[i], start[i + 1]):
            if column[p] < n:
                if not isfinite(entry[p]):
                    return False
                total[i] += fabs(entry[p])
                diagonal[i] += sign * entry[p] if column[p] == i else 0
        if diagonal[i] < 0 or (diagonal[i] == 0 and total[i] > 0):
            return False
    cdef int* place = arena.ints(2 * <Py_ssize_t>n)  # in its block, plus one
    cdef int* block = place + n
    for root in range(n):
        if place[root] or 2 * diagonal[root] >= total[root]:
            continue
        block[0], place[root], at, count = root, 1, 0, 1
        while at < count:
            i = block[at]
            at += 1
            for p in range(start[i], start[i + 1]):
                j = column[p]
                if j >= n:
                    continue
                if (entry[p] / diagonal[i]) * (entry[p] / diagonal[j]) > 1.001:
                    return False
                if not place[j] and entry[p] != 0:
                    block[count], place[j] = j, 1
                    count += 1
        if count > LARGEST_BLOCK:
            return False
        sort(block, count)
        for at in range(count):
            place[block[at]] = at + 1
        # As `definite.is_semidefinite` does, without the cost of NumPy for a small block.
        matrix = np.zeros((count, count))
        dense = doubles(matrix, count * count)
        for at in range(count):
            i = block[at]
            for p in range(start[i], start[i + 1]):
                if (j := column[p]) < n and entry[p] != 0:
                    dense[at * count + place[j] - 1] = (
                        sign * entry[p] / sqrt(diagonal[i]) / sqrt(diagonal[j]))
            dense[at * count + at] = 1 + 4 * EPS * (count + 4)
        dpotrf("L", &count, dense, &count, &failed)
        if failed:
            return False
    return True


def semidefinite(entries, columns, starts):
    """Whether a symmetric matrix in compressed rows is positive semidefinite, up to rounding."""
    entries = np.ascontiguousarray(entries, float)
    columns, starts = columns.astype(np.int32), starts.astype(np.int32)
    return leading_semidefinite(len(starts) - 1, ints(starts, len(starts)),
                                ints(columns, len(entries)), doubles(entries, len(entries)), 1)
