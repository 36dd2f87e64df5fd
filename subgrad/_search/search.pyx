"""Depth-first branch and bound over boxes, run in slices so that Python can steer it."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, isfinite
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, store

import numpy as np

from subgrad._base import tolerances

cdef double CHECK_INTERVAL = 0.05
cdef double LARGEST_INTEGER = tolerances.LARGEST_INTEGER


cdef class Bounder:
    def __cinit__(self):
        self.arena = Arena.__new__(Arena)

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        with gil:
            raise NotImplementedError

    def node(self, lower, upper, double bound=-INFINITY):
        """The box as a table of one node, without a hint."""
        table = np.empty((1, 1 + 2 * self.size + self.hints))
        cdef double* node = doubles(table, table.size)
        cdef int j
        node[0] = bound
        memcpy(node + 1, doubles(lower, self.size), self.size * sizeof(double))
        memcpy(node + 1 + self.size, doubles(upper, self.size), self.size * sizeof(double))
        for j in range(self.hints):
            node[1 + 2 * self.size + j] = NAN
        return table

    # A bounder that models the objective can save other ranks their calls of it.

    def samples(self, points):
        """What the bounder on another rank wants to know of each point."""
        return [None for _ in points]

    def lesson(self):
        """What a new bounder can `adopt` instead of learning it, or None."""

    def adopt(self, lesson):
        raise NotImplementedError

    def forecast(self, node, Worker worker):
        """A guess at the node's bound, then the variable to branch on or -1, and the cut in it."""
        return node[0], -1, 0.0


