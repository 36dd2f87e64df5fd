"""The bounder for smooth objectives: a few Newton steps at a node, and their tangent planes."""

from libc.math cimport INFINITY, NAN, fabs, floor, isfinite, rint
from libc.string cimport memcpy

from subgrad._base.support cimport doubles
from subgrad._expr.tape cimport Tape
from subgrad._heuristics.polish cimport Polisher
from subgrad._linalg.dense cimport clip, dot
from subgrad._nlp.activeset cimport FOUND, NO_STEP
from subgrad._nlp.sample cimport Sample, perturb
from subgrad._oracle.oracle cimport Oracle
from subgrad._search.search cimport Worker
from subgrad._solvers.tree.minimax cimport MINIMAX_HINTS
from subgrad._solvers.tree.relaxed cimport DEPTH, SHARED_HINTS, RelaxedBounder
from subgrad._solvers.tree.sqp cimport ModelBounder
from subgrad.model.compiled cimport Model

import numpy as np

from subgrad._base import tolerances

cdef double INTEGRALITY = tolerances.INTEGRALITY

cdef enum:
    SETTLED         # pruned, or a leaf that is closed
    BRANCH
    STALLED         # the steps have not decided the node
    LOST            # there is no usable point
    # Up to this many variables, a Hessian by differences is worth its evaluations.
    MEASURED = 150
    FRONTIER = 256


