"""Least squares on a subset of columns, and the bound that dropping a column never helps.

The data are those of `SubsetFit`: the value of a subset is
floor + min |response - columns' w|^2 + |damping * w|^2, and each damped column has length <= 1.
"""

from libc.math cimport INFINITY, copysign, fmax, sqrt
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles
from subgrad._linalg.dense cimport short_axpy
from subgrad._oracle.oracle cimport Oracle
from subgrad._search.search cimport Bounder, Worker
from subgrad.model.compiled cimport Model

import numpy as np

from subgrad._base import tolerances

cdef extern from * nogil:
    """
    static inline double sg_columns_dot(const double *a, const double *b, int count) {
        double total = 0;
        _Pragma("omp simd reduction(+:total)")
        for (int i = 0; i < count; i++) total += a[i] * b[i];
        return total;
    }

    /* The largest (gain - t gain_t)^2 - need (size - t^2), with t = row * scale. */
    static inline double sg_columns_best(const double *row, const double *gain, const double *size,
                                         double scale, double gain_t, double need, int count) {
        double best = -1;
        _Pragma("omp simd reduction(max:best)")
        for (int i = 0; i < count; i++) {
            double t = row[i] * scale, g = gain[i] - t * gain_t;
            double excess = g * g - need * (size[i] - t * t);
            best = excess > best ? excess : best;
        }
        return best;
    }
    """
    double dot "sg_columns_dot"(const double* a, const double* b, int count) noexcept
    double best_excess "sg_columns_best"(const double* row, const double* gain, const double* size,
                                         double scale, double gain_t, double need,
                                         int count) noexcept

cdef double DEPENDENT = tolerances.DEPENDENT
cdef double ROUNDING = tolerances.ROUNDING
cdef double EPS = tolerances.EPS

cdef enum:
    CHILDREN = 32       # pushed one by one; the rest go into one node
    SCANNED = 30000     # subsets that cost about as much to scan as one node does to factorise
    SCAN_DEPTH = 8


cdef bint reflect(double** columns, int count, int row, int height, double least) noexcept nogil:
    """Clears columns[0] below `row` by a reflection, which the other columns undergo too.

    Does nothing, and returns False, if that part of it is no longer than `least`.
    """
    cdef double* v = columns[0] + row
    cdef int j, length = height - row
    cdef double norm = sqrt(dot(v, v, length))
    if not norm > least:
        return False
    norm = copysign(norm, v[0])
    v[0] += norm
    for j in range(1, count):
        short_axpy(length, -dot(v, columns[j] + row, length) / (norm * v[0]), v, columns[j] + row)
    v[0] = -norm
    return True


