"""Wraps a bounder, and checks that it never cuts off a known point."""

from subgrad._search.search cimport Bounder, Worker
from subgrad._base.support cimport doubles


cdef class CheckedBounder(Bounder):
    """`point` is in the coordinates of `inner`, and is feasible with a value of at most `value`."""

    cdef Bounder inner
    cdef object array, visits
    cdef const double* point
    cdef double value

    def __init__(self, Bounder inner not None, point, double value, list visits):
        """Appends the bound of each node that holds the point to `visits`."""
        self.inner, self.array, self.value, self.visits = inner, point, value, visits
        self.model, self.size = inner.model, inner.size
        self.hints, self.frontier = inner.hints, inner.frontier
        self.point = doubles(point, inner.size)

    cdef bint holds(self, const double* node) noexcept nogil:
        cdef int j
        for j in range(self.size):
            if not node[1 + j] <= self.point[j] <= node[1 + self.size + j]:
                return False
        return True

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef Py_ssize_t i, before = worker.count
        cdef double bound = node[0], limit = self.value + worker.pool.slack
        if not self.holds(node):
            return self.inner.expand(node, worker)
        self.inner.expand(node, worker)
        with gil:
            self.visits.append(bound)
            # Bounds apply only to points outside the pool, and this one may be in it by now.
            best = worker.pool.best
            if best - worker.pool.gap * abs(best) <= limit:
                return 0
        for i in range(before, worker.count):
            if self.holds(worker.stack + i * worker.width):
                bound = worker.stack[i * worker.width]
                if bound > limit:
                    with gil:
                        raise AssertionError(f"the bound {bound} passes the value {self.value}")
                return 0
        if worker.cutoff() > limit and worker.abandoned > limit:
            with gil:
                raise AssertionError(f"a node was dropped that held the value {self.value}")
        return 0

    def add_rows(self, rows):
        self.inner.add_rows(rows)

    @property
    def whole(self):
        return self.inner.whole