cdef class NewtonBounder(ModelBounder):
    """Its hint is the parent's last point, with the value and gradient there.

    Where the steps keep failing, as they do at kinks, nodes go to a `CuttingBounder`.
    """

    cdef double* start
    cdef double best            # the best value found in this node
    cdef int credit             # grows when a plane prunes, and falls when the steps stall
    cdef bint measured          # H has been measured near the optimum of a relaxation
    cdef bint shared            # H has come from another rank, or gone to others
    cdef bint cheap             # the objective is a tape
    cdef public bint stop_at_first  # the first point found ends the search
    cdef Polisher polisher
    cdef object make_fallback
    cdef RelaxedBounder fallback
    cdef unsigned long long random

    def __init__(self, Model model not None, Oracle objective not None, bend, shift, double ridge,
                 signs, affine, start, make_fallback=None):
        hints = <int>MINIMAX_HINTS - <int>SHARED_HINTS + 2 * model.n + 1
        ModelBounder.__init__(self, model, objective, hints, bend, shift, ridge, signs, affine)
        self.start = self.arena.doubles(model.n)
        memcpy(self.start, doubles(start, model.n), model.n * sizeof(double))
        self.make_fallback, self.credit = make_fallback, 8
        self.polisher = Polisher(model, self.qp)
        self.polisher.shift = self.shift
        self.frontier, self.cheap = FRONTIER, isinstance(objective, Tape) and model.curves == 0

    cdef int evaluate(self, Sample sample, Worker worker) except -1 nogil:
        sample.take(self.objective, self.model)
        if not (sample.finite and self.model.in_box(sample.x)):
            return 0
        if not (self.model.in_rows(sample.x) and self.model.in_curves(sample.x, sample.values + 1)):
            return 0
        cdef double value = sample.values[0]
        if self.expansion is not None:
            self.model.objective.evaluate(sample.x, &value, NULL)
        worker.pool.insert(sample.x, &value)
        self.best = min(self.best, value)
        return 0

    cdef bint inherit(self, const double* node) noexcept nogil:
        """Makes the hint the centre, if there is one and it is a whole sample."""
        cdef const double* hint = node + 1 + 2 * self.size + <int>MINIMAX_HINTS
        if self.model.curves or hint[self.size] != hint[self.size]:
            return False
        self.centre.finite = self.centre.smooth = True
        memcpy(self.centre.x, hint, (2 * self.size + 1) * sizeof(double))
        return True

    cdef int begin(self, double* node, Worker worker) except -1 nogil:
        """Finds a centre with finite gradients: the parent's point if there is one."""
        cdef int n = self.size, j, attempt
        cdef double* hint = node + 1 + 2 * n + <int>MINIMAX_HINTS
        cdef double* x = self.centre.x
        if self.started and self.inherit(node):
            return True
        for j in range(n):
            x[j] = clip(hint[j] if hint[n] == hint[n] else self.start[j], node[1 + j],
                        node[1 + n + j])
        for attempt in range(24 if node[1 + 2 * n + DEPTH] == 0 else 3):
            self.evaluate(self.centre, worker)
            if self.centre.smooth:
                return True
            perturb(n, x, node + 1, node + 1 + n, 8.0 ** (attempt // 2),
                    0.01 if self.centre.finite else 1, &self.random)
        return False

    cdef bint raise_bound(self, Sample sample, double* node, bint leaf,
                          Worker worker) noexcept nogil:
        self.support(sample, node, 1)
        node[0] = max(node[0], self.level)
        if self.stop_at_first and worker.pool.count:
            return True
        return self.closes(node[0], self.best if leaf else INFINITY, worker)

    cdef int relax(self, double* node, Worker worker) except -1 nogil:
        cdef int n = self.size, j, turn, answer, rejected = 0, flat = 0, since = 0
        cdef bint leaf = self.widest(node) < 0, whole, solved, skipped, early, inside = False
        cdef bint first = node[1 + 2 * n + DEPTH] == 0 or not self.started
        cdef int turns = 60 + 5 * n if first or leaf else 12
        cdef double here = INFINITY, there, share = 1, gain, cost
        if self.exact:
            turns = 30 if leaf else 8
        if not self.begin(node, worker):
            return LOST
        if not self.started:
            # With enough helpers, differences take less time than the steps that they save.
            early = self.objective.has_hessian or n <= min(8 * self.helpers, MEASURED)
            if not (early and self.measure(node, worker)):
                self.guess(node)
            memcpy(self.point, self.centre.x, n * sizeof(double))
            if self.raise_bound(self.centre, node, leaf, worker):
                return SETTLED
            if n > 100:
                self.improve(node, worker)
        for turn in range(turns):
            answer = self.step(node, worker)
            if answer == NO_STEP:
                self.support(self.centre, node, 0)
                if self.level > 0:
                    return SETTLED
                self.level = -INFINITY
                if self.model.curves and not self.model.pure and rejected < 4:
                    # The planes of a nonconvex row may conflict here and not elsewhere.
                    perturb(n, self.centre.x, node + 1, node + 1 + n, 10, 1, &self.random)
                    self.evaluate(self.centre, worker)
                    if not self.centre.smooth:
                        return LOST
                    rejected, inside = rejected + 1, False
                    continue
            if answer != FOUND:
                return STALLED if turn else LOST
            whole = self.snap(self.point)
            if first and n > 100 and turn > 1 and turn & (turn - 1) == 0:
                self.round(node, worker)    # a limit may come before a large root is solved
            if inside:
                if self.expansion is None and self.raise_bound(self.centre, node, leaf, worker):
                    return SETTLED
                here = self.merit(self.centre, node)
                gain = here - self.predicted
                # Progress is measured against the model's estimate of the cost of rounding.
                cost = self.rounding_cost() if first else 0
                if first and not leaf and gain <= 0.01 * cost:
                    flat += 1
                elif fabs(gain) <= 1e-15 * fabs(here):
                    flat += 1
                since += 1
                if not self.exact and (n <= MEASURED or self.objective.has_hessian) and (
                    since > (4 if self.objective.has_hessian else 10 + n)
                    or (flat and first and not self.measured)
                ):
                    self.measured |= flat
                    since = 0
                    if self.measure(node, worker):
                        flat = 0
                        continue
                if not (leaf or whole) and self.predicted < worker.cutoff() and (
                    flat > 2 or not first or (self.measured and self.level > -INFINITY)
                ):
                    return BRANCH
                if whole and not leaf and self.best < INFINITY and here < worker.cutoff() and (
                    flat or self.shifted
                ):
                    return BRANCH
                if flat > 4 or rejected > 12:
                    return STALLED

            for j in range(n):
                self.trial.x[j] = self.point[j] + (1 - share) * (self.centre.x[j] - self.point[j])
            if self.expansion is not None and (turn >= 1 + (not first) or self.visits == 1):
                self.expansion.centred = False
            self.evaluate(self.trial, worker)
            if self.trial.finite and not self.trial.smooth:
                perturb(n, self.trial.x, node + 1, node + 1 + n, 1,
                        1e-3 if self.objective.noise else 1e-7, &self.random)
                self.evaluate(self.trial, worker)
            if not self.trial.smooth:
                rejected += 1
                if not inside:
                    memcpy(self.centre.x, self.point, n * sizeof(double))
                    perturb(n, self.centre.x, node + 1, node + 1 + n, 1, 0.5, &self.random)
                    self.evaluate(self.centre, worker)
                    if not self.centre.smooth:
                        return LOST
                share *= 0.5
                inside = inside or self.model.rows == 0
                if rejected > 12:
                    return STALLED
                continue
            if self.raise_bound(self.trial, node, leaf, worker):
                return SETTLED
            there = self.merit(self.trial, node)
            # Where an evaluation costs less than an update, most first steps go without one.
            skipped = self.cheap and self.visits % 16 and not (first or leaf or turn)
            if not (self.exact or skipped):
                self.learn()
            if inside and there > here + 1e-14 * fabs(here) and not self.exact:
                rejected += 1
                if there - here > 3 * fabs(here - self.predicted):
                    share *= 0.3
                continue
            self.centre.copy(self.trial)
            inside, share, rejected = inside or share == 1, 1, 0
            if self.exact and not leaf and there < worker.cutoff():
                solved = turn > 0 or not (first or self.ridge > 0)
                if (self.best < INFINITY if whole else solved) and (
                    self.level > -INFINITY or turn > 4
                ):
                    return BRANCH
            worker.poll()
        return STALLED

    cdef double rounding_cost(self) noexcept nogil:
        cdef double total = 0, part
        cdef int j
        for j in range(self.size):
            if self.integer[j] and self.qp.vector(j)[j] > 1e-6 * self.qp.nominal[j]:
                part = self.point[j] - rint(self.point[j])
                total += 0.5 * part * part / self.qp.vector(j)[j]
        return total / self.size

    cdef int improve(self, const double* node, Worker worker) except -1 nogil:
        """Rounds the relaxation's point, and polishes the result on the quadratic model."""
        cdef double work = <double>self.size * (self.size if self.model.rows else 4)
        cdef int moves = <int>min(self.size + self.visits / 2, 3e7 / work)
        if self.shared and self.model.pure and self.model.curves == 0:
            self.round_off(node)
            self.offer_if_promising(worker)
        else:
            self.round(node, worker)
        if self.model.curves or not (self.scaled and self.model.pure):
            return 0
        if self.model.in_rows(self.rounded) or worker.pool.copy_best(self.rounded):
            if self.polisher.improve(self.rounded, self.centre.x, self.centre.slopes, moves):
                self.offer_if_promising(worker)
        return 0

    cdef int offer_if_promising(self, Worker worker) except -1 nogil:
        """Offers `rounded`. Ranks would all try the same points, so they ask the model first."""
        cdef int n = self.size, j
        cdef double* step = self.work
        cdef double rise = 0
        if not self.shared:
            return worker.offer(self.rounded)
        for j in range(n):
            step[j] = self.rounded[j] - self.centre.x[j]
        for j in range(n):
            rise += step[j] * (self.centre.slopes[j] + 0.5 * (
                dot(n, self.qp.H + <Py_ssize_t>j * self.qp.stride, step) - self.shift[j] * step[j]))
        if self.centre.values[0] + rise + 1e-3 * fabs(rise) >= worker.cutoff():
            return 0
        return worker.offer(self.rounded)

    def lesson(self):
        cdef Py_ssize_t size = <Py_ssize_t>self.size * self.qp.stride
        if self.started:
            H = np.empty(size)
            memcpy(doubles(H, size), self.qp.H, H.nbytes)
            return H, self.centre.table(), self.scaled, self.measured, self.credit

    def adopt(self, lesson):
        cdef Py_ssize_t size = <Py_ssize_t>self.size * self.qp.stride
        H, centre, self.scaled, self.measured, self.credit = lesson
        memcpy(self.qp.H, doubles(H, size), size * sizeof(double))
        self.centre.load(centre)
        self.qp.rebuild()
        self.started, self.shared, self.visits = True, self.scaled, max(self.visits, 1)

    def forecast(self, node, Worker worker not None):
        cdef int n = self.size, answer, j
        cdef double* box = doubles(node, 1 + 2 * n + self.hints)
        cdef bint up_first = False
        if self.started and self.scaled and self.credit >= 0 and (
            self.inherit(box) or self.centre.smooth
        ):
            answer = self.step(box, worker)
            if answer == NO_STEP:
                return INFINITY, -1, 0.0
            if answer == FOUND and isfinite(self.predicted):
                j = self.choose(box, &up_first)
                if j >= 0 and self.integer[j] and self.point[j] < box[1 + n + j]:
                    return self.predicted, j, floor(self.point[j])
                return self.predicted, -1, 0.0
        return box[0], -1, 0.0

    cdef double stiffness(self, int j) noexcept nogil:
        return 1 / max(self.qp.vector(j)[j], 1e-6 * self.qp.nominal[j])

    cdef int choose(self, const double* node, bint* up_first) noexcept nogil:
        """The variable whose rounding would raise the model most, or -1."""
        cdef int n = self.size, j, best = self.crowded(node)
        cdef double x, part, score, most = 0
        for j in range(n if best < 0 else 0):
            x = self.point[j]
            if not (self.integer[j] and node[1 + j] < x < node[1 + n + j]):
                continue
            part = x - floor(x)
            score = 0
            if INTEGRALITY < part < 1 - INTEGRALITY:
                score = part * (1 - part) / max(self.qp.vector(j)[j], 1e-6 * self.qp.nominal[j])
            if self.shift[j] > 0:
                score += self.shift[j] * (x - node[1 + j]) * (node[1 + n + j] - x)
            if score > most:
                best, most = j, score
                up_first[0] = part > 0.5
        return best

    cdef int hand_over(self, double* node, Worker worker) except -1 nogil:
        """Lets the plane pool expand the node; False if there is none."""
        if self.fallback is None:
            if self.make_fallback is None:
                return False
            with gil:
                self.fallback, self.make_fallback = self.make_fallback(), None
            if self.fallback is None:
                return False
        self.fallback.patience = self.patience
        self.fallback.expand(node, worker)
        self.patience = self.fallback.patience
        return True

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef int n = self.size, j, verdict
        cdef double* hint = node + 1 + 2 * n + <int>MINIMAX_HINTS
        cdef bint up_first = False, leaf
        if self.credit < -40 and self.hand_over(node, worker):
            return 0
        if self.enter(node, worker):
            return 0
        self.best, self.level, leaf = INFINITY, -INFINITY, self.widest(node) < 0
        verdict = self.relax(node, worker)
        if verdict == SETTLED:
            self.credit = min(self.credit + 1, 40)
            return 0
        if verdict != LOST:
            memcpy(hint, self.centre.x, (2 * n + 1) * sizeof(double))
        else:
            hint[n] = NAN
            self.level = -INFINITY
            for j in range(n):
                self.point[j] = 0.5 * (node[1 + j] + node[1 + n + j])
                if not fabs(self.point[j]) < INFINITY:
                    self.point[j] = clip(self.start[j], node[1 + j], node[1 + n + j])
        if verdict != BRANCH:
            self.credit -= 20 if self.visits == 1 else 2
        if (verdict != BRANCH and self.credit < 0) or leaf or (
            self.level == -INFINITY and verdict != LOST
        ):
            if self.hand_over(node, worker):
                return 0

        if verdict != LOST and (self.visits & (self.visits - 1) == 0 or self.visits % 4096 == 0):
            self.improve(node, worker)
        self.tighten(node, worker.cutoff())
        j = self.choose(node, &up_first) if verdict != LOST else -1
        if j < 0:
            j = self.widest(node)
        if j >= 0:
            return self.split(node, worker, j, up_first)
        if self.model.pure:
            return worker.decide(node + 1, node[0])
        if not leaf:
            worker.push(node)   # `tighten` has made it a leaf, so solve it again
            return 0
        return self.give_up(node, worker, "a continuous subproblem stayed undecided")
