"""Local optima of a nonconvex form. No bound rests on them."""

from libc.math cimport INFINITY, fabs, floor, isfinite
from libc.string cimport memcpy

from subgrad._expr.operators cimport Op, Operator
from subgrad._linalg.dense cimport clip
from subgrad._lp.sparse_simplex cimport Outcome
from subgrad._solvers.branch_cut.terms cimport Kind, Sense, Slot, Term, value_of

import numpy as np

from subgrad._base import tolerances

# The distance that is kept from a jump.
cdef double MARGIN = 100 * tolerances.JUMP
cdef double STEEPEST = 1e7
cdef int ITERATIONS = 100


cdef int linearise(LocalSolver self, int t, double* error) except -1 nogil:
    """Rewrites the term's row at z, and sets `error` to how far z is from meeting the term."""
    cdef const Term* term = self.relaxation.terms.term + t
    cdef double* at = self.scratch
    cdef double* slope = at + term.count + 1
    cdef double value, side, size = 0, result = value_of(term.slot, self.z), lower, upper, share
    cdef int i, j, p, _turn, row = self.first + t, begin = self.program.rows.start[row]
    cdef bint good = False
    for i in range(term.count):
        at[i] = value_of(term.slot + 1 + i, self.z)
    self.relaxation.terms.evaluate(t, at, &value, NULL)
    size = fabs(term.slot.scale) if term.slot.column >= 0 else 1
    error[0] = fabs(value - result) / (size + 1e-3 * fabs(result)) if isfinite(value) else 1
    if not term.sense & (Sense.ABOVE if value > result else Sense.BELOW) and isfinite(value):
        error[0] = 0
    # Where there is no usable tangent, one is taken on the way to the anchor.
    share = 1e-7
    for _turn in range(9):
        self.relaxation.terms.evaluate(t, at, &value, slope + 1)
        good = isfinite(value)
        for i in range(1, term.count + 1):
            good &= fabs(slope[i] * term.slot[i].scale) < STEEPEST * size or term.slot[i].column < 0
        if good:
            break
        for i in range(term.count):
            at[i] += share * (term.slot[1 + i].anchor - at[i])
        share = min(10 * share, 1.0)
    slope[0], side = -1, -value
    for i in range(1, term.count + 1):
        slope[i] = slope[i] if term.slot[i].column >= 0 else 0
        side += slope[i] * at[i - 1]
    lower = side if term.sense & Sense.BELOW else -INFINITY
    upper = side if term.sense & Sense.ABOVE else INFINITY
    if term.kind == Kind.UNARY and (<Operator>term.rule).jumps:
        # The result stays as it is, and keeps the argument on its step.
        value, side, size = floor(result + 0.5), MARGIN * (self.relaxation.terms.blur(t) > 0), 1
        slope[0], slope[1], good = 0, 1, True
        lower, upper = value + side, value + 1 - side
        if term.op == Op.STEP:
            lower, upper = side if value > 0 else -INFINITY, INFINITY if value > 0 else -side
    side = 0
    for i in range(term.count + 1):
        if good:
            side += slope[i] * term.slot[i].shift
            if term.slot[i].column >= 0:
                self.dense[term.slot[i].column] += slope[i] * term.slot[i].scale / size
    for p in range(begin, self.program.rows.start[row + 1]):
        j = self.program.rows.column[p]
        at[p - begin] = self.dense[j] if j < self.n else 1 - 2 * ((j - self.n) & 1)
        self.dense[min(j, self.n)] = 0
    self.program.rewrite(row, at, (lower - side) / size if good else -INFINITY,
                         (upper - side) / size if good else INFINITY)
    return 0


