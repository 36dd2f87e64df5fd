"""The bounder for binary quadratics: lift the objective on a box, then enumerate or branch."""

cimport cython
from libc.math cimport fabs, isnan
from libc.stdint cimport uint64_t

from subgrad.core.barrier cimport Barrier
from subgrad.core.cliques cimport Cliques
from subgrad.core.cube cimport Cube, Face
from subgrad.core.model cimport Model
from subgrad.core.search cimport Bounder, Worker
from subgrad.core.signs cimport SignTree
from subgrad.core.tabu cimport Tabu

# The share of the gap that the bound gives away for a rounder Z.
cdef double GIVEN = 0.5
# A box is enumerated if that takes fewer nodes than this, times the square of its size.
cdef double ENUMERATED = 100


@cython.final
cdef class BinaryBounder(Bounder):
    cdef Face face
    cdef Tabu tabu
    cdef Cliques cliques
    cdef Barrier barrier
    cdef SignTree tree
    cdef double ceiling     # above the objective on the whole box: the cutoff until there is one

    def __init__(self, Cube cube not None, uint64_t seed, Model model not None):
        self.model, self.size = model, model.n
        self.hints = model.n + model.rows + 1
        self.face = Face(cube, model)
        self.tabu = Tabu(self.face, seed)
        self.cliques = Cliques(self.face, 0)
        self.barrier = Barrier(self.face, self.cliques)
        self.tree = SignTree(self.barrier)

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef double* lower = node + 1
        cdef double* hint = lower + 2 * self.size
        cdef double width
        cdef bint lifted
        if not self.face.load(lower, lower + self.size, worker.pool.k == 1):
            return 0
        if self.face.m == 1:
            worker.offer(lower)
            return 0
        node[0] = max(node[0], self.face.least)
        if node[0] >= worker.cutoff():
            return 0
        width = self.face.most - self.face.least
        self.ceiling = self.face.most + (0.01 * width if width > 0 else 1 + fabs(self.face.most))

        if isnan(hint[0]):
            self.start(worker)
            if node[0] >= worker.cutoff():
                return 0
            # Where the best point is plain to see, this first factor proves it.
            if self.barrier.factor(worker) and self.settle(node, self.face.m**2, worker):
                return 0
            lifted = self.barrier.repair(0.5, self.gap(node[0], worker) / self.face.m**2, worker)
        else:
            self.barrier.restore(hint)
            lifted = self.barrier.factor(worker) or self.barrier.repair(
                1e-6, self.gap(node[0], worker) / self.face.m**2, worker
            )
        if lifted and self.lift(node, isnan(hint[0]), worker):
            return 0
        return self.branch(node, lifted, worker)

    cdef inline double gap(self, double bound, Worker worker) noexcept nogil:
        return min(worker.cutoff(), self.ceiling) - bound

    cdef int start(self, Worker worker) except -1 nogil:
        """Looks for a good point of a box that has no hint, and starts the multipliers there."""
        cdef int i, j, m = self.face.m
        cdef bint known = worker.pool.copy_best(self.face.x)
        for i in range(m - 1):
            j = self.face.free[i]
            self.tabu.y[i] = 1 if known and self.face.x[j] > self.face.corner[j] else -1
        self.tabu.y[m - 1] = 1
        self.tabu.search(1 + min(m // 10, 20), min(m // 4 + 1, 10) * m, worker)
        self.barrier.reset(self.tabu.y)
        return 0

    cdef void aim(self, Worker worker) noexcept nogil:
        """Sets mu. On the central path, m mu is what the bound gives away."""
        cdef double gap = self.gap(self.barrier.bound, worker)
        self.barrier.mu = max(GIVEN * gap, 1e-12 * self.barrier.spread) / self.face.m

    cdef int lift(self, double* node, bint cold, Worker worker) except -1 nogil:
        """Improves the multipliers while that pays. Returns 1 if the box is dealt with."""
        cdef int turn, m = self.face.m
        cdef double before, after
        node[0] = max(node[0], self.barrier.proved)
        if self.gap(node[0], worker) <= 0:
            return 1
        self.barrier.bound = self.barrier.proved
        self.aim(worker)
        self.barrier.invert(worker)
        for turn in range(30):
            before = self.gap(self.barrier.bound, worker)
            self.aim(worker)
            self.barrier.sweep_signs(worker)
            after = self.gap(self.barrier.bound, worker)
            if after <= 0 or (turn and (not cold or fabs(before - after) < 0.02 * before)):
                break
        self.round_off(worker)
        self.barrier.choose_order(worker)
        return self.barrier.factor(worker) and self.settle(node, ENUMERATED * m * m, worker)

    cdef int round_off(self, Worker worker) except -1 nogil:
        """A short walk from the signs that the relaxation leans to."""
        cdef Py_ssize_t i, m = self.face.m
        self.barrier.flush()
        for i in range(m):
            self.tabu.y[i] = 1 if self.barrier.S[(m - 1) * self.face.stride + i] > 0 else -1
        self.tabu.walk(2 * m, worker)
        return 0

    cdef int settle(self, double* node, double limit, Worker worker) except -1 nogil:
        """Prunes the box by the last factor, or enumerates it if that takes under `limit` nodes."""
        cdef double cutoff = min(worker.cutoff(), self.ceiling)
        node[0] = max(node[0], self.barrier.proved)
        if node[0] >= cutoff:
            return 1
        self.tree.prepare(cutoff)
        if self.tree.estimate(cutoff, limit) > limit:
            return 0
        return self.tree.explore(self.ceiling, 10 * limit, worker)

    cdef int branch(self, double* node, bint lifted, Worker worker) except -1 nogil:
        cdef Py_ssize_t i, best = 0, last = self.face.m - 1
        cdef bint up = False
        if lifted:
            self.barrier.save(node + 1 + 2 * self.size)
            for i in range(last):
                if self.barrier.diagonal[i] > self.barrier.diagonal[best]:
                    best = i
            up = self.barrier.S[last * self.face.stride + best] > 0
        best = self.face.free[best]
        return worker.branch(node, best, node[1 + best], node[0], node[0], up)
