"""The incumbents, and the cutoff that follows from them."""

from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)
from libc.math cimport INFINITY, fabs, fmax, fmin, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memmove

from subgrad._base.support cimport doubles, flags, store

import numpy as np

from subgrad._base import tolerances

cdef double VALUE = tolerances.VALUE
cdef double MIXED_GAP = tolerances.MIXED_GAP


cdef class Pool:
    def __cinit__(self, integer, k=1, double gap=0):
        self.mask, self.n, self.k, self.gap = integer, len(integer), min(k, 2**30), gap
        self.integer = flags(integer, self.n)
        self.pure = all([self.integer[j] for j in range(self.n)])
        self.ceiling = self._worst = self._cutoff = self._threshold = INFINITY
        self.wanted = self.given_aim = self.aim = INFINITY
        self.lock = PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.entries)
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    cdef void update(self) noexcept nogil:
        cdef double worst = self.ceiling, margin = 0, aim = fmin(self.wanted, self.given_aim)
        if self.count == self.k:
            worst = fmin(worst, self.entries[<size_t>(self.k - 1) * (self.n + 1)])
        if worst < INFINITY:
            margin = fmax(fmax(self.gap_at(worst), VALUE) * fabs(worst), self.slack)
        if worst < self.ceiling:
            # A better point is better by a whole step.
            margin = fmax(margin, self.step * (1 - 1e-6) - VALUE * fabs(worst))
        if self.abs_gap and worst < self.wanted:
            if not self.squared:
                aim = fmin(aim, worst - self.abs_gap)
            elif worst < 0:
                aim = fmin(aim, -(sqrt(-worst) + self.abs_gap) ** 2)
            else:
                aim = fmin(aim, fmax(sqrt(worst) - self.abs_gap, 0) ** 2)
        self.aim = aim
        store(&self._worst, worst)
        store(&self._threshold, fmin(worst - margin, aim))
        store(&self._cutoff, self.ceiling if self.kept else fmin(worst - margin, aim))

    cdef double gap_at(self, double value) noexcept nogil:
        return self.gap if value < self.wanted else fmin(self.gap, MIXED_GAP)

    cdef void widen_ties(self, double slack) noexcept nogil:
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        self.slack = fmax(self.slack, slack)
        self.update()
        PyThread_release_lock(self.lock)

    cdef int insert(self, const double* x, double* value) except -1 nogil:
        if self.verify is not None and value[0] < self.current_worst():
            with gil:
                point = np.empty(self.n)
                memcpy(doubles(point, self.n), x, self.n * sizeof(double))
                value[0] = self.verify(point, value[0])
        return self.keep(x, value[0])

    cdef int keep(self, const double* x, double value) except -1 nogil:
        cdef size_t width = self.n + 1
        cdef int i, j, last, taken = 0
        cdef double* entry
        if not -INFINITY < value < self.current_worst():
            return 0
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        if self.count == self.capacity < self.k:
            i = min(self.k, 2 * self.capacity + 1)
            entry = <double*>realloc(self.entries, i * width * sizeof(double))
            if entry == NULL:
                PyThread_release_lock(self.lock)
                with gil:
                    raise MemoryError
            self.entries, self.capacity = entry, i
        # `last` is the entry to replace: one with the same integers, the worst, or a new one.
        last = min(self.count, self.k - 1)
        for i in range(self.count):
            entry = self.entries + i * width
            for j in range(self.n):
                if entry[j + 1] != x[j] and self.integer[j]:
                    break
            else:
                last = i
                break
        if last == self.count or value < self.entries[last * width]:
            i = last
            while i > 0 and self.entries[(i - 1) * width] > value:
                i -= 1
            entry = self.entries + i * width
            memmove(entry + width, entry, (last - i) * width * sizeof(double))
            entry[0] = value
            memcpy(entry + 1, x, self.n * sizeof(double))
            self.count = max(self.count, last + 1)
            self.version += 1
            self.update()
            taken = 1
        PyThread_release_lock(self.lock)
        return taken

    cdef bint copy_best(self, double* x) noexcept nogil:
        if self.count == 0:
            return False
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        memcpy(x, self.entries + 1, self.n * sizeof(double))
        PyThread_release_lock(self.lock)
        return True

    def set_tolerances(self, double gap, double step, double slack):
        """Says how finely values need to be told apart. Solvers go through `Proof.set_ties`."""
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        self.gap, self.step, self.slack = gap, step, slack
        self.update()
        PyThread_release_lock(self.lock)

    def set_aim(self, double wanted, double aim=INFINITY, double abs_gap=0, bint squared=False):
        """Prunes at the user's cutoff, at `aim`, and within `abs_gap` of the k-th value."""
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        self.wanted, self.abs_gap, self.squared = wanted, abs_gap, squared
        self.given_aim = fmin(self.given_aim, aim)
        self.update()
        PyThread_release_lock(self.lock)

    def cap(self, double ceiling):
        """Seeks only points better than `ceiling`. Call it before a search."""
        self.ceiling = ceiling
        self.update()

    def prune_at_ceiling(self):
        """From now on points lower only the `threshold`, for a bounder that keeps its nodes."""
        self.kept = True
        self.update()

    def add(self, x, double value, bint verified=False):
        """Takes in a feasible point. Returns its verified value."""
        x = np.ascontiguousarray(x, dtype=float)
        if verified:
            self.keep(doubles(x, self.n), value)
        else:
            self.insert(doubles(x, self.n), &value)
        return value

    def clear(self):
        self.count = 0
        self.update()

    def refill(self, table):
        """Holds the verified rows of `table` and no others; ties keep their order.

        It must not be called during a search.
        """
        before, version = self.table(), self.version
        self.clear()
        for row in table:
            self.add(row[1:], row[0], True)
        if np.array_equal(self.table(), before):
            self.version = version

    def table(self):
        """A row for each point, best first: its value, then the point."""
        cdef Py_ssize_t count = self.count, size = count * (self.n + 1)
        table = np.empty((count, self.n + 1))
        cdef double* out = doubles(table, size)
        if count:
            PyThread_acquire_lock(self.lock, WAIT_LOCK)
            memcpy(out, self.entries, size * sizeof(double))
            PyThread_release_lock(self.lock)
        return table

    @property
    def best(self):
        """The best value; inf without a point."""
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        cdef double value = self.entries[0] if self.count else INFINITY
        PyThread_release_lock(self.lock)
        return value

    @property
    def cutoff(self):
        return self.current_cutoff()

    @property
    def threshold(self):
        return self.current_threshold()

    @property
    def floor(self):
        """A lower bound on all pruned nodes: the k-th value less the gap or a tie, or the aim."""
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        cdef double worst = self._worst, aim = self.aim if self.aim == self._threshold else INFINITY
        PyThread_release_lock(self.lock)
        if worst == INFINITY or (self.gap == 0 and self.pure):
            return fmin(worst, aim)
        cdef double given = max(self.gap_at(worst) * fabs(worst), self.slack)
        return fmin(worst if given < self.step and worst < self.ceiling else worst - given, aim)