cdef int take_step(LocalSolver self, double penalty, bint limited) except -1 nogil:
    """Solves the linear program, and returns whether it has a point."""
    cdef int j, width = self.program.n
    cdef double* upper = self.limits + width
    cdef double before = self.program.basis.work, reach, centre
    for j in range(self.n):
        reach = self.radius[j] if limited and self.radius[j] else 1e4 * (1 + fabs(self.z[j]))
        centre = clip(self.z[j], self.lower[j], self.upper[j])
        self.limits[j] = max(self.lower[j], centre - reach)
        upper[j] = min(self.upper[j], centre + reach)
    for j in range(self.n, width):
        self.limits[j], upper[j], self.cost[j] = 0, INFINITY, penalty
    self.program.set_cost(self.cost)
    self.program.estimate(self.limits, upper, INFINITY, 1e9)
    self.relaxation.domain.work += self.program.basis.work - before + 200 * (width - self.n)
    return self.program.outcome == Outcome.SOLVED


cdef double move(LocalSolver self, double growth) noexcept nogil:
    """Goes to the program's point, and returns the longest step of an argument."""
    cdef double step, longest = 0
    cdef int j
    self.value = 0
    for j in range(self.n):
        step, self.z[j] = self.program.z[j] - self.z[j], self.program.z[j]
        self.value += self.cost[j] * self.z[j]
        if self.radius[j]:
            if step * self.step[j] < 0:
                self.radius[j] = clip(fabs(step), 0.1 * self.radius[j], 0.5 * self.radius[j])
            elif step * self.step[j] > 0 and fabs(step) > 0.99 * self.radius[j]:
                self.radius[j] *= growth
            longest, self.step[j] = max(longest, fabs(step) / (1 + fabs(self.z[j]))), step
    return longest