cdef class FitOracle(Oracle):
    """The residual sum of squares of the columns whose indicator is 1."""

    cdef object fit
    cdef const double* data
    cdef const double* response
    cdef const double* damping
    cdef double floor
    cdef int rank, k
    cdef bint damped
    cdef int* chosen
    cdef int* rows          # of each chosen column's pivot; -1 if it depends on those before
    cdef double* table
    cdef double** columns

    def __init__(self, fit):
        self.fit, self.floor, self.k, self.damped = fit, fit.floor, fit.k, fit.ridge > 0
        self.n, self.rank = fit.columns.shape
        self.data = doubles(fit.columns, <Py_ssize_t>self.n * self.rank)
        self.response = doubles(fit.response, self.rank)
        self.damping = doubles(fit.damping, self.n)
        self.chosen, self.rows = self.arena.ints(self.k), self.arena.ints(self.k)
        self.table = self.arena.doubles(<Py_ssize_t>(self.k + 1) * (self.rank + self.k))
        self.columns = <double**>self.arena.take(self.k + 1, sizeof(double*))

    cdef int load(self, const int* chosen, int count, int own, double* table,
                  double** columns) noexcept nogil:
        """Copies out these columns and then the response. Returns their height.

        The first `own` have a row each for their damping. The others share the last row, which
        their products with one another must leave out.
        """
        cdef int j, height = self.rank + (min(count, own + 1) if self.damped else 0)
        for j in range(count + 1):
            columns[j] = table + <Py_ssize_t>j * height
            memset(columns[j] + self.rank, 0, (height - self.rank) * sizeof(double))
            if j == count:
                memcpy(columns[j], self.response, self.rank * sizeof(double))
                break
            memcpy(columns[j], self.data + <Py_ssize_t>chosen[j] * self.rank,
                   self.rank * sizeof(double))
            if self.damped:
                columns[j][self.rank + min(j, own)] = self.damping[chosen[j]]
        return height

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef int j, height, count = 0, row = 0
        values[0] = INFINITY
        self.nfev += 1
        for j in range(self.n):
            if x[j] != 0:
                if count == self.k:
                    return 0
                self.chosen[count] = j
                count += 1
        height = self.load(self.chosen, count, count, self.table, self.columns)
        for j in range(count):
            self.rows[j] = -1
            if reflect(self.columns + j, count + 1 - j, row, height, DEPENDENT):
                self.rows[j] = row
                row += 1
        cdef double* residual = self.columns[count] + row
        values[0] = self.floor + dot(residual, residual, height - row)
        return 0

    def coefficients(self, x):
        """The w of a subset of k columns; a column that depends on those before it gets 0."""
        cdef int j, row
        weights = np.zeros(self.n)
        cdef double* w = doubles(weights, self.n)
        if np.count_nonzero(x) != self.k:
            raise ValueError(f"a subset must have {self.k} columns")
        self.value(x)
        for j in reversed(range(self.k)):
            row = self.rows[j]
            if row >= 0:
                w[self.chosen[j]] = self.columns[self.k][row] / self.columns[j][row]
                short_axpy(row, -w[self.chosen[j]], self.columns[j], self.columns[self.k])
        return weights


