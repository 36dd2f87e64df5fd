"""The bounder for binary quadratics: bound a box by its dual form, then enumerate or branch."""

cimport cython
from libc.math cimport INFINITY, fabs, isnan
from libc.stdint cimport uint64_t

from subgrad._search.search cimport Bounder, Worker
from subgrad._solvers.binary.barrier cimport Barrier
from subgrad._solvers.binary.cube cimport Cube, Face
from subgrad._solvers.binary.signs cimport SignTree
from subgrad._solvers.binary.tabu cimport Tabu
from subgrad._solvers.binary.triangles cimport SAVED, Triangles
from subgrad.model.compiled cimport Model

# None of these constants bears on the proof.
#
# m mu as a share of the gap: without triangles, with them, and when only the bound matters.
# At 1 the ellipsoid that is enumerated has the least volume.
cdef double PLAIN = 0.55
cdef double ROUND = 1.1
cdef double TIGHT = 0.9
# Newton's method stops at this slope, where it could take at most a quarter off the volume.
cdef double CENTRED = 1
# Work, in nodes of the enumeration per entry of M, up to which a box is enumerated at once; up to
# which it is enumerated after triangles; and beyond which a tight bound is tried instead.
cdef double EASY = 100
cdef double FEASIBLE = 300
cdef double HOPELESS = 1e6
# The share of the signs, the first to be enumerated, that triangles leave alone.
cdef double SPARED = 0.3

cdef enum:
    FEWEST = 32         # signs for which triangles can pay
    MOST = 2000         # triangles held
    TIES = 1000         # exact ties after which rounding no longer keeps a box open
    BROADEST = 200      # work is counted as if no face had more signs, to keep slices short


