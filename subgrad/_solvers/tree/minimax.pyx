"""The bounder for MaxAffine, the 1-norm and the maximum norm: the paper's master problem."""

from libc.math cimport INFINITY, NAN, fabs, floor
from libc.string cimport memcpy

from subgrad._base.support cimport doubles
from subgrad._lp.simplex cimport CUT_OFF, EMPTY, OPEN, SOLVED, UNFINISHED, Outcome
from subgrad._solvers.tree.relaxed cimport DEPTH
from subgrad.model.compiled cimport Model

from subgrad._base import tolerances

cdef double INTEGRALITY = tolerances.INTEGRALITY


cdef class MinimaxBounder(RelaxedBounder):
    def __init__(self, Model model not None, Simplex lp not None, gains):
        """`lp` has the model's variables first. `gains` has shape (n, 4), and is updated."""
        self.prepare(model, MINIMAX_HINTS - <int>SHARED_HINTS)
        self.lp, self.history = lp, gains
        self.gains = doubles(gains, 4 * model.n)
        self.tickets = self.arena.doubles(lp.slots)

    cdef int optimise(self, double* node, Worker worker, bint extend) except -1 nogil:
        cdef int chunk = max(4, 4000000 // (<Py_ssize_t>self.lp.n * self.lp.stride + 1))
        cdef long long stop = self.lp.iterations + 200 + 20 * (self.lp.n + self.lp.m)
        cdef double cutoff = worker.cutoff()
        cdef int repairs = 0
        cdef Outcome outcome
        while True:
            outcome = self.lp.solve(cutoff, min(chunk, stop - self.lp.iterations))
            if outcome == EMPTY:
                node[0] = INFINITY
                return DONE
            if outcome == OPEN and extend and self.lp.extend():
                continue
            self.level = self.lp.certify()
            node[0] = max(node[0], self.level)
            if node[0] >= worker.cutoff():
                return DONE
            if outcome == CUT_OFF:
                cutoff = INFINITY
            elif outcome == UNFINISHED and self.lp.iterations < stop:
                worker.poll()
            elif outcome == OPEN or repairs == 2 or (
                outcome == SOLVED and (repairs or (self.level > -INFINITY
                                                   and self.lp.header.reach < 1000))
            ):
                break
            else:
                # The simplex is stuck, or large artificial bounds have cost precision: refactor.
                self.lp.rebuild(repairs == 0)
                self.lp.settle(False)
                repairs += 1
                stop = self.lp.iterations + 200 + 20 * (self.lp.n + self.lp.m)
        self.lp.primal(self.size, self.point)
        memcpy(self.slope, self.lp.reduced, self.size * sizeof(double))
        return READY if outcome == SOLVED else UNBOUNDED if outcome == OPEN else FAILED

    cdef int try_point(self, Worker worker) except -1 nogil:
        """Offers `point`, which is whole, and returns whether it is feasible."""
        cdef double value
        if not self.model.feasible(self.point):
            return False
        self.model.objective.evaluate(self.point, &value, NULL)
        worker.pool.insert(self.point, &value)
        self.best = min(self.best, value)
        return True

    cdef int relax(self, double* node, Worker worker) except -1 nogil:
        cdef int verdict = self.optimise(node, worker, True)
        if verdict != READY or not self.snap(self.point):
            return verdict
        if not self.try_point(worker) and self.widest(node) < 0:
            self.lp.rebuild(True)
            self.lp.settle(False)
            verdict = self.optimise(node, worker, True)
            if verdict == READY and self.snap(self.point):
                self.try_point(worker)
        return verdict

    cdef void learn(self, int j, double distance, double gain) noexcept nogil:
        cdef double* entry = self.gains + 4 * j + 2 * (distance > 0)
        if fabs(distance) > INTEGRALITY and 0 <= gain < INFINITY:
            entry[0] += gain / fabs(distance)
            entry[1] += 1

    cdef int choose(self, const double* node, bint* up_first) noexcept nogil:
        """The fractional variable whose two branches promise most, or -1."""
        cdef double part, down, up, score, most = -1, tiny = 1e-9 * self.lp.unit
        cdef double* entry
        cdef int j, best = self.crowded(node)
        for j in range(self.size if best < 0 else 0):
            if not (self.integer[j] and node[1 + j] < self.point[j] < node[1 + self.size + j]):
                continue
            part = self.point[j] - floor(self.point[j])
            if not INTEGRALITY < part < 1 - INTEGRALITY:
                continue
            entry = self.gains + 4 * j
            down, up = self.lp.penalty(j, -part), self.lp.penalty(j, 1 - part)
            if entry[1]:
                down += part * entry[0] / entry[1]
            if entry[3]:
                up += (1 - part) * entry[2] / entry[3]
            score = (down + tiny * part) * (up + tiny * (1 - part))
            if score > most:
                best, most = j, score
                up_first[0] = up + tiny * (1 - part) < down + tiny * part
        return best

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef double* hint = node + 1 + 2 * self.size
        cdef int j, slot, verdict
        cdef bint up_first = False, leaf, fresh = self.fresh
        cdef double x
        self.fresh = False
        if self.enter(node, worker):
            return 0
        if self.lp.slots and hint[DEPTH] and not (fresh and hint[TICKET] == self.ticket):
            slot = <long long>(hint[DEPTH] - 1) % self.lp.slots
            if self.tickets[slot] == hint[TICKET]:
                self.lp.restore(slot)
        self.lp.load(self.size, node + 1, node + 1 + self.size, self.lp.slots >= 16)
        self.best, leaf = INFINITY, self.widest(node) < 0
        verdict = self.relax(node, worker)
        if hint[BRANCHED] >= 0:
            j, x = <int>hint[BRANCHED], hint[BRANCHED_AT]
            self.learn(j, floor(x) - x + (node[1 + j] > x), node[0] - hint[PARENT])
        if verdict == DONE or node[0] >= worker.cutoff():
            return 0
        if verdict == UNBOUNDED and self.model.rules is not None:
            j = self.model.rules.undecided(node + 1, node + 1 + self.size, -1)
            if j >= 0:
                hint[BRANCHED], self.level = NAN, -INFINITY
                return self.split(node, worker, j, False)
        for j in range(self.size if verdict == UNBOUNDED else 0):
            if node[1 + self.size + j] - node[1 + j] == INFINITY:
                return self.give_up(node, worker, "the relaxation has no lower bound")

        if self.visits & (self.visits - 1) == 0 or (worker.pool.count == 0 and self.size > 200):
            self.round(node, worker)
        self.tighten(node, worker.cutoff())
        j = self.choose(node, &up_first)
        hint[BRANCHED] = j if j >= 0 and self.level > -INFINITY else NAN
        if j < 0:
            j = self.widest(node)
        if j < 0:
            if self.model.pure:
                self.decide(node, worker)
            elif not leaf:
                worker.push(node)   # `tighten` has made it a leaf, so solve it again
            elif not self.closes(node[0], self.best, worker):
                self.give_up(node, worker, "a continuous subproblem stayed undecided")
            return 0
        hint[BRANCHED_AT], hint[PARENT] = self.point[j], node[0]
        if self.lp.slots:
            slot = <long long>hint[DEPTH] % self.lp.slots
            self.ticket += 1
            self.tickets[slot] = hint[TICKET] = self.ticket
            self.lp.save(slot)
            self.fresh = True
        return self.split(node, worker, j, up_first)