cdef class DroppingBounder(Bounder):
    """Orders a node's free columns by importance, the greatest last. Child j takes column j and
    drops those after it, so one QR factorisation gives the bounds of all children.

    Small children are scanned through the Gram matrix with its diagonal shrunk by the rounding
    allowance: a subset is passed over only if Cholesky's method then shows it to be no better.

    A node of more than `widest` columns gets neither: they would fit the response anyway.
    """

    cdef FitOracle fit
    cdef double margin      # what rounding may do to the length of a residual
    cdef int widest
    cdef int* chosen        # the columns that are in, then the free ones
    cdef int* order         # of the free columns
    cdef int* variable      # the free columns in that order
    cdef double* table
    cdef double** columns
    cdef double** ordered
    cdef double* bounds
    cdef double* point      # the subset being scanned
    cdef double* work
    cdef double* gram
    cdef double* levels     # the Schur complements of the scan

    def __init__(self, Model model not None, double margin, int widest):
        cdef Py_ssize_t n = model.n, m = min(n, widest)
        self.model, self.size, self.margin = model, model.n, margin
        self.fit, self.widest = model.objective, widest
        self.chosen, self.order = self.arena.ints(n), self.arena.ints(n)
        self.variable = self.arena.ints(n)
        self.table = self.arena.doubles(
            (n + 1) * self.fit.rank + self.fit.damped * max((m + 1) * m, (n + 1) * self.fit.k))
        self.columns = <double**>self.arena.take(n + 1, sizeof(double*))
        self.ordered = <double**>self.arena.take(n + 1, sizeof(double*))
        self.bounds, self.point = self.arena.doubles(n), self.arena.doubles(n)
        self.work = self.arena.doubles(2 * n)
        if self.fit.k > 1:
            self.gram = self.arena.doubles(max(m * m, n))
            # A scan goes deeper than pairs only on few columns: see `is_small`.
            self.levels = self.arena.doubles(m * m + 4 * n + SCAN_DEPTH * 64 * 64)

    cdef inline double bound(self, double squares) noexcept nogil:
        cdef double length = fmax(sqrt(squares) - self.margin, 0)
        return self.fit.floor + length * length

    cdef inline double target(self, Worker worker) noexcept nogil:
        """A sum of squares that is at least this has a bound at or above the cutoff."""
        cdef double length = sqrt(fmax(worker.cutoff() - self.fit.floor, 0)) + self.margin
        return length * length

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef int j, height, taken = 0, free = 0, row = 0, n = self.size
        for j in range(n):
            self.point[j] = node[1 + j]
            if node[1 + j] != 0:
                self.chosen[taken] = j
                taken += 1
        for j in range(n):
            if node[1 + j] < node[1 + n + j]:
                self.chosen[taken + free] = j
                free += 1
        cdef int wanted = self.fit.k - taken
        if not 0 < wanted < free:
            return worker.offer(node + 1 + (n if wanted else 0))

        cdef bint wide = taken + free > self.widest
        height = self.fit.load(self.chosen, taken + free, taken if wide else n, self.table,
                               self.columns)
        for j in range(taken):
            row += reflect(self.columns + j, taken + free + 1 - j, row, height, DEPENDENT)
            worker.poll()
        height -= row
        cdef double** columns = self.columns + taken
        for j in range(free + 1):
            columns[j] += row
            if j < free and dot(columns[j], columns[j], height) <= DEPENDENT * DEPENDENT:
                memset(columns[j], 0, height * sizeof(double))
        if wanted == 1:
            return self.complete(columns, self.chosen + taken, free, height, worker)

        self.arrange(columns, free, height, wide, worker)
        for j in range(free):
            self.ordered[j] = columns[self.order[j]]
            self.variable[j] = self.chosen[taken + self.order[j]]
        self.ordered[free] = columns[free]
        if not wide:
            return self.divide(node, free, wanted, height, worker)
        if wanted == 2:
            return self.scan_pairs(node, free, height, worker)
        for j in range(free):
            self.bounds[j] = node[0]
        return self.push_children(node, wanted - 1, free - 1, worker)

    cdef int complete(self, double** columns, const int* variable, int free, int height,
                      Worker worker) except -1 nogil:
        """Tries each free column as the last of the subset."""
        cdef double keep = 1 - ROUNDING - 2 * EPS * height, gain
        cdef double squares = keep * dot(columns[free], columns[free], height)
        cdef int j
        for j in range(free):
            gain = dot(columns[j], columns[free], height)
            # For a zero column and no target yet the right side is NaN, which rules nothing out.
            if not gain * gain < (squares - self.target(worker)) * keep * dot(
                columns[j], columns[j], height
            ):
                self.offer_with(variable[j], worker)
        worker.nodes += free
        return 0

    cdef int offer_with(self, int variable, Worker worker) except -1 nogil:
        self.point[variable] = 1
        worker.offer(self.point)
        self.point[variable] = 0
        return worker.poll()

    cdef int arrange(self, double** columns, int free, int height, bint wide,
                     Worker worker) except -1 nogil:
        """Fills in `order`. It only steers the search, so rounding does no harm here."""
        cdef double* gain = self.work
        cdef double* row = self.work + free
        cdef double* inverse = self.gram
        cdef double pivot, score, best, size
        cdef Py_ssize_t i, m, top
        for i in range(free):
            self.order[i] = i
            gain[i] = dot(columns[i], columns[free], height)
        if wide or free > height:
            # With more columns than rows, any one is redundant, so rank them by their gain alone.
            for i in range(free):
                row[i] = gain[i] * gain[i] / (dot(columns[i], columns[i], height) + 1e-300)
            sort(row, self.order, free)
            return 0
        # Minus the inverse of the Gram matrix, by bordering; `gain` becomes the coefficients.
        for m in range(free):
            size = dot(columns[m], columns[m], height)
            for i in range(m):
                self.bounds[i] = dot(columns[i], columns[m], height)
            for i in range(m):
                row[i] = dot(inverse + i * free, self.bounds, m)
            pivot = fmax(size + dot(row, self.bounds, m), 0) + 1e-9 * size + 1e-100
            gain[m] = (gain[m] - dot(gain, self.bounds, m)) / pivot
            for i in range(m):
                short_axpy(m, -row[i] / pivot, row, inverse + i * free)
                inverse[i * free + m] = inverse[m * free + i] = -row[i] / pivot
                gain[i] += row[i] * gain[m]
            inverse[m * free + m] = -1 / pivot
            worker.poll()
        # Drop the column whose loss costs most, move it to the end, and repeat.
        for m in range(free - 1, 0, -1):
            top, best = m, -1
            for i in range(m + 1):
                score = -gain[i] * gain[i] / inverse[i * free + i]
                if score > best:
                    top, best = i, score
            memcpy(row, inverse + top * free, (m + 1) * sizeof(double))
            pivot, score = row[top], gain[top]
            row[top], gain[top] = row[m], gain[m]
            self.order[top], self.order[m] = self.order[m], self.order[top]
            if top != m:
                memcpy(inverse + top * free, inverse + m * free, (m + 1) * sizeof(double))
            for i in range(m):
                inverse[i * free + top] = inverse[i * free + m]
                short_axpy(m, -row[i] / pivot, row, inverse + i * free)
                gain[i] -= row[i] * score / pivot
            worker.poll()
        return 0

    cdef int divide(self, double* node, int free, int wanted, int height,
                    Worker worker) except -1 nogil:
        """Bounds the children, scans the small ones and pushes the others."""
        cdef double** columns = self.ordered
        cdef double* response = columns[free]
        cdef double* gain = self.work
        cdef double* size = self.work + free
        cdef double keep = 1 - ROUNDING * wanted - EPS * height * (wanted + 1)
        cdef double squares = keep * dot(response, response, height)
        cdef Py_ssize_t i, j
        cdef int row = 0, first = wanted - 1, last = free - 1
        cdef int* length = self.order
        for j in range(free):
            row += reflect(columns + j, free + 1 - j, row, height, 0)
            length[j] = row
            self.bounds[j] = fmax(node[0], self.bound(
                dot(response + row, response + row, height - row)))
            worker.poll()
        node[0] = self.bounds[last]
        while first <= last and self.bounds[first] >= worker.cutoff():
            first += 1
        if first > last:
            return 0

        if is_small(first, wanted - 1):
            for j in range(free):
                if not is_small(j, wanted - 1):
                    break
                for i in range(j):
                    self.gram[j * free + i] = dot(columns[i], columns[j], length[i])
                gain[j] = dot(columns[j], response, length[j])
                size[j] = keep * dot(columns[j], columns[j], length[j]) + 1e-100
                worker.poll()
            # The first child is always dealt with, so that a short budget still makes progress.
            while first <= last and is_small(first, wanted - 1):
                if self.bounds[first] < worker.cutoff():
                    self.take(node, self.gram, free, gain, size, squares, first, wanted,
                              self.levels, worker)
                first += 1
                if worker.expired():
                    break
        return self.push_children(node, first, last, worker)

    cdef int scan_pairs(self, double* node, int free, int height, Worker worker) except -1 nogil:
        """Scans the pairs of free columns, with one row of their Gram matrix at a time."""
        cdef double** columns = self.ordered
        cdef double* gain = self.work
        cdef double* size = self.work + free
        cdef double keep = 1 - 2 * ROUNDING - 3 * EPS * height
        cdef double squares = keep * dot(columns[free], columns[free], height)
        cdef int i, j
        for j in range(free):
            gain[j] = dot(columns[j], columns[free], height)
            size[j] = keep * dot(columns[j], columns[j], height) + 1e-100
        for j in range(free - 1, 0, -1):
            for i in range(j):
                self.gram[i] = dot(columns[i], columns[j], height - self.fit.damped)
            self.take(node, self.gram, 0, gain, size, squares, j, 2, self.levels, worker)
            worker.poll()
            # Enough rows are scanned to repay the loading of the node.
            if j > 1 and free - j >= CHILDREN and worker.expired():
                return self.push(node, j, node[0], worker)
        return 0

    cdef int push_children(self, double* node, int first, int last, Worker worker) except -1 nogil:
        cdef int j
        if last - first >= CHILDREN:
            first = last - CHILDREN + 1
            self.push(node, first, self.bounds[first - 1], worker)
        for j in range(first, last + 1):
            self.point[self.variable[j]] = 1
            self.push(node, j, self.bounds[j], worker)
            self.point[self.variable[j]] = 0
        return 0

    cdef int push(self, const double* node, int free, double bound, Worker worker) except -1 nogil:
        """Pushes the node that holds `point` and leaves the first `free` columns open."""
        cdef double* child = worker.push(node)
        cdef int j
        child[0] = bound
        memcpy(child + 1, self.point, self.size * sizeof(double))
        memcpy(child + 1 + self.size, self.point, self.size * sizeof(double))
        for j in range(free):
            child[1 + self.size + self.variable[j]] = 1
        return 0

    cdef int take(self, const double* node, const double* gram, Py_ssize_t stride,
                  const double* gain, const double* size, double squares, Py_ssize_t j, int wanted,
                  double* space, Worker worker) except -1 nogil:
        """Scans the subsets of `wanted` >= 2 columns whose last is column j."""
        cdef const double* row = gram + j * stride
        cdef double scale = 1 / sqrt(size[j]), gain_t = gain[j] * scale, need, g
        cdef double* t = space
        cdef double* new_gain = space + j
        cdef double* new_size = space + 2 * j
        cdef double* new_gram = space + 3 * j
        cdef Py_ssize_t a, b
        squares -= gain_t * gain_t
        need = squares - self.target(worker)
        self.point[self.variable[j]] = 1
        if not size[j] > 0:
            # The pivot is lost in rounding, so push a node, which gets a QR factorisation.
            self.push(node, j, node[0], worker)
        elif wanted == 2:
            worker.nodes += 1
            if not (need > 0 and best_excess(row, gain, size, scale, gain_t, need, j) < 0):
                for a in range(j):
                    t[a] = row[a] * scale
                    g = gain[a] - t[a] * gain_t
                    if not (need > 0 and g * g < need * (size[a] - t[a] * t[a])):
                        self.offer_with(self.variable[a], worker)
                        need = squares - self.target(worker)
        else:
            for a in range(j):
                t[a] = row[a] * scale
                new_gain[a], new_size[a] = gain[a] - t[a] * gain_t, size[a] - t[a] * t[a]
                g = t[a]
                for b in range(a):
                    new_gram[a * j + b] = gram[a * stride + b] - g * t[b]
            for a in range(j - 1, wanted - 3, -1):
                self.take(node, new_gram, j, new_gain, new_size, squares, a, wanted - 1,
                          new_gram + j * j, worker)
        self.point[self.variable[j]] = 0
        return 0


cdef void sort(double* scores, int* order, int count) noexcept nogil:
    """Shell's sort into ascending scores, with `order` carried along."""
    cdef int i, j, item, gap = count
    cdef double score
    while gap > 1:
        gap = gap // 3 + 1
        for i in range(gap, count):
            j, score, item = i, scores[i], order[i]
            while j >= gap and scores[j - gap] > score:
                scores[j], order[j] = scores[j - gap], order[j - gap]
                j -= gap
            scores[j], order[j] = score, item


cdef bint is_small(int free, int wanted) noexcept nogil:
    """Whether to scan all subsets of `wanted` columns out of `free`."""
    cdef double count = 1
    cdef int i
    if wanted <= 2:
        return True
    if wanted > SCAN_DEPTH or free > 60:
        return False
    for i in range(wanted):
        count *= (free - i) / (i + 1.0)
    return count <= SCANNED
