"""Branch and cut on the edges of a signed graph, with odd-cycle cuts."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, ints
from subgrad._heuristics.escort cimport Heuristic
from subgrad._lp.bases cimport Bases
from subgrad._lp.program cimport LinearProgram
from subgrad._lp.sparse_simplex cimport Outcome
from subgrad._search.search cimport Bounder, Worker
from subgrad._solvers.cut.cycles cimport CycleFinder
from subgrad._solvers.cut.network cimport Adjacency, Forest
from subgrad.model.compiled cimport Model

import os

import numpy as np

from subgrad._base import tolerances
from subgrad._lp.rows import Rows

cdef double EPS = tolerances.EPS
# Nanoseconds of the simplex, or of separation, between two looks at the limits.
cdef double SLICE = 1e7
# Rounds of cuts end once two in a row close less than this share of the gap: at the root, below it.
cdef double AT_ROOT = 0.005
cdef double BELOW = 0.03
# The tolls of `CycleFinder`: first for short cycles, and then for any.
cdef double SHORT = 0.03
cdef double ANY = 1e-3
# Nanoseconds of the simplex for each side of an edge that is tried for branching.
cdef double TRIAL = 1.5e6

cdef enum:
    TRIED = 6           # edges
    AGE = 4             # rounds after which a slack cut is dropped; half that in a saved basis


cdef struct Hint:
    double owner        # the bounder whose ticket and edge these are
    double ticket       # of the basis to start from
    double edge         # twice the edge of the last branching, plus its value; -1 at the root
    double distance     # by which that moved it
    double parent       # the program's value before
    double before       # its value before the last round of cuts
    double stalls       # rounds of cuts in a row that gained little


@cython.final
cdef class CycleBounder(Bounder):
    """A box holds, for each edge, whether its ends differ. The graph must be connected.

    The objective is at least `constant` plus the sum of -2 J_e over those edges. Variable
    `columns[i - 1]` of a point is one above `corner` where vertex i differs from vertex 0.
    """

    cdef Adjacency graph
    cdef Forest forest
    cdef CycleFinder finder
    cdef Heuristic polisher
    cdef LinearProgram program
    cdef Bases bases
    cdef object arrays
    cdef const int* columns
    cdef const double* corner
    cdef double constant, unit
    cdef double name, latest    # this bounder in a hint; the ticket of the program as it stands
    cdef double* x
    cdef double* scores         # of each edge, for branching
    cdef double* z              # the program's point before the trials
    cdef double* gains          # for each edge and value: the sum of the gains of branching on it,
    cdef double* trials         # and their number
    cdef double all_gains, all_trials

    def __init__(self, Model model not None, Adjacency graph not None, columns, corner,
                 double constant, Heuristic polisher not None):
        cdef int e, m = graph.m
        self.model, self.size, self.hints = model, m, sizeof(Hint) // sizeof(double)
        self.graph, self.forest, self.finder = graph, Forest(graph.n), CycleFinder(graph)
        self.arrays, self.constant, self.polisher = (columns, corner), constant, polisher
        self.columns, self.corner = ints(columns, graph.n - 1), doubles(corner, model.n)
        cost = -2 * np.array([graph.J[e] for e in range(m)])
        self.unit = np.ldexp(1.0, np.frexp(np.abs(cost).mean())[1])
        none = np.empty(0)
        rows = Rows(np.zeros(1, np.int32), np.empty(0, np.int32), none, none, none)
        self.program = LinearProgram(cost / self.unit, rows)
        self.bases = Bases(self.program)
        self.name, self.latest = int.from_bytes(os.urandom(6), "little"), -1
        self.scores, self.z = self.arena.doubles(m), self.arena.doubles(m)
        self.x = self.arena.doubles(model.n)
        self.gains, self.trials = self.arena.doubles(2 * m), self.arena.doubles(2 * m)

    cdef inline double value(self, double bound) noexcept nogil:
        bound *= self.unit
        if fabs(bound) == INFINITY:
            return bound
        return self.constant + bound - 2 * EPS * (fabs(self.constant) + fabs(bound))

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef double* lower = node + 1
        cdef double* upper = lower + self.size
        cdef Hint* hint = <Hint*>(upper + self.size)
        cdef double gap
        cdef int outcome, found
        cdef bint root
        if hint.owner != self.name:
            hint[0] = Hint(self.name, -1, -1, 0, NAN, -INFINITY, 0)
        elif hint.ticket != self.latest:
            self.bases.restore(<long long>hint.ticket)
        self.latest, root = -2, hint.edge < 0
        while True:
            if not self.propagate(lower, upper):
                return 0
            if self.forest.trees == 1:
                return worker.decide(self.point(), node[0])
            gap = (worker.cutoff() - self.constant) / self.unit
            outcome = self.program.solve(lower, upper, gap, SLICE)
            node[0] = max(node[0], self.value(self.program.bound))
            if node[0] >= worker.cutoff():
                return self.learn(hint, gap)
            if outcome != Outcome.UNFINISHED:
                gap -= self.program.bound
                self.fix(lower, upper, worker.cutoff())
                if self.program.bound - hint.before <= (AT_ROOT if root else BELOW) * gap:
                    hint.stalls += 1
                else:
                    hint.stalls = 0
                hint.before = self.program.bound
                self.program.grow_older()
                self.program.purge(AGE, 20)
                self.round_off(worker)
                if hint.stalls >= 2:
                    break
                found = self.finder.separate(self.program, SHORT, SLICE)
                if not (found or self.finder.separate(self.program, ANY, SLICE)):
                    break
            worker.poll()
            if worker.expired() and outcome != Outcome.UNFINISHED:
                self.latest = hint.ticket = self.bases.save(2**30)
                worker.push(node)
                return 0
        self.learn(hint, self.program.bound)
        if node[0] >= worker.cutoff() or not self.propagate(lower, upper):
            return 0
        if self.forest.trees == 1:
            return worker.decide(self.point(), node[0])
        return self.branch(node, hint, worker)

    cdef bint propagate(self, double* lower, double* upper) noexcept nogil:
        """Fixes the edges that close a cycle of fixed ones. False if those conflict."""
        cdef const int* end = self.graph.end
        cdef int e, both
        self.forest.clear()
        for e in range(self.size):
            if lower[e] < upper[e]:
                continue
            if not self.forest.join(end[2 * e], end[2 * e + 1], lower[e] > 0):
                return False
        for e in range(self.size):
            both = self.forest.find(end[2 * e]) ^ self.forest.find(end[2 * e + 1])
            if both < 2:
                lower[e] = upper[e] = both
        return True

    cdef void fix(self, double* lower, double* upper, double cutoff) noexcept nogil:
        """Fixes the edges whose reduced cost alone takes the bound to the cutoff."""
        cdef double reduced
        cdef int e
        for e in range(self.size):
            reduced = self.program.reduced[e]
            if self.value(self.program.bound + (1 - 1e-9) * fabs(reduced)) >= cutoff:
                lower[e] = upper[e] = lower[e] if reduced > 0 else upper[e]

    cdef const double* point(self) noexcept nogil:
        """The point of the forest, which must be one tree."""
        cdef int v, first = self.forest.find(0)
        memcpy(self.x, self.corner, self.model.n * sizeof(double))
        for v in range(1, self.graph.n):
            self.x[self.columns[v - 1]] += self.forest.find(v) ^ first
        return self.x

    cdef int round_off(self, Worker worker) except -1 nogil:
        """Seeks a point from a spanning tree of the edges that the program is surest of."""
        cdef const int* end = self.graph.end
        cdef const double* z = self.program.z
        cdef double sure = 0.5
        cdef int e
        self.forest.clear()
        while self.forest.trees > 1 and sure > -1:
            for e in range(self.size):
                if fabs(z[e] - 0.5) >= sure - 1e-6:
                    self.forest.join(end[2 * e], end[2 * e + 1], z[e] > 0.5)
            sure -= 0.1
        return self.polisher.polish(self.point(), worker)

    cdef int learn(self, const Hint* hint, double bound) noexcept nogil:
        """Notes what the last branching has gained for each unit that it moved its edge."""
        cdef double gain = (bound - hint.parent) / max(hint.distance, 0.1)
        if hint.edge >= 0 and 0 <= gain < INFINITY:
            self.gains[<int>hint.edge] += gain
            self.trials[<int>hint.edge] += 1
            self.all_gains, self.all_trials = self.all_gains + gain, self.all_trials + 1
        return 0

    cdef void rate(self, const double* lower, const double* upper) noexcept nogil:
        """Scores each free edge by what branching on it has gained, or else by its weight."""
        cdef double usual = self.all_gains / self.all_trials if self.all_gains > 0 else 1
        cdef double guess, down, up, z
        cdef int e
        for e in range(self.size):
            z = self.z[e] = self.program.z[e]
            guess = usual * (0.5 + fabs(self.program.true_cost[e]))
            down = (guess + self.gains[2 * e]) / (1 + self.trials[2 * e])
            up = (guess + self.gains[2 * e + 1]) / (1 + self.trials[2 * e + 1])
            self.scores[e] = down * up * (z * (1 - z) + 1e-9) if lower[e] < upper[e] else -1

    cdef int choose(self, double* lower, double* upper, const Hint* hint,
                    Worker worker) except -1 nogil:
        """Of the edges with the best scores, the one whose short trials gain most."""
        cdef double score, most = -1
        cdef int e, k, side, best = -1
        self.rate(lower, upper)
        for _ in range(TRIED):
            e = 0
            for k in range(self.size):
                e = k if self.scores[k] > self.scores[e] else e
            if best < 0:
                best = e
            if self.scores[e] < 0 or not 0.05 < self.z[e] < 0.95:
                break
            self.scores[e], score = -1, 1
            for side in range(2):
                lower[e] = upper[e] = side
                self.program.estimate(lower, upper, INFINITY, TRIAL)
                score *= min(max(self.program.bound - hint.parent, 1e-9), 1e9)
                self.bases.restore(<long long>hint.ticket)
            lower[e], upper[e] = 0, 1
            if score > most:
                best, most = e, score
            worker.poll()
        return best

    cdef int branch(self, double* node, Hint* hint, Worker worker) except -1 nogil:
        cdef int e, k, side
        cdef double* child
        hint.ticket, hint.parent = self.bases.save(AGE // 2), self.program.bound
        hint.before, hint.stalls = -INFINITY, 0
        e = self.choose(node + 1, node + 1 + self.size, hint, worker)
        for k in range(2):
            side = k == (self.z[e] > 0.5)
            hint.edge, hint.distance = 2 * e + side, fabs(side - self.z[e])
            child = worker.push(node)
            child[1 + e] = child[1 + self.size + e] = side
        self.latest = hint.ticket
        return 0
