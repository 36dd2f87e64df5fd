"""Keeps the nodes of one minimax problem for the next, since a new plane only raises bounds."""

from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)
from libc.math cimport INFINITY, NAN, fabs
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles
from subgrad._lp.simplex cimport Simplex
from subgrad._search.search cimport Worker
from subgrad._solvers.tree.minimax cimport DONE, MinimaxBounder
from subgrad.model.compiled cimport Model

import numpy as np

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
# A dive from the best node goes on while it is within this share of the way to the threshold.
cdef double DIVE = 0.3


cdef class Shelf:
    """A heap of nodes without their hints, the least bound first. Threads may share it."""

    cdef readonly Py_ssize_t count, most
    cdef readonly int width
    cdef public bint complete       # false once a node found no room
    cdef double** heap
    cdef Py_ssize_t capacity
    cdef PyThread_type_lock lock

    def __cinit__(self, int size, Py_ssize_t most):
        self.width, self.most, self.complete = 1 + 2 * size, most, True
        self.lock = PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.count):
            free(self.heap[i])
        free(self.heap)
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    cdef bint put(self, const double* node, bint forced=False) noexcept nogil:
        """False if there is no room."""
        cdef double* copy = NULL
        cdef double** grown
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        cdef Py_ssize_t i = self.count
        if i == self.capacity:
            grown = <double**>realloc(self.heap, (2 * i + 64) * sizeof(double*))
            if grown != NULL:
                self.heap, self.capacity = grown, 2 * i + 64
        if i < self.capacity and (i < self.most or forced):
            copy = <double*>malloc(self.width * sizeof(double))
        if copy != NULL:
            memcpy(copy, node, self.width * sizeof(double))
            while i and self.heap[(i - 1) // 2][0] > copy[0]:
                self.heap[i], i = self.heap[(i - 1) // 2], (i - 1) // 2
            self.heap[i] = copy
            self.count += 1
        PyThread_release_lock(self.lock)
        return copy != NULL

    cdef void pop(self, double* out) noexcept nogil:
        """Removes the best node. No other thread may be at work."""
        cdef Py_ssize_t i = 0, child = 1
        memcpy(out, self.heap[0], self.width * sizeof(double))
        free(self.heap[0])
        self.count -= 1
        cdef double* last = self.heap[self.count]
        while child < self.count:
            child += child + 1 < self.count and self.heap[child + 1][0] < self.heap[child][0]
            if not self.heap[child][0] < last[0]:
                break
            self.heap[i], i, child = self.heap[child], child, 2 * child + 1
        self.heap[i] = last

    cpdef double least(self) noexcept:
        return self.heap[0][0] if self.count else INFINITY

    def add(self, table):
        """Takes the nodes of a table, even beyond `most`."""
        cdef Py_ssize_t i, count = len(table)
        table = np.ascontiguousarray(table[:, : self.width])
        cdef const double* rows = doubles(table, count * self.width)
        for i in range(count):
            if not self.put(rows + i * self.width, True):
                raise MemoryError

    def take(self, double limit, Py_ssize_t most):
        """Removes up to `most` nodes with bounds below the limit, and returns them, best last."""
        table = np.empty((min(most, self.count), self.width))
        cdef Py_ssize_t first = len(table)
        cdef double* rows = doubles(table, table.size)
        while first and self.heap[0][0] < limit:
            first -= 1
            self.pop(rows + first * self.width)
        return table[first:]

    def lower(self, double amount):
        """Lowers all bounds by `amount`, and by the rounding of that."""
        cdef Py_ssize_t i
        for i in range(self.count if amount else 0):
            self.heap[i][0] -= amount + 2 * EPS * (fabs(amount) + fabs(self.heap[i][0]))


cdef class ShelvingBounder(MinimaxBounder):
    """Shelves the nodes that the pool's threshold would prune, and offers no point of `visited`.

    With `best_first`, which takes one thread, each dive starts from the best node on the shelf.
    """

    cdef Shelf shelf
    cdef object table
    cdef const double* visited
    cdef Py_ssize_t iterates
    cdef bint best_first
    cdef double base            # the bound at which this dive began

    def __init__(self, Model model not None, Simplex lp not None, gains, Shelf shelf not None,
                 bint best_first):
        if shelf.width != 1 + 2 * model.n:
            raise ValueError("the shelf holds nodes of another size")
        MinimaxBounder.__init__(self, model, lp, gains)
        self.shelf, self.best_first, self.base = shelf, best_first, INFINITY

    def begin(self, visited):
        """Starts a minimax problem. Saved bases lack the new planes, and so are dropped."""
        self.table, self.iterates, self.base = visited, len(visited), INFINITY
        self.visited = doubles(visited, self.iterates * self.size)
        memset(self.tickets, 0, self.lp.slots * sizeof(double))
        self.fresh = False

    cdef double consider(self, const double* x, Worker worker) except? -1 nogil:
        """Offers a point, and returns its value: inf if it is infeasible or has been visited."""
        cdef const double* other
        cdef double value
        cdef Py_ssize_t k
        cdef int j
        if not self.model.feasible(x):
            return INFINITY
        for k in range(self.iterates):
            other = self.visited + k * self.size
            for j in range(self.size):
                if other[j] != x[j]:
                    break
            else:
                return INFINITY
        self.model.objective.evaluate(x, &value, NULL)
        if value < worker.pool.current_threshold():
            worker.pool.insert(x, &value)
        return value

    cdef bint shelve(self, const double* node, Worker worker) noexcept nogil:
        """Whether the node can wait, and so has been put on the shelf."""
        cdef double threshold = worker.pool.current_threshold()
        if node[0] >= threshold:
            if node[0] < worker.cutoff() and not self.shelf.put(node):
                self.shelf.complete = False
            return True
        if self.base < node[0] and node[0] - self.base > DIVE * (threshold - self.base):
            return self.shelf.put(node)
        return False

    cdef int decide(self, double* node, Worker worker) except -1 nogil:
        node[0] = max(node[0], self.consider(node + 1, worker))
        return self.shelve(node, worker)

    cdef int try_point(self, Worker worker) except -1 nogil:
        return self.consider(self.point, worker) < INFINITY

    cdef int round(self, const double* node, Worker worker) except -1 nogil:
        self.round_off(node)
        self.consider(self.rounded, worker)
        return 0

    cdef int relax(self, double* node, Worker worker) except -1 nogil:
        cdef int verdict = MinimaxBounder.relax(self, node, worker)
        if verdict == DONE:
            return DONE
        self.tighten(node, worker.cutoff())
        return DONE if self.shelve(node, worker) else verdict

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef double* top
        cdef int j
        if not self.shelve(node, worker):
            MinimaxBounder.expand(self, node, worker)
        if self.best_first and worker.count == 0 and self.shelf.count:
            if self.shelf.heap[0][0] < worker.pool.current_threshold():
                top = worker.push(node)
                self.shelf.pop(top)
                for j in range(self.shelf.width, worker.width):
                    top[j] = NAN
                self.base = top[0]
        return 0