cdef class Worker:
    def __cinit__(self, Bounder bounder not None, Pool pool not None, check=None):
        self.bounder, self.model, self.pool, self.check = bounder, bounder.model, pool, check
        self.size = bounder.size
        self.width = 1 + 2 * bounder.size + bounder.hints
        self.abandoned = INFINITY
        self.current = <double*>malloc(2 * self.width * sizeof(double))
        if self.current == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.stack)
        free(self.current)

    cdef double* push(self, const double* node) except NULL nogil:
        cdef double* top
        cdef Py_ssize_t capacity = 2 * self.capacity + 16
        if self.count == self.capacity:
            top = <double*>realloc(self.stack, capacity * self.width * sizeof(double))
            if top == NULL:
                with gil:
                    raise MemoryError
            self.stack, self.capacity = top, capacity
        top = self.stack + self.count * self.width
        memcpy(top, node, self.width * sizeof(double))
        self.count += 1
        return top

    cdef int branch(self, const double* node, int j, double split, double down, double up,
                    bint up_first) except -1 nogil:
        cdef double* child
        cdef int k
        if not fabs(split) < LARGEST_INTEGER:
            return self.abandon(node[0], "the search reached integers too large for a double")
        for k in range(2):
            if (k == 1) == (up_first != 0):
                if up < self.cutoff() and split + 1 <= node[1 + self.size + j]:
                    child = self.push(node)
                    child[0], child[1 + j] = fmax(up, node[0]), fmax(split + 1, node[1 + j])
            elif down < self.cutoff() and split >= node[1 + j]:
                child = self.push(node)
                child[0] = fmax(down, node[0])
                child[1 + self.size + j] = fmin(split, node[1 + self.size + j])
        return 0

    cdef int offer(self, const double* x) except -1 nogil:
        cdef double value
        if not self.model.feasible(x):
            return 0
        self.model.objective.evaluate(x, &value, NULL)
        return self.pool.insert(x, &value)

    cdef int decide(self, const double* x, double bound) except -1 nogil:
        cdef double value = 0
        if self.model.feasible(x):
            self.model.objective.evaluate(x, &value, NULL)
            if isfinite(value) and not self.model.blurred:
                return self.pool.insert(x, &value)
        elif self.model.defined and not self.model.blurred:
            return 0
        with gil:
            value = self.model.overflow_bound([x[j] for j in range(self.model.n)])
        return self.defer(x, fmax(value, bound))

    cdef int defer(self, const double* x, double bound) except -1 nogil:
        if self.pool.settle is not None and bound < self.cutoff():
            with gil:
                bound = max(bound, self.pool.settle([x[j] for j in range(self.model.n)]))
        return self.abandon(bound, "a value is too large or too small for a double")

    cdef int offer_value(self, const double* x, double value) except -1 nogil:
        if not (value < self.pool.current_worst() and self.model.feasible(x)):
            return 0
        return self.pool.insert(x, &value)

    cdef int abandon(self, double bound, const char* reason) except -1 nogil:
        if bound < self.abandoned:
            self.abandoned = bound
            with gil:
                self.reason = reason.decode("ascii")
        return 0

    cdef int poll(self) except -1 nogil:
        if now() >= self.next_check:
            with gil:
                PyErr_CheckSignals()
                if self.check is not None:
                    self.check()
            self.next_check = now() + CHECK_INTERVAL
        return 0

    cdef void promote_best(self) noexcept nogil:
        """Moves the node with the least bound to the top."""
        cdef size_t size = self.width * sizeof(double)
        cdef double* top = self.stack + (self.count - 1) * self.width
        cdef double* best = top
        cdef Py_ssize_t i
        for i in range(self.count - 1):
            if self.stack[i * self.width] < best[0]:
                best = self.stack + i * self.width
        if best != top:
            memcpy(self.current, best, size)
            memcpy(best, top, size)
            memcpy(top, self.current, size)

    cdef int step(self) except -1 nogil:
        """Expands the node that `run` has just taken off the stack."""
        cdef Py_ssize_t before = self.count
        self.nodes += 1
        self.nit += 1
        self.bounder.expand(self.current, self)
        if self.count == before and 1 < self.count < self.bounder.frontier:
            self.promote_best()
        return 0

    def run(self, double seconds, double nodes=INFINITY, double calls=INFINITY, bint eager=False):
        """Searches until no node is open or a budget is spent; `eager` also ends at a new point.

        The time is looked at after each node, so a slice of 0 seconds expands one. Whatever is
        raised, the open nodes still cover all that is unexplored.
        """
        cdef long long version = self.pool.version
        cdef long long call_stop = self.nit + <long long>fmin(calls, 1e18)
        cdef size_t size = self.width * sizeof(double)
        cdef double* untouched = self.current + self.width
        cdef Py_ssize_t below = -1
        self.node_stop = self.nodes + <long long>fmin(nodes, 1e18)
        self.deadline = now() + seconds
        self.next_check = now() + CHECK_INTERVAL
        try:
            with nogil:
                while self.count and self.nodes < self.node_stop and self.nit < call_stop:
                    self.count -= 1
                    if self.stack[self.count * self.width] >= self.cutoff():
                        continue
                    below = self.count
                    memcpy(self.current, self.stack + below * self.width, size)
                    memcpy(untouched, self.current, size)
                    self.step()
                    below = -1
                    if now() >= self.deadline or (eager and self.pool.version != version):
                        break
                while self.count and self.stack[(self.count - 1) * self.width] >= self.cutoff():
                    self.count -= 1
        finally:
            if below >= 0:
                self.count = below
                untouched[0] = fmax(untouched[0], fmin(self.current[0], self.cutoff()))
                self.push(untouched)

    def interrupt(self):
        """Ends the slice that is running as if its time were up. Any thread may call it."""
        store(&self.deadline, -INFINITY)

    def add(self, table):
        """Pushes the rows of `table`, with or without hints; the last is expanded first."""
        cdef Py_ssize_t i, count = len(table)
        if count and len(table[0]) == 1 + 2 * self.size < self.width:
            table = np.hstack([table, np.full((count, self.bounder.hints), np.nan)])
        table = np.ascontiguousarray(table, dtype=float)
        cdef double* rows = doubles(table, count * self.width)
        for i in range(count):
            self.push(rows + i * self.width)

    def open_nodes(self):
        """A copy of the stack, shallowest node first."""
        table = np.empty((self.count, self.width))
        if self.count:
            memcpy(doubles(table, table.size), self.stack, table.nbytes)
        return table

    def take(self):
        """Removes and returns all open nodes."""
        table = self.open_nodes()
        self.count = 0
        return table

    def bound(self):
        """The least bound of an open or abandoned node. Call it between slices."""
        cdef double least = self.abandoned
        cdef Py_ssize_t i
        for i in range(self.count):
            least = fmin(least, self.stack[i * self.width])
        return least
