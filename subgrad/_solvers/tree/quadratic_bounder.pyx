"""The bounder for a convex quadratic with linear rows and some continuous variables."""

from libc.math cimport INFINITY, NAN, fabs, floor, isinf, rint
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles, flags, ints
from subgrad._linalg.dense cimport clip
from subgrad._nlp.activeset cimport FOUND, NO_STEP, NOT_YET
from subgrad._nlp.working_set cimport WorkingSet
from subgrad._search.search cimport Worker
from subgrad._solvers.tree.minimax cimport BRANCHED, BRANCHED_AT, MINIMAX_HINTS, PARENT, TICKET
from subgrad._solvers.tree.relaxed cimport DEPTH, SHARED_HINTS, RelaxedBounder
from subgrad.model.compiled cimport Model

from subgrad._base import tolerances

cdef double INTEGRALITY = tolerances.INTEGRALITY
cdef double ROUNDING = tolerances.ROUNDING

cdef enum:
    SETTLED         # pruned, or a leaf that is closed
    BRANCH
    STALLED
    FRONTIER = 256


cdef class QuadraticBounder(RelaxedBounder):
    """It outlives a solve: `load` gives it other bounds, sides and another linear term.

    A node that it cannot decide goes to a `NewtonBounder`, whose hints it has room for.
    """

    cdef object form, arrays
    cdef WorkingSet qp
    cdef const int* start           # of the rows of the sparse Hessian
    cdef const int* column
    cdef const double* entry
    cdef const double* c
    cdef double constant
    cdef const double* shift        # as in `ModelBounder`, on the box that the form was made for
    cdef const double* lower
    cdef const double* upper
    cdef const unsigned char* swept  # the rows that are equations in the form
    cdef double* values             # at the centre: the variables, then the rows
    cdef double* steps
    cdef double* gains              # pseudo-costs: for each variable and side, a sum and a count
    cdef double* tickets            # of the states in the slots
    cdef double ticket, held        # the newest; that of the state which `qp` is in
    cdef const double* guide        # a point whose side of a branch is searched first, or NULL
    cdef double relaxed             # the relaxation's value at `origin`
    cdef double lowest              # about its value at the `base` of `qp`; -inf if not known
    cdef double best                # the best value found in this node
    cdef bint centred
    cdef long long full_patience
    cdef int credit                 # grows when a node is decided, and falls when the steps stall
    cdef object make_fallback
    cdef RelaxedBounder fallback

    def __init__(self, Model model not None, form):
        cdef int n = model.n, i, k
        self.prepare(model, <int>MINIMAX_HINTS - <int>SHARED_HINTS + 2 * n + 1)
        self.form, self.qp = form, WorkingSet(form.S, form.nominal, form.freedom)
        self.start = ints(form.starts, n + 1)
        self.column = ints(form.columns, self.start[n])
        self.entry = doubles(form.entries, self.start[n])
        self.shift, self.swept = doubles(form.shift, n), flags(form.swept, model.rows)
        self.lower, self.upper = doubles(form.lower, n), doubles(form.upper, n)
        memcpy(self.bend, doubles(form.bend, n), n * sizeof(double))
        self.values, self.steps = self.arena.doubles(self.qp.size), self.arena.doubles(self.qp.size)
        self.gains, self.tickets = self.arena.doubles(4 * n + 4), self.arena.doubles(self.qp.slots)
        self.frontier, self.full_patience = FRONTIER, self.patience
        for i in range(n):
            self.qp.tolerance[i] = 1e-10
        for i in range(model.rows):
            for k in range(model.row_start[i], model.row_start[i + 1]):
                self.qp.tolerance[n + i] += 1e-10 * fabs(model.entry[k])

    def fits(self, Model model not None):
        """Whether the form still holds for a model with the same Hessian and matrix."""
        cdef int i, j
        cdef double width
        for j in range(self.size):
            width = model.upper[j] - model.lower[j]
            if not width >= 0 or (self.lower[j] == self.upper[j] and width != 0):
                return False
            if self.bend[j] == 0 and isinf(width):
                return False
            if self.shift[j] and (model.lower[j] < self.lower[j] or model.upper[j] > self.upper[j]):
                return False
        for i in range(model.rows):
            width = model.row_upper[i] - model.row_lower[i]
            if not width >= 0 or (self.swept[i] and width != 0):
                return False
        return True

    def load(self, Model model not None, c, double constant, guide, make_fallback):
        cdef int n = self.size, i
        self.model, self.integer, self.arrays = model, model.integer, (c, guide)
        self.c, self.constant, self.make_fallback = doubles(c, n), constant, make_fallback
        self.guide = NULL if guide is None else doubles(guide, n)
        self.centred, self.credit, self.visits = False, 8, 0
        self.patience = self.full_patience
        for i in range(model.rows):
            self.qp.low[n + i] = -INFINITY if self.swept[i] else model.row_lower[i]
            self.qp.high[n + i] = INFINITY if self.swept[i] else model.row_upper[i]

    def unload(self):
        """Lets go of the solve."""
        self.make_fallback = self.fallback = None

    cdef void support(self, const double* node, double weight) noexcept nogil:
        """Sets `level` and the function below the objective, from the multipliers and `origin`.

        With `weight` 0 the objective is left out, and a positive level proves infeasibility.
        """
        cdef int n = self.size, i, j, k
        cdef const double* x = self.origin
        cdef double total = weight * self.constant, size = fabs(total), envelope = 0
        cdef double y, side, term, product, spread, activity
        for j in range(n):
            product = spread = 0
            for k in range(self.start[j], self.start[j + 1]):
                term = self.entry[k] * x[self.column[k]]
                product += term
                spread += fabs(term)
            self.slope[j] = weight * (product + self.c[j])
            spread = weight * (spread + fabs(self.c[j]))
            self.error[j] = ROUNDING * spread
            total += weight * x[j] * (0.5 * product + self.c[j])
            size += spread * fabs(x[j])
            if self.shift[j]:
                envelope += 0.5 * self.shift[j] * (x[j] - self.lower[j]) * (x[j] - self.upper[j])
        self.relaxed = total + envelope
        for i in range(self.model.rows):
            y = self.qp.value[n + i] if self.swept[i] else self.qp.y[n + i]
            side = self.model.row_lower[i] if y > 0 else self.model.row_upper[i]
            self.steps[n + i] = 0
            if y == 0 or isinf(side):
                continue
            activity = 0
            for k in range(self.model.row_start[i], self.model.row_start[i + 1]):
                j, term = self.model.column[k], y * self.model.entry[k]
                self.slope[j] -= term
                self.error[j] += ROUNDING * fabs(term)
                activity += term * x[j]
                size += fabs(term * x[j])
            total += y * side - activity
            self.steps[n + i] = y
        for j in range(n):
            if node[1 + j] == node[1 + n + j] == x[j]:
                continue
            if weight:
                term = self.least(j, node[1 + j], node[1 + n + j])
            else:
                term = least_on_line(self.slope[j], self.error[j], node[1 + j] - x[j],
                                     node[1 + n + j] - x[j])
            total += term
            size += fabs(term)
        total -= ROUNDING * size
        self.level = total if total > -INFINITY else -INFINITY

    cdef void recentre(self) noexcept nogil:
        """Moves the centre of the ridge to `origin`, which also corrects the rounding of steps."""
        cdef int n = self.size, i, j, k
        cdef double activity
        for j in range(n):
            self.values[j], self.steps[j] = self.origin[j], -self.slope[j]
            if self.shift[j]:
                self.steps[j] -= self.shift[j] * (
                    self.origin[j] - 0.5 * (self.lower[j] + self.upper[j]))
        for i in range(self.model.rows):
            activity = 0
            for k in range(self.model.row_start[i], self.model.row_start[i + 1]):
                activity += self.model.entry[k] * self.origin[self.model.column[k]]
            if self.swept[i]:
                self.values[n + i] = self.steps[n + i]
                self.steps[n + i] = self.model.row_lower[i] - activity
            else:
                self.values[n + i], self.steps[n + i] = activity, -self.steps[n + i]
        self.qp.rebase(self.values, self.steps)
        self.lowest = -INFINITY

    cdef void centre_anew(self, const double* node) noexcept nogil:
        cdef int j
        for j in range(self.size):
            self.origin[j] = clip(self.point[j], node[1 + j], node[1 + self.size + j])
        memset(self.qp.y, 0, self.qp.size * sizeof(double))
        memset(self.qp.value, 0, self.qp.size * sizeof(double))
        self.support(node, 1)
        self.recentre()
        self.centred = True

    cdef int optimise(self, double* node, Worker worker) except -1 nogil:
        """Solves the quadratic program, or goes only as far as it takes to prune the node."""
        cdef int chunk = max(8, 4000000 // (self.qp.size * self.qp.stride)), j, answer, _round
        cdef double enough = worker.cutoff() + 1e-3 * fabs(worker.cutoff()) - self.lowest
        for _round in range(3 + 10 * self.qp.size // chunk):
            answer = self.qp.solve(chunk, enough)
            if answer != NOT_YET:
                return answer
            if self.qp.rise >= enough:
                for j in range(self.size):
                    # The form's diagonal says nothing of steps in the variables that it has fixed.
                    self.origin[j] = node[1 + j] if self.lower[j] == self.upper[j] else (
                        self.qp.value[j])
                self.support(node, 1)
                node[0], enough = max(node[0], self.level), INFINITY
                if node[0] >= worker.cutoff():
                    break
            worker.poll()
        return NOT_YET

    cdef int relax(self, double* node, Worker worker) except -1 nogil:
        cdef int n = self.size, j, _turn, answer
        cdef bint leaf = self.widest(node) < 0, whole
        cdef double value, target
        memcpy(self.qp.low, node + 1, n * sizeof(double))
        memcpy(self.qp.high, node + 1 + n, n * sizeof(double))
        if not self.centred:
            self.centre_anew(node)
        for _turn in range(20 if leaf else 4):
            answer = self.optimise(node, worker)
            if node[0] >= worker.cutoff():
                return SETTLED
            if answer == NO_STEP:
                for j in range(n):
                    self.origin[j] = clip(self.point[j], node[1 + j], node[1 + n + j])
                self.support(node, 0)
                if self.level > 0:
                    node[0] = INFINITY
                    return SETTLED
            if answer != FOUND:
                return STALLED
            for j in range(n):
                if not fabs(self.qp.value[j]) < INFINITY:
                    return STALLED
                self.point[j] = clip(self.qp.value[j], node[1 + j], node[1 + n + j])
                self.origin[j] = self.point[j]
            self.support(node, 1)
            node[0], self.lowest = max(node[0], self.level), self.relaxed - self.qp.rise
            if node[0] >= worker.cutoff():
                return SETTLED
            target = min(worker.cutoff(), self.relaxed + fabs(self.relaxed))
            whole = self.snap(self.point)
            if whole and self.model.feasible(self.point):
                self.model.objective.evaluate(self.point, &value, NULL)
                worker.pool.insert(self.point, &value)
                self.best = min(self.best, value)
                if self.closes(node[0], self.best if leaf else INFINITY, worker):
                    return SETTLED
                if not leaf and self.closes(node[0], self.best, worker):
                    return BRANCH
            elif not leaf and self.relaxed - node[0] <= 0.05 * (target - node[0]):
                return BRANCH
            self.recentre()
        return STALLED if leaf or self.level == -INFINITY else BRANCH

    cdef void learn(self, int j, double distance, double gain) noexcept nogil:
        cdef int up = 2 * (distance > 0)
        if fabs(distance) > INTEGRALITY and 0 <= gain < INFINITY:
            gain /= distance * distance
            self.gains[4 * j + up] += gain
            self.gains[4 * j + up + 1] += 1
            self.gains[4 * self.size + up] += gain
            self.gains[4 * self.size + up + 1] += 1

    cdef double expected(self, int j, int up) noexcept nogil:
        """The gain of a unit step; that of all variables, if this one is new."""
        cdef const double* entry = self.gains + 4 * j + 2 * up
        if entry[1] == 0:
            entry = self.gains + 4 * self.size + 2 * up
        return entry[0] / entry[1] if entry[0] else 1e-150

    cdef int choose(self, const double* node, bint* up_first) noexcept nogil:
        """The fractional variable whose two branches promise most, or -1."""
        cdef double part, bend, down, up, score, most = -1
        cdef int j, best = -1
        for j in range(self.size):
            if not (self.integer[j] and node[1 + j] < self.origin[j] < node[1 + self.size + j]):
                continue
            part = self.origin[j] - floor(self.origin[j])
            if part == 0:
                continue
            bend = 0.5 / self.qp.compliance(j) if self.bend[j] > 0 and not self.shift[j] else 0
            down = part * part * (self.expected(j, 0) + bend)
            up = (1 - part) * (1 - part) * (self.expected(j, 1) + bend)
            score = (down + 1e-3 * up) * (up + 1e-3 * down)
            if not INTEGRALITY < part < 1 - INTEGRALITY:
                score = 0
            if score > most:
                best, most = j, score
                up_first[0] = part > 0.5
        if best >= 0 and self.guide != NULL:
            up_first[0] = self.guide[best] > self.origin[best]
        return best

    cdef int follow_guide(self, const double* node, Worker worker) except -1 nogil:
        """Pushes the leaf with the guide's integers. It lies in the other open nodes too."""
        cdef double* leaf = worker.push(node)
        cdef int j
        for j in range(self.size):
            if self.integer[j]:
                leaf[1 + j] = leaf[1 + self.size + j] = clip(
                    rint(self.guide[j]), node[1 + j], node[1 + self.size + j])
        leaf[1 + 2 * self.size + BRANCHED] = NAN
        return 0

    cdef int hand_over(self, double* node, Worker worker) except -1 nogil:
        if self.fallback is None:
            with gil:
                self.fallback = self.make_fallback(self.model)
        node[1 + 2 * self.size + BRANCHED] = NAN
        return self.fallback.expand(node, worker)

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef double* hint = node + 1 + 2 * self.size
        cdef int j, slot, verdict
        cdef bint up_first = False, root
        cdef double x, held = self.held
        if self.credit < 0:
            return self.hand_over(node, worker)
        self.held = NAN
        if self.enter(node, worker):
            return 0
        root = hint[DEPTH] == 0
        if root or (hint[TICKET] != held and hint[TICKET] == self.tickets[0]):
            self.qp.restore(0)
        elif hint[TICKET] != held and hint[TICKET] > 0:
            slot = 1 + <long long>hint[TICKET] % (self.qp.slots - 1)
            if hint[TICKET] == self.tickets[slot]:
                self.qp.restore(slot)
        if self.qp.age > 2000:
            self.qp.clear()
        self.best = INFINITY
        verdict = self.relax(node, worker)
        if verdict == STALLED:
            self.qp.clear()
            self.centre_anew(node)
            verdict = self.relax(node, worker)
        if verdict == STALLED:
            self.credit, self.centred = self.credit - 4, False
            self.qp.clear()
            return self.hand_over(node, worker)
        self.credit = min(self.credit + 1, 40)
        if hint[BRANCHED] >= 0:
            j, x = <int>hint[BRANCHED], hint[BRANCHED_AT]
            self.learn(j, floor(x) - x + (node[1 + j] > x),
                       (node[0] if node[0] < INFINITY else worker.cutoff()) - hint[PARENT])
        if root or verdict == BRANCH:
            self.ticket += 1
            slot = 0 if root else 1 + <long long>self.ticket % (self.qp.slots - 1)
            self.tickets[slot] = hint[TICKET] = self.held = self.ticket
            self.qp.save(slot)
        if verdict == SETTLED:
            return 0

        self.tighten(node, worker.cutoff())
        j = self.choose(node, &up_first)
        hint[BRANCHED], hint[PARENT] = j if j >= 0 else NAN, node[0]
        if j < 0:
            j = self.widest(node)
        if j < 0:
            worker.push(node)   # `tighten` has made it a leaf, so solve it again
            return 0
        hint[BRANCHED_AT] = self.point[j] = self.origin[j]
        self.split(node, worker, j, up_first)
        if self.visits == 1 and self.guide != NULL:
            self.follow_guide(node, worker)
        return 0


cdef inline double least_on_line(double slope, double error, double low,
                                 double high) noexcept nogil:
    """The least of slope d - error |d| from `low` <= 0 to `high` >= 0."""
    return min((slope + error) * low if slope + error > 0 else 0,
               (slope - error) * high if slope - error < 0 else 0)
