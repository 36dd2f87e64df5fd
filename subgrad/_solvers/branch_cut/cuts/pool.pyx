"""Cleans cuts, keeps them, and picks those that go into the program."""

from libc.math cimport INFINITY, fabs, frexp, isfinite, ldexp, sqrt
from libc.stdlib cimport free, qsort

from subgrad._lp.lists cimport grow
from subgrad._solvers.branch_cut.cuts.tidy cimport tighten_coefficients
from subgrad._solvers.branch_cut.relaxation cimport CUT

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING
# The least distance by which a cut must remove the point, and the widest range of its entries.
cdef double DEPTH = 1e-5, RANGE = 1e6
# Of two cuts whose normals have a greater cosine, only the deeper is taken.
cdef double PARALLEL = 0.9
# The calls of `apply` for which a cut may be satisfied.
cdef int AGE = 30


cdef int compare(const void* a, const void* b) noexcept nogil:
    cdef const Ranked* left = <Ranked*>a
    cdef const Ranked* right = <Ranked*>b
    return (left.score < right.score) - (left.score > right.score) or left.index - right.index


cdef void sort_ranked(Ranked* items, int count) noexcept nogil:
    qsort(items, count, sizeof(Ranked), compare)


cdef inline double norm_of(Matrix rows, int i) noexcept nogil:
    cdef double total = 0
    cdef int p
    for p in range(rows.start[i], rows.start[i + 1]):
        total += rows.entry[p] * rows.entry[p]
    return sqrt(total)


cdef class CutPool:
    def __init__(self, LinearRelaxation relaxation not None):
        cdef int n = relaxation.n
        self.arena, self.relaxation, self.rows = Arena.__new__(Arena), relaxation, Matrix()
        self.cut = Vector(self.arena.doubles(n), self.arena.ints(n + 1), 0)
        self.packed, self.longest = self.arena.doubles(n), 50 + n // 8
        self.extend(relaxation.form.cuts, -1)

    def __dealloc__(self):
        free(self.age)
        free(self.kept)
        free(self.ranked)

    def extend(self, rows, int age=0):
        cdef Matrix new = Matrix(rows)
        cdef int i, k, p, count
        for i in range(new.m):
            p, count = new.start[i], new.start[i + 1] - new.start[i]
            if isfinite(new.upper[i]):
                self.append(count, new.column + p, new.entry + p, new.upper[i], age)
            if isfinite(new.lower[i]):
                for k in range(count):
                    self.packed[k] = -new.entry[p + k]
                self.append(count, new.column + p, self.packed, -new.lower[i], age)

    cdef int append(self, int count, const int* column, const double* entry, double side,
                    int age) except -1 nogil:
        if self.rows.m == self.room:
            grow(&self.age, self.room, 2 * self.room + 64, sizeof(int))
            grow(&self.kept, 0, 2 * self.room + 64, 1)
            grow(&self.ranked, 0, 2 * self.room + 64, sizeof(Ranked))
            self.room = 2 * self.room + 64
        self.age[self.rows.m] = age
        return self.rows.append(count, column, entry, -INFINITY, side)

    cdef int offer(self, double side) except -1 nogil:
        cdef const double* lower = self.relaxation.domain.root_lower
        cdef const double* upper = self.relaxation.domain.root_upper
        cdef double a, term, largest = 0, excess = 0, norm = 0
        cdef int j, k, exponent, count = 0, entries = self.cut.count
        for k in range(entries):
            j = self.cut.index[k]
            if lower[j] < upper[j]:
                largest = max(largest, fabs(self.cut.value[j]))
        for k in range(entries):
            j = self.cut.index[k]
            a, self.cut.value[j] = self.cut.value[j], 0
            if fabs(a) * RANGE > largest and lower[j] < upper[j]:
                self.cut.index[count], self.packed[count], count = j, a, count + 1
            elif fabs(a) > 1e-200:
                term = a * (lower[j] if a > 0 else upper[j])
                side -= term - ROUNDING * (fabs(term) + fabs(side))
        self.cut.count = 0
        self.relaxation.domain.work += 20 * entries
        if not (0 < count <= self.longest and fabs(side) < 1e9 * largest):
            return False
        side = tighten_coefficients(count, self.cut.index, self.packed, side, lower, upper,
                                    self.relaxation.role)
        for k in range(count):
            excess += self.packed[k] * self.relaxation.z[self.cut.index[k]]
            norm += self.packed[k] * self.packed[k]
        if not excess - side > DEPTH * sqrt(norm):
            return False
        frexp(sqrt(norm), &exponent)
        for k in range(count):
            self.packed[k] = ldexp(self.packed[k], 1 - exponent)
        self.append(count, self.cut.index, self.packed, ldexp(side, 1 - exponent), 0)
        return True

    cdef int apply(self, int most, double depth) except -1 nogil:
        cdef int i, k, p, q, count = 0, taken = 0
        cdef double excess, norm
        cdef bint alike
        for i in range(self.rows.m):
            excess = self.rows.activity(i, self.relaxation.z) - self.rows.upper[i]
            self.age[i] += self.age[i] >= 0
            if excess > 1e-8:
                excess /= norm_of(self.rows, i)
                if excess > depth:
                    # A short cut costs the simplex less.
                    p = self.rows.start[i + 1] - self.rows.start[i]
                    self.ranked[count], count = Ranked(excess / sqrt(sqrt(p + 2.0)), i), count + 1
        self.relaxation.domain.work += 2 * self.rows.start[self.rows.m]
        sort_ranked(self.ranked, count)
        for k in range(count):
            i, alike = self.ranked[k].index, False
            p, norm = self.rows.start[i], norm_of(self.rows, i)
            for q in range(p, self.rows.start[i + 1]):
                self.cut.value[self.rows.column[q]] = self.rows.entry[q]
            for q in range(max(taken - 200, 0), taken):
                alike = (self.rows.activity(self.ranked[q].index, self.cut.value)
                         > PARALLEL * norm * self.ranked[q].score)
                if alike:
                    break
            self.relaxation.domain.work += 10 * min(taken, 200)
            for q in range(p, self.rows.start[i + 1]):
                self.cut.value[self.rows.column[q]] = 0
            if not alike:
                self.relaxation.program.add(self.rows.start[i + 1] - p, self.rows.column + p,
                                            self.rows.entry + p, -INFINITY, self.rows.upper[i], CUT)
                self.ranked[taken], self.age[i], taken = Ranked(norm, i), min(self.age[i], 0), (
                    taken + 1)
                if taken == most:
                    break
        count = 0
        for i in range(self.rows.m):
            self.kept[i], self.age[count] = self.age[i] <= AGE, self.age[i]
            count += self.kept[i]
        if count < self.rows.m:
            self.rows.select(0, self.kept)
        return taken

    def add_violated(self, int most):
        return self.apply(most, DEPTH)