@cython.final
cdef class BinaryBounder(Bounder):
    """A hint holds `tight`, then the barrier's multipliers.

    A `scale` below 1 makes small problems take the paths of large ones, with a weaker tabu search.
    """

    cdef Face face
    cdef Tabu tabu
    cdef Triangles triangles
    cdef Barrier barrier
    cdef SignTree tree
    cdef double scale
    cdef double ceiling     # above the objective on the whole box: the cutoff until there is one
    cdef double work        # the last estimate of the enumeration
    cdef bint tight         # whether triangles close most of the gap, so that bounds prune best

    def __init__(self, Cube cube not None, uint64_t seed, double scale, Model model not None):
        cdef int capacity = min(8 * model.n, MOST) if model.n + 1 >= FEWEST * scale else 0
        self.model, self.size, self.scale = model, model.n, scale
        self.hints = 2 + model.n + model.rows + SAVED * capacity
        self.face = Face(cube, model)
        self.tabu = Tabu(self.face, seed)
        self.triangles = Triangles(self.face, capacity)
        self.barrier = Barrier(self.face, self.triangles)
        self.tree = SignTree(self.barrier)

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef double* lower = node + 1
        cdef double* hint = lower + 2 * self.size
        cdef double width
        cdef int moves
        cdef bint cold = isnan(hint[0]), factored
        if not self.face.load(lower, lower + self.size, worker.pool.k == 1):
            return 0
        if self.tree.ties > TIES + worker.pool.k:
            self.accept_ties(worker)
        if self.face.m == 1:
            worker.offer(lower)
            return 0
        node[0] = max(node[0], self.face.least)
        if node[0] >= worker.cutoff():
            return 0
        width = self.face.most - self.face.least
        self.ceiling = self.face.most + (0.01 * width if width > 0 else 1 + fabs(self.face.most))

        self.tight = hint[0] == 1
        if cold:
            self.tabu.start_at_incumbent(worker)
            moves = 4 * self.face.m + 6 * min(worker.pool.k - 1, 50000)
            self.tabu.search(<int>(self.scale * moves), worker)
            self.barrier.reset(self.tabu.y)
        else:
            self.barrier.restore(hint + 1)
        factored = self.barrier.factor(worker)
        # On an easy problem this first factorisation already proves the incumbent optimal.
        if self.pruned(node, factored, worker):
            return 0
        if cold and factored and self.settle(node, 1, worker):
            return 0
        if cold or not factored:
            width = self.gap(node[0], worker) / self.face.m / self.face.m
            factored = self.barrier.repair(0.5 if cold else 1e-6, width, worker)
        if factored and self.ascend(node, cold, worker):
            return 0
        return self.branch(node, factored, worker)

    cdef int accept_ties(self, Worker worker) except -1 nogil:
        """Lets a bound that misses the cutoff by rounding alone prune.

        Until then every point that close is evaluated, which tells values apart even under huge
        penalties, but never ends if the ties are countless.
        """
        self.tree.ties = 0
        worker.pool.widen_ties(4 * self.face.error)
        return 0

    cdef inline double gap(self, double bound, Worker worker) noexcept nogil:
        return min(worker.cutoff(), self.ceiling) - bound

    cdef inline bint pruned(self, double* node, bint factored, Worker worker) noexcept nogil:
        if factored:
            node[0] = max(node[0], self.barrier.proved)
        return self.gap(node[0], worker) <= 0

    cdef int ascend(self, double* node, bint cold, Worker worker) except -1 nogil:
        """Improves the multipliers while that pays. Returns 1 if the box is dealt with."""
        cdef bint plain = self.triangles.count == 0
        cdef double gap
        if self.centre(node, PLAIN if plain else ROUND, 50 if plain else 8, worker):
            return 1
        self.round_off(False, worker)
        if plain:
            if self.finish(node, EASY, worker):
                return 1
            if cold:
                self.diversify(min(self.work / 1000, 2), worker)
            if self.face.m < FEWEST * self.scale:
                return 0
            if cold and self.work > HOPELESS * self.scale * self.scale:
                gap = self.gap(node[0], worker)
                if self.tighten(node, 0.04, worker):
                    return 1
                self.tight = self.gap(node[0], worker) < 0.25 * gap
        if self.tight:
            if self.tighten(node, 0.1, worker):
                return 1
        else:
            for _ in range(3 if plain else 1):
                if self.cut(node, ROUND, SPARED, worker):
                    return 1
        if self.finish(node, FEASIBLE, worker):
            return 1
        if self.work > HOPELESS * self.scale * self.scale:
            self.diversify(0.3, worker)
        return 0

    cdef int centre(self, double* node, double share, int steps, Worker worker) except -1 nogil:
        """Newton steps from the last factor, which leave S up to date. 1 if they settle the box."""
        cdef int step
        cdef double gap
        for step in range(steps + 1):
            if self.pruned(node, True, worker):
                return 1
            gap = self.gap(self.barrier.proved, worker)
            if self.barrier.forces(gap) and self.settle(node, EASY, worker):
                return 1
            self.barrier.aim(share * gap)
            self.barrier.invert(worker)
            self.barrier.sweep_rows(worker)
            if step == steps or not self.barrier.find_direction(worker) > CENTRED:
                break
            if not self.barrier.advance(worker):
                break
        return 0

    cdef int cut(self, double* node, double share, double spared, Worker worker) except -1 nogil:
        """A round of triangles. Returns 1 if it settles the box."""
        # The enumeration ignores a triangle's slack. That weakens pruning most on the signs that it
        # fixes first, so those get no triangles.
        cdef int m = self.face.m, first = <int>(spared * m)
        self.barrier.choose_order(first, worker)
        self.triangles.separate(
            self.barrier.correlations(False), self.barrier.order + m - first, first, worker
        )
        self.barrier.sweep_triangles(worker)
        return self.barrier.factor(worker) and self.centre(node, share, 2, worker)

    cdef int tighten(self, double* node, double stall, Worker worker) except -1 nogil:
        """Rounds of triangles, until the gap shrinks by less than the share `stall`."""
        cdef double before = INFINITY
        while 0 < self.gap(node[0], worker) < (1 - stall) * before:
            before = self.gap(node[0], worker)
            for _ in range(4):
                if self.cut(node, TIGHT, 0, worker):
                    return 1
            self.diversify(0.3, worker)
        return self.pruned(node, False, worker)

    cdef int round_off(self, bint randomly, Worker worker) except -1 nogil:
        """A short tabu search from the rounded solution of the relaxation."""
        self.barrier.round_signs(self.tabu.y, randomly)
        return self.tabu.search(<int>(3 * self.scale * self.face.m), worker)

    cdef int diversify(self, double effort, Worker worker) except -1 nogil:
        """Seeks a better point with about `effort` flips for each entry of M."""
        for _ in range(<int>(effort * self.scale * self.face.m / 27)):
            self.round_off(True, worker)
            self.tabu.search(24 * self.face.m, worker)
        return 0

    cdef int finish(self, double* node, double limit, Worker worker) except -1 nogil:
        """Factors Z in the best order for the enumeration, and tries to `settle` the box."""
        self.work = INFINITY
        self.barrier.choose_order(self.face.m - 1, worker)
        return self.barrier.factor_in_order(worker) and self.settle(node, limit, worker)

    cdef int settle(self, double* node, double limit, Worker worker) except -1 nogil:
        """Prunes the box by the last factor, or enumerates it if the work is within `limit`."""
        cdef double cutoff = min(worker.cutoff(), self.ceiling)
        cdef double unit = min(self.face.m, <int>BROADEST) ** 2 * self.scale
        cdef double enough = limit if limit < EASY else 2 * HOPELESS
        if self.pruned(node, True, worker):
            return 1
        self.tree.prepare(cutoff)
        self.work = self.tree.estimate(cutoff, enough * unit) / unit
        return self.work <= limit and self.tree.explore(self.ceiling, 10 * limit * unit, worker)

    cdef int branch(self, double* node, bint factored, Worker worker) except -1 nogil:
        """Splits on the sign that is least decided, weighted by its diagonal entry of Z."""
        cdef Py_ssize_t i, best = 0, last = self.face.m - 1
        cdef double* hint = node + 1 + 2 * self.size
        cdef const double* leaning
        cdef double score, most = 0
        cdef bint up = False
        if factored:
            hint[0] = self.tight
            self.barrier.save(hint + 1)
            leaning = self.barrier.correlations(False) + last * self.face.stride
            for i in range(last):
                score = self.barrier.diagonal[i] * (1 - leaning[i] * leaning[i])
                if score > most and not self.face.idle(i):
                    best, most = i, score
            up = leaning[best] > 0
        best = self.face.free[best]
        return worker.branch(node, best, node[1 + best], node[0], node[0], up)
