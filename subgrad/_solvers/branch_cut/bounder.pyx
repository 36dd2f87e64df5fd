"""The bounder of the branch and cut.

A node's coordinates are the integer variables and then the arguments of nonconvex terms, as they
are before presolve. So nodes keep their meaning whatever presolve and the root have found.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, isinf
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, ints
from subgrad._expr.operators cimport Range
from subgrad._search.search cimport Bounder, Worker
from subgrad._solvers.branch_cut.branching cimport Branching, Candidate, Verdict
from subgrad._solvers.branch_cut.cuts.pool cimport CutPool
from subgrad._solvers.branch_cut.points.dives cimport RULES, Dives
from subgrad._solvers.branch_cut.points.local cimport LocalSolver
from subgrad._solvers.branch_cut.points.neighbourhoods cimport Neighbourhoods
from subgrad._solvers.branch_cut.relaxation cimport LinearRelaxation
from subgrad._solvers.branch_cut.terms cimport Role, Slot, column_range

import os

import numpy as np

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING
# The most doubles in the open nodes while the search dives from the best of them.
cdef Py_ssize_t FRONTIER_DOUBLES = 2**24
# Nodes for which a row may idle.
cdef int AGE = 6
# The most nodes in the search of a neighbourhood.
cdef int NEARBY_NODES = 120

# A node's hint: the bounder that made it and the ticket of its parent's basis; the pseudo-costs of
# its branch, and its distance, which is negative for a branch down; and the level of its parent.
cdef enum:
    OWNER, TICKET, KEY, DISTANCE, LEVEL, HINTS

# The heuristics that share out the work.
cdef enum:
    DIVE, NEARBY, POLISH, KINDS

cdef const char* STUCK = "the planes give no bound, or no better one in double precision"


cdef class BranchCutBounder(Bounder):
    cdef readonly LinearRelaxation relaxation
    cdef readonly CutPool cuts
    cdef Branching branching
    cdef Dives dives
    cdef LocalSolver local
    cdef Neighbourhoods neighbourhoods
    cdef public object follow       # if set, it is called after a new incumbent
    cdef const int* place           # of each coordinate: its slot
    cdef int* home                  # of each column: the coordinate that it is, or -1
    cdef readonly int whole         # the coordinates that are integers
    cdef double owner
    cdef long long latest           # the ticket of the node whose bounds and basis are in place
    cdef long long version          # of the pool, when it was last looked at
    cdef double cutoff              # with which the root was last narrowed
    cdef bint exhausted             # the root holds no better point
    cdef double* root_reduced       # and the bounds that they belong to
    cdef double* root_end
    cdef double root_level

    cdef Worker scout               # holds the open nodes of a neighbourhood
    cdef double* nearby             # the node of the neighbourhood that waits for that
    cdef bint waiting, nested
    cdef double spent[KINDS]
    cdef double calls[KINDS]
    cdef double wins[KINDS]
    cdef double began               # the work when the search began
    cdef long long expanded, open_nodes
    cdef int widest                 # the `frontier`, once there is a point

    def __init__(self, LinearRelaxation relaxation not None, int seed=0):
        form = relaxation.form
        cdef Bounder idle = Bounder()
        cdef const Slot* slot
        cdef int k
        self.relaxation, self.model = relaxation, relaxation.model
        self.size, self.hints, self.whole = len(form.coordinates), HINTS, form.whole
        self.widest = min(20000, FRONTIER_DOUBLES // (1 + 2 * self.size + HINTS))
        self.frontier = self.widest
        self.cuts, self.branching = CutPool(relaxation), Branching(relaxation)
        self.local = LocalSolver(relaxation) if relaxation.nonconvex else None
        self.dives = Dives(self.branching, self.local, seed)
        self.place, self.home = ints(form.coordinates, self.size), self.arena.ints(relaxation.n)
        for k in range(relaxation.n):
            self.home[k] = -1
        for k in range(self.size):
            slot = relaxation.terms.slot + self.place[k]
            if slot.column >= 0 and slot.shift == 0 and slot.error == 0 and (
                slot.scale == (1 if relaxation.role[slot.column] & Role.WHOLE
                               else 2.0 ** np.frexp(slot.scale)[1] / 2)
            ):
                self.home[slot.column] = k
        self.owner, self.latest = int.from_bytes(os.urandom(6)), -1
        self.root_reduced, self.root_level = self.arena.doubles(relaxation.n), -INFINITY
        self.root_end = self.arena.doubles(relaxation.n)
        self.nearby = self.arena.doubles(1 + 2 * self.size + HINTS)
        self.neighbourhoods = Neighbourhoods(relaxation, seed)
        self.version, self.cutoff = -1, INFINITY
        idle.model, idle.size, idle.hints = self.model, self.size, HINTS
        self.scout = Worker(idle, relaxation.pool)

    def add_rows(self, rows):
        """Takes rows in the problem's variables into the pool, for good."""
        self.cuts.extend(self.relaxation.form.carried(rows), -1)

    cdef int narrow_root(self) except -1 nogil:
        """Applies a new cutoff to the root's bounds, through the root's reduced costs."""
        cdef double room, r, end
        cdef int j
        self.cutoff, self.latest = self.relaxation.pool.current_cutoff(), -1
        self.relaxation.domain.undo(0)
        room = self.relaxation.level_of(self.cutoff) - self.root_level
        room = max(room, 0.0) * (1 + 1e-9) + ROUNDING * fabs(self.root_level)
        for j in range(self.relaxation.n if isfinite(room) else 0):
            r = self.root_reduced[j]
            if r != 0:
                end = self.root_end[j] + room / r
                end += ROUNDING * fabs(end) * (1 if r > 0 else -1)
                if not self.relaxation.domain.tighten(j, end if r < 0 else -INFINITY,
                                                      end if r > 0 else INFINITY):
                    self.exhausted = True
        self.exhausted = self.exhausted or not self.relaxation.propagate()
        self.relaxation.domain.commit()
        return 0

    cdef int begin(self) except -1 nogil:
        """Solves the root for its reduced costs. The work from here on is that of the search."""
        cdef int j, n = self.relaxation.n
        if self.relaxation.solve(True, INFINITY) and isfinite(self.relaxation.bound):
            self.root_level = self.relaxation.program.bound
            for j in range(n):
                self.root_reduced[j] = self.relaxation.program.reduced[j]
                self.root_end[j] = (self.relaxation.domain.lower[j] if self.root_reduced[j] > 0
                                    else self.relaxation.domain.upper[j])
        self.began = self.relaxation.work()
        return 0

    cdef int enter(self, double* node) except -1 nogil:
        """Puts the node's bounds and its parent's basis in place. False if it has no point."""
        cdef const double* hint = node + 1 + 2 * self.size
        cdef long long ticket = <long long>hint[TICKET] if hint[OWNER] == self.owner else -1
        cdef bint child = ticket >= 0 and ticket == self.latest
        cdef const Slot* slot
        cdef Range r
        cdef int k
        self.latest = -1
        if not child:
            self.relaxation.domain.undo(0)
        for k in range(self.size):
            slot = self.relaxation.terms.slot + self.place[k]
            r = Range(node[1 + k], node[1 + self.size + k])
            if slot.column < 0:
                if k < self.whole and not r.low - 0.5 < slot.shift < r.high + 0.5:
                    return False
            elif self.home[slot.column] == k:
                if not self.relaxation.domain.restrict(slot.column, r.low / slot.scale,
                                                       r.high / slot.scale):
                    return False
            elif k < self.whole:
                r = column_range(slot, r)
                if not self.relaxation.domain.tighten(slot.column, r.low, r.high):
                    return False
        self.relaxation.domain.work += 4 * self.size
        if not self.relaxation.propagate():
            return False
        if not (child or self.relaxation.bases.restore(ticket)):
            self.relaxation.program.drop_local()
        return True

    cdef void write_box(self, double* node, const double* lower,
                        const double* upper) noexcept nogil:
        cdef const Slot* slot
        cdef int k
        for k in range(self.size):
            slot = self.relaxation.terms.slot + self.place[k]
            if slot.column >= 0 and self.home[slot.column] == k:
                node[1 + k] = lower[slot.column] * slot.scale
                node[1 + self.size + k] = upper[slot.column] * slot.scale

    cdef int branch(self, double* node, Worker worker, double z) except -1 nogil:
        """Pushes the children of the column that was chosen, whose value was z."""
        cdef const Candidate* c = &self.branching.choice
        cdef int k = self.home[c.column], turn, side
        cdef double scale = self.relaxation.terms.slot[self.place[k]].scale
        cdef double* child
        cdef bint up = z > c.end[0] + 0.3 * (c.end[1] - c.end[0])
        if self.relaxation.pool.count and c.distance[0] > 0 and (
            fabs(c.gain[0] - c.gain[1]) > 0.1 * (c.gain[0] + c.gain[1])
        ):
            up = c.gain[1] < c.gain[0]
        self.latest = self.relaxation.bases.save(AGE)
        self.write_box(node, self.relaxation.domain.lower, self.relaxation.domain.upper)
        for turn in range(2):
            side = turn == up
            child = worker.push(node)
            child[0] = max(node[0], c.bound[side])
            child[1 + k + (1 - side) * self.size] = c.end[side] * scale
            child += 1 + 2 * self.size
            child[OWNER], child[TICKET], child[LEVEL] = self.owner, self.latest, (
                self.relaxation.level)
            child[KEY] = c.key if c.distance[0] > 0 else NAN
            child[DISTANCE] = c.distance[side] * (2 * side - 1)
        return 0

    cdef void learn(self, double* node, bint closed) noexcept nogil:
        cdef double* hint = node + 1 + 2 * self.size
        cdef double level = self.relaxation.level
        if 0 <= hint[KEY] < 2 * self.relaxation.n:
            if closed:
                level = self.relaxation.level_of(self.relaxation.cutoff())
            self.branching.learn(<int>hint[KEY], hint[DISTANCE] > 0, fabs(hint[DISTANCE]),
                                 level - hint[LEVEL], closed)
        hint[KEY] = NAN

    cdef inline bint is_due(self, int kind, double share) noexcept nogil:
        """A heuristic gets a share of the work, which grows with its success."""
        share *= 0.3 + 6 * (self.wins[kind] + 0.3) / (self.calls[kind] + 3)
        return self.spent[kind] <= share * (self.relaxation.work() - self.began)

    cdef inline void account(self, int kind, double before, long long version) noexcept nogil:
        self.spent[kind] += self.relaxation.work() - before
        self.calls[kind] += 1
        self.wins[kind] += self.relaxation.pool.version != version

    cdef int plan_neighbourhood(self) except -1 nogil:
        cdef int k
        self.neighbourhoods.plan()
        for k in range(self.size):
            self.nearby[1 + k], self.nearby[1 + self.size + k] = -INFINITY, INFINITY
        self.write_box(self.nearby, self.neighbourhoods.lower, self.neighbourhoods.upper)
        self.nearby[0], self.waiting = -INFINITY, True
        for k in range(HINTS):
            self.nearby[1 + 2 * self.size + k] = NAN
        return 0

    cdef int search_nearby(self, double work) except -1 nogil:
        cdef double before = self.relaxation.work(), stop = before + work
        cdef long long version = self.relaxation.pool.version
        cdef int nodes = 0
        self.waiting, self.nested, self.scout.count = False, True, 0
        self.scout.push(self.nearby)
        try:
            while self.scout.count and nodes < NEARBY_NODES and self.relaxation.work() < stop:
                self.scout.count -= 1
                memcpy(self.nearby, self.scout.stack + self.scout.count * self.scout.width,
                       self.scout.width * sizeof(double))
                if self.nearby[0] < self.relaxation.pool.current_cutoff():
                    self.process(self.nearby, self.scout)
                    nodes += 1
        finally:
            self.nested, self.latest = False, -1
        self.neighbourhoods.learn(self.relaxation.pool.version != version, not self.scout.count)
        self.account(NEARBY, before, version)
        return 0

    cdef int look_for_points(self) except -1 nogil:
        """From a fractional point. Returns whether the program has to be solved again."""
        cdef double before = self.relaxation.work(), usual = self.usual_work()
        cdef long long ticket, version = self.relaxation.pool.version
        cdef bint known = self.relaxation.pool.count > 0
        cdef int turn = <int>self.calls[DIVE]
        if known and before > self.began + 2e7 and self.is_due(NEARBY, 0.08 + self.hopelessness()):
            self.plan_neighbourhood()
        if not self.is_due(DIVE, 0.04 if known else 0.3):
            return False
        ticket = self.relaxation.bases.save(2**30)
        if self.local is not None and not self.model.pure and turn % 3 == 1:
            self.local.dive(self.relaxation.z, 1000 * usual)
        elif not known and turn % 7 == 3:
            self.dives.pump(300 * usual)
        else:
            self.dives.dive(turn % RULES if turn % 3 != 1 else turn // 3 % RULES, 500 * usual)
        self.relaxation.bases.restore(ticket)
        self.account(DIVE, before, version)
        return True

    cdef inline double hopelessness(self) noexcept nogil:
        """A further share of the work for points, if the tree is wide or its nodes are dear."""
        return 0.25 * min(self.open_nodes / 1000.0 + self.usual_work() / 5e6, 1.0)

    cdef inline double usual_work(self) noexcept nogil:
        return 1e4 + self.relaxation.solve_work / max(self.relaxation.solves, 1.0)

    cdef int polish(self) except -1 nogil:
        """Looks for a local optimum near a point whose integers are whole."""
        cdef double before = self.relaxation.work()
        cdef long long version = self.relaxation.pool.version
        if not self.model.pure and self.is_due(POLISH, 0.15 if self.relaxation.pool.count else 1):
            self.local.polish(self.relaxation.z)
            self.account(POLISH, before, version)
        return 0

    cdef int decide(self, double* node, Worker worker) except -1 nogil:
        self.relaxation.set_point(self.relaxation.domain.lower)
        if self.model.blurred:
            return worker.defer(self.relaxation.x, node[0])
        return worker.decide(self.relaxation.x, node[0])

    cdef bint is_gaining(self, double before, double share) noexcept nogil:
        """Whether the last round of planes has closed this share of what is left of the gap."""
        cdef double level = self.relaxation.level
        cdef double gap = self.relaxation.level_of(self.relaxation.cutoff()) - level
        return level - before > share * (gap if isfinite(gap) else 0.1 * fabs(level) + 1e-9)

    cdef int process(self, double* node, Worker worker) except -1 nogil:
        cdef double before = -INFINITY
        cdef int fractional, verdict, rounds = 0, idle = 0
        cdef long long pivots = -1
        cdef bint looked = self.nested, gaining
        if self.exhausted or not self.enter(node):
            self.learn(node, True)
            return 0
        self.relaxation.radius, self.relaxation.program.rough = 1, True
        while True:
            if self.model.pure and self.relaxation.is_fixed():
                return self.decide(node, worker)
            if not (self.relaxation.solve(True, INFINITY)
                    and self.relaxation.fix_by_reduced_costs()):
                break
            node[0] = max(node[0], self.relaxation.bound)
            rounds += 1
            if not self.relaxation.holds_point() and rounds < 100:
                continue
            gaining = self.is_gaining(before, 0.05) or (
                isinf(self.relaxation.level) and self.relaxation.radius < 1e6)
            idle = 0 if self.relaxation.level > before + 1e-10 * fabs(before) else idle + 1
            # Planes that the simplex takes for satisfied will not move it next time either.
            idle += (10 + self.relaxation.n // 4) * (self.relaxation.program.pivots == pivots)
            pivots = self.relaxation.program.pivots
            before, fractional = self.relaxation.level, self.relaxation.list_fractional()
            if rounds % 8 == 0:
                self.relaxation.program.grow_older()
                self.relaxation.program.purge(1 + self.relaxation.terms.widest // 2, 20)
            if gaining and rounds < 30 and (
                self.relaxation.planes.separate(self.relaxation.z, 1e-4 if fractional else 1e-7)
                + (self.cuts.apply(20, 1e-3) if rounds == 1 and self.cuts.rows.m else 0)
            ):
                if not fractional:
                    self.relaxation.offer(self.relaxation.z)
                continue
            self.learn(node, False)
            if not fractional and self.relaxation.program.rough:
                self.relaxation.program.rough = False
                if self.relaxation.program.shifted:
                    pivots = -1
                    continue
            if fractional:
                if not looked:
                    looked = True
                    if self.look_for_points():
                        continue
                self.branching.list_integers(fractional)
            else:
                if self.cuts.rows.m and idle < 50 and self.cuts.apply(100, 1e-9):
                    continue
                self.relaxation.offer(self.relaxation.z)
                if node[0] >= self.relaxation.cutoff():
                    break
                if self.relaxation.nonconvex and self.branching.list_arguments(1e-7):
                    self.polish()
                elif idle < 50 + self.relaxation.n and (
                    self.relaxation.planes.separate(self.relaxation.z, 0)
                    or (isinf(before) and self.relaxation.radius < 1e11)
                ):
                    continue
                elif not (self.relaxation.nonconvex and self.branching.list_arguments(1e-12)):
                    self.branching.list_any()
                    if not self.branching.count and self.relaxation.nonconvex:
                        self.polish()
                        self.branching.list_arguments(0)
                    if isinf(node[0]) and not self.relaxation.nonconvex and self.is_endless():
                        self.branching.count = 0
                if node[0] >= self.relaxation.cutoff():
                    break
            memcpy(self.dives.target, self.relaxation.z, self.relaxation.n * sizeof(double))
            self.branching.allowance = 0 if self.nested else (
                min(300 * self.usual_work(), 1e8) + 0.3 * (self.relaxation.work() - self.began))
            verdict = self.branching.choose()
            if verdict == Verdict.CLOSED:
                break
            if verdict == Verdict.STUCK:
                if self.model.pure and self.relaxation.is_fixed():
                    continue
                return worker.abandon(node[0], STUCK)
            if verdict == Verdict.CHOSEN:
                if rounds < 8:
                    self.relaxation.program.grow_older()
                self.relaxation.program.purge(AGE, 10 + self.relaxation.program.m // 8)
                return self.branch(node, worker, self.dives.target[self.branching.choice.column])
        self.learn(node, True)
        return 0

    cdef bint is_endless(self) noexcept nogil:
        """Whether an integer has an infinite range, so that branching may never end."""
        cdef int j, k
        for k in range(self.relaxation.integer_count):
            j = self.relaxation.integers[k]
            if isinf(self.relaxation.domain.upper[j] - self.relaxation.domain.lower[j]):
                return True
        return False

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        if self.relaxation.program.check is not worker.check:
            with gil:
                self.relaxation.program.check = worker.check
                if self.local is not None:
                    self.local.program.check = worker.check
        if not self.began:
            self.begin()
        if self.waiting:
            self.search_nearby(250 * self.usual_work())
        if self.relaxation.pool.version != self.version:
            self.version = self.relaxation.pool.version
            if self.follow is not None:
                with gil:
                    self.follow()
        if self.relaxation.pool.current_cutoff() < self.cutoff:
            self.narrow_root()
        self.expanded, self.open_nodes = self.expanded + 1, worker.count
        # Until there is a point, the search mostly goes on where it is, which finds one sooner.
        self.frontier = self.widest * (self.relaxation.pool.count > 0 or self.expanded % 512 < 12)
        return self.process(node, worker)

    def look(self, int turn, double work):
        """Runs one of the root's heuristics, from the last solve. They come in order of `turn`."""
        cdef long long ticket
        with nogil:
            ticket = self.relaxation.bases.save(2**30)
            if not self.relaxation.list_fractional():
                self.dives.complete(work)
            elif turn == 1 and self.local is not None and not self.model.pure:
                self.local.dive(self.relaxation.z, work)
            elif turn == 2 and not self.relaxation.pool.count:
                self.dives.pump(work)
            elif turn >= 2:
                self.plan_neighbourhood()
                self.search_nearby(work)
                self.relaxation.domain.undo(0)
            else:
                self.dives.dive(3 * turn, work)
            if not self.relaxation.bases.restore(ticket):
                self.relaxation.program.drop_local()

    def round_by_locks(self, double work):
        """Looks for a point before the root is solved."""
        with nogil:
            self.dives.round_by_locks(work)

    def start_at(self, z):
        """Runs the local solver from a point."""
        cdef const double* point = doubles(z, self.relaxation.n)
        with nogil:
            self.local.polish(point)
