"""A heuristic that keeps running beside a search."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

from subgrad._base.support cimport now
from subgrad._search.search cimport Bounder

# A heuristic gets this share of the time until it has worked `PATIENCE` times as long as it took
# to find its best point.
cdef double EAGER = 0.5
cdef double PATIENCE = 8
# It also gets that share for its first nanoseconds.
cdef double FIRST_TRY = 2e7
# Seconds: a search that is shorter runs alone, and no turn is longer.
cdef double HEAD_START = 0.02
cdef double LONGEST_TURN = 0.25


cdef class Heuristic:
    def __cinit__(self):
        self.arena, self.deadline = Arena.__new__(Arena), INFINITY

    cdef int advance(self, Worker worker) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int polish(self, const double* x, Worker worker) except -1 nogil:
        return self.offer(x, worker)

    cdef int offer(self, const double* x, Worker worker) except -1 nogil:
        self.offers += 1
        if worker.offer(x):
            self.useful = self.work
        return 0

    def allow(self, double seconds):
        """Says when the solve will be stopped."""
        self.deadline = now() + seconds

    def run(self, Worker worker not None, double work, double bound=-INFINITY):
        """Does this much more work alone, or less if its points reach `bound`."""
        work += self.work
        with nogil:
            while self.work < work and bound < worker.cutoff():
                self.advance(worker)
                worker.poll()


@cython.final
cdef class Escort(Bounder):
    """Expands nodes as `inner` does. The heuristic gets at least `share` of the time.

    A large node may take minutes, so the heuristic also has a turn whenever `inner` polls.
    """

    cdef Bounder inner
    cdef object make            # builds the heuristic, at its first turn
    cdef Heuristic heuristic
    cdef double share
    cdef double owed, since     # seconds that are due to the heuristic, as counted at that time
    cdef Worker worker          # during `expand`
    cdef object check

    def __init__(self, Bounder inner not None, make, double share):
        self.inner, self.make, self.share = inner, make, share
        self.model, self.size = inner.model, inner.size
        self.hints, self.frontier = inner.hints, inner.frontier
        self.since = now() + HEAD_START

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        with gil:
            self.worker, self.check, worker.check = worker, worker.check, self.take_turn
            try:
                if now() > self.since + HEAD_START:
                    self.take_turn()
                with nogil:
                    self.inner.expand(node, worker)
            finally:
                worker.check, self.worker, self.check = self.check, None, None
        return 0

    def take_turn(self):
        if self.heuristic is None:
            self.heuristic = self.make()
        cdef Heuristic heuristic = self.heuristic
        cdef Worker worker = self.worker
        cdef double share = self.share, start = now(), end
        if heuristic.work < PATIENCE * heuristic.useful + FIRST_TRY:
            share = max(share, EAGER)
        self.owed += max(start - self.since, 0) * share / (1 - share)
        end = start + min(self.owed, LONGEST_TURN)
        while True:
            PyErr_CheckSignals()
            if self.check is not None:
                self.check()
            self.since = now()
            if self.since >= end:
                break
            with nogil:
                heuristic.advance(worker)
        self.owed = min(self.owed - (self.since - start), 4 * LONGEST_TURN)
