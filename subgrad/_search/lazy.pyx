"""Wraps a bounder that takes lazy rows between its nodes."""

from subgrad._search.search cimport Bounder, Worker


cdef class RowLog:
    """The blocks of rows that `lazy` has returned. Threads read `count` without the GIL."""

    cdef readonly list blocks
    cdef readonly int count

    def __cinit__(self):
        self.blocks = []

    def append(self, rows):
        self.blocks.append(rows)
        self.count += 1


cdef class LazyBounder(Bounder):
    """`inner` knows the first `given` blocks of `log`."""

    cdef Bounder inner
    cdef RowLog log
    cdef int given

    def __init__(self, Bounder inner not None, RowLog log not None, int given):
        self.inner, self.log, self.given = inner, log, given
        self.model, self.size = inner.model, inner.size
        self.hints, self.frontier = inner.hints, inner.frontier

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef Py_ssize_t before = worker.count
        cdef double abandoned = worker.abandoned
        cdef const double* untouched = worker.current + worker.width
        while self.given < self.log.count:
            with gil:
                self.inner.add_rows(self.log.blocks[self.given])
            self.given += 1
        self.inner.expand(node, worker)
        if self.given < self.log.count:
            # The bounder may have taken a refused point for the best of the box.
            worker.count = before
            worker.push(untouched)
            if worker.abandoned < abandoned:
                worker.abandoned = abandoned
        return 0

    @property
    def whole(self):
        return self.inner.whole