cdef class LocalSolver:
    def __init__(self, LinearRelaxation relaxation not None):
        form = relaxation.form
        cdef int i, j, t, n = relaxation.n, count = relaxation.terms.count, width = n + 2 * count
        cdef const Term* term
        self.arena, self.relaxation, self.n = Arena.__new__(Arena), relaxation, n
        self.program = LinearProgram(np.zeros(width), form.rows, relaxation.program.check)
        self.first, self.usual_cost = self.program.m, np.abs(form.cost).max(initial=0) or 1
        self.z, self.step, self.radius = (
            self.arena.doubles(n), self.arena.doubles(n), self.arena.doubles(n))
        self.lower, self.upper = self.arena.doubles(n), self.arena.doubles(n)
        self.limits, self.cost = self.arena.doubles(2 * width), self.arena.doubles(width)
        self.scratch = self.arena.doubles(2 * relaxation.terms.widest + 6)
        self.dense = self.arena.doubles(n + 1)
        memcpy(self.cost, relaxation.program.true_cost, n * sizeof(double))
        cdef int* column = self.arena.ints(relaxation.terms.widest + 3)
        for t in range(count):
            term = relaxation.terms.term + t
            own = {term.slot[i].column for i in range(term.count + 1)} - {-1}
            for i, j in enumerate([*own, n + 2 * t, n + 2 * t + 1]):
                column[i] = j
            self.program.add(len(own) + 2, column, self.scratch, -INFINITY, INFINITY, 0)

    cdef void reset(self, const double* z) noexcept nogil:
        memcpy(self.z, z, self.n * sizeof(double))
        memcpy(self.lower, self.relaxation.domain.root_lower, self.n * sizeof(double))
        memcpy(self.upper, self.relaxation.domain.root_upper, self.n * sizeof(double))

    cdef int solve(self, bint final) except -1 nogil:
        cdef const Slot* slot
        cdef double penalty = 10 * self.usual_cost, worst, error, step = INFINITY, before = INFINITY
        cdef double excess, least = INFINITY, change = INFINITY, accuracy = 1e-9 if final else 1e-5
        cdef double level = self.relaxation.level_of(self.relaxation.pool.current_cutoff())
        cdef int i, j, t, turn, stalled = 0
        cdef bint feasible = False
        for t in range(self.relaxation.terms.count):
            for i in range(self.relaxation.terms.term[t].count):
                slot = self.relaxation.terms.term[t].slot + 1 + i
                j = slot.column
                if j >= 0:
                    self.radius[j], self.step[j] = max(
                        min(0.2 * (self.upper[j] - self.lower[j]), 10 + fabs(self.z[j])), 1e-9), 0
        for turn in range(ITERATIONS if final else ITERATIONS // 3):
            worst = 0
            for t in range(self.relaxation.terms.count):
                linearise(self, t, &error)
                worst = max(worst, error)
            feasible = turn > 0 and worst < 1e3 * accuracy
            if final and feasible:
                self.relaxation.offer(self.z)
            if turn and (step < 1e-13 or (worst < accuracy
                                          and change <= 10 * accuracy * fabs(self.value))):
                break
            if not (take_step(self, penalty, True)
                    or (not turn and take_step(self, penalty, False))):
                return False
            step, excess = move(self, 1.5 if turn < 40 else 1), 0
            change, before = fabs(self.value - before), self.value
            for j in range(self.n, self.program.n):
                excess += self.program.z[j]
            if excess > 1e-9:
                stalled = stalled + 1 if excess > 0.9 * least else 0
                least, penalty = min(least, excess), min(4 * penalty, 1e7 * self.usual_cost)
                if stalled > 7:
                    return False
            elif turn > 3 and self.value - 20 * change > level and worst < 1e-2:
                return False
            elif change <= 100 * accuracy * fabs(self.value) or turn > 60:
                # The value has settled, so what is left is to get feasible.
                for j in range(self.n):
                    self.radius[j] *= 0.3
        return feasible or not final

    cdef int polish(self, const double* z) except -1 nogil:
        cdef int j, k
        if z != self.z:
            self.reset(z)
        for k in range(self.relaxation.integer_count):
            j = self.relaxation.integers[k]
            self.lower[j] = self.upper[j] = self.z[j] = clip(floor(self.z[j] + 0.5), self.lower[j],
                                                             self.upper[j])
        return self.solve(True)

    cdef int dive(self, const double* z, double work) except -1 nogil:
        cdef double stop = self.relaxation.work() + work, off, nearest, value
        cdef int j, k, chosen, turn, top = self.relaxation.domain.top, mark, open_, fixed
        cdef bint alive
        self.reset(z)
        alive = self.solve(False)
        while alive and self.relaxation.work() < stop:
            fixed = 0
            while alive:
                chosen, nearest, open_ = -1, INFINITY, 0
                for k in range(self.relaxation.integer_count):
                    j = self.relaxation.integers[k]
                    off = fabs(self.z[j] - floor(self.z[j] + 0.5))
                    if off > 1e-5 and self.relaxation.domain.lower[j] < (
                        self.relaxation.domain.upper[j]
                    ):
                        # Rounding up commits to something, and so tells more.
                        off = floor(self.z[j]) + 1 - self.z[j]
                        open_ += 1
                        if off < nearest:
                            chosen, nearest = j, off
                if chosen < 0 or 5 * fixed > open_:
                    break
                mark, fixed = self.relaxation.domain.top, fixed + 1
                for turn in range(2):
                    value = clip(floor(self.z[chosen]) + ((nearest < 0.8) != turn),
                                 self.relaxation.domain.lower[chosen],
                                 self.relaxation.domain.upper[chosen])
                    alive = (self.relaxation.domain.restrict(chosen, value, value)
                             and self.relaxation.propagate())
                    if alive:
                        break
                    self.relaxation.domain.undo(mark)
            for k in range(self.relaxation.integer_count):
                j = self.relaxation.integers[k]
                self.lower[j] = self.relaxation.domain.lower[j]
                self.upper[j] = self.relaxation.domain.upper[j]
            if not fixed:
                self.polish(self.z)
                break
            alive = alive and self.solve(False)
        self.relaxation.domain.undo(top)
        return 0
