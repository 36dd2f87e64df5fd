"""Kelley's cutting planes inside the one tree."""

from libc.math cimport INFINITY, fabs, isfinite, isinf
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, flags
from subgrad._linalg.dense cimport clip, dot
from subgrad._lp.simplex cimport Simplex
from subgrad._nlp.sample cimport perturb
from subgrad._solvers.tree.minimax cimport DONE, UNBOUNDED, FAILED, READY
from subgrad._solvers.tree.relaxed cimport DEPTH
from subgrad.model.compiled cimport Model

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING


cdef class CuttingBounder(MinimaxBounder):
    def __init__(self, Model model not None, Simplex lp not None, gains, int first, bint curved,
                 signs, affine, start):
        MinimaxBounder.__init__(self, model, lp, gains)
        self.objective, self.curved, self.first = model.objective, curved, first
        self.arrays = signs, affine
        self.signs, self.affine = doubles(signs, model.curves), flags(affine, model.curves)
        self.sample = Sample(model)
        self.anchor = self.arena.doubles(model.n)
        memcpy(self.anchor, doubles(start, model.n), model.n * sizeof(double))
        self.row, self.used = self.arena.doubles(lp.n), self.arena.doubles(lp.m)

    cdef int probe(self, const double* x, Worker worker) except -1 nogil:
        """Linearises at x or, if there is no plane, nearer to the anchor."""
        cdef double* z = self.sample.x
        cdef double share = 1e-8, value
        cdef int j, attempt
        memcpy(z, x, self.size * sizeof(double))
        for attempt in range(24):
            self.sample.take(self.objective, self.model)
            if attempt == 0 and self.sample.finite and self.model.in_box(z):
                if self.model.in_rows(z) and self.model.in_curves(z, self.sample.values + 1):
                    value = self.sample.values[0]
                    worker.pool.insert(z, &value)
                    self.best = min(self.best, value)
            if self.sample.smooth:
                if not self.anchored:
                    memcpy(self.anchor, z, self.size * sizeof(double))
                self.anchored = True
                return True
            if self.sample.finite:
                share = min(max(share, 1e4 * self.objective.noise) * 30, 1.0)
                perturb(self.size, z, self.model.lower, self.model.upper, 1, share, &self.random)
            elif self.anchored:
                for j in range(self.size):
                    z[j] += 0.3 * (self.anchor[j] - z[j]) * (1 + (attempt > 3))
            else:
                perturb(self.size, z, self.model.lower, self.model.upper, 1 << attempt // 2, 1,
                        &self.random)
        return False

    cdef bint add(self, int i, double sign, double side) noexcept nogil:
        """Adds sign * (plane i of the sample) <= side, or <= t, if it cuts off the point."""
        cdef int n = self.size, j, r, oldest = -1
        cdef const double* slope = self.sample.slope(i)
        cdef double value = sign * self.sample.values[i], size = 0, noise
        cdef double excess = value - side
        for j in range(n):
            self.row[j] = sign * slope[j]
            size += fabs(slope[j] * self.sample.x[j])
            excess += self.row[j] * (self.point[j] - self.sample.x[j])
        noise = self.objective.noise if i == 0 else self.model.constraints.noise
        size = (ROUNDING + noise) * (size + fabs(value))
        if self.lp.epigraph >= 0:
            self.row[n] = -1 if i == 0 else 0
            if i == 0 and self.lp.place[n] >= 0:
                excess -= self.lp.current(n) / self.lp.scale[n]
            elif i == 0:
                excess = INFINITY
        if not (excess > 2 * size and isfinite(size)):
            return False
        for r in range(self.first, self.lp.m):
            if self.lp.place[self.lp.n + r] >= 0 and (
                oldest < 0 or self.used[r] < self.used[oldest]
            ):
                oldest = r
        if oldest < 0 or self.used[oldest] == self.clock:
            return False
        self.used[oldest] = self.clock
        side += dot(n, self.row, self.sample.x) - value + size
        self.lp.set_row(oldest, self.row, -INFINITY, side, INFINITY)
        return True

    cdef int cut(self) noexcept nogil:
        cdef int i, r, count = 0
        cdef double room
        self.clock += 1
        for r in range(self.first, self.lp.m):
            if self.lp.place[self.lp.n + r] < 0:
                self.used[r] = self.clock
        if self.curved:
            count += self.add(0, 1, 0)
        for i in range(self.model.curves):
            room = self.model.room(i, self.sample.values[1 + i], self.sample.slope(1 + i))
            room *= 1 if self.model.pure else 0.1
            if (self.signs[i] > 0 or self.affine[i]) and not isinf(self.model.curve_upper[i]):
                count += self.add(1 + i, 1, self.model.curve_upper[i] + room)
            if (self.signs[i] < 0 or self.affine[i]) and not isinf(self.model.curve_lower[i]):
                count += self.add(1 + i, -1, room - self.model.curve_lower[i])
        return count

    cdef int relax(self, double* node, Worker worker) except -1 nogil:
        cdef int n = self.size, j, turn, added, verdict = FAILED, idle = 0
        cdef bint leaf = self.widest(node) < 0, whole, root = node[1 + 2 * n + DEPTH] == 0
        cdef double before, least = INFINITY
        cdef double* between = self.rounded
        if self.clock == 0:
            for j in range(n):
                self.point[j] = clip(self.anchor[j], node[1 + j], node[1 + n + j])
            if self.probe(self.point, worker):
                self.cut()
        for turn in range(400 + 60 * n):
            before = node[0]
            verdict = self.optimise(node, worker, not self.curved and not self.model.curves)
            if verdict == DONE or verdict == FAILED:
                return verdict
            worker.poll()
            whole = self.snap(self.point)
            if (verdict == READY and not whole and turn >= (10 + 3 * n if root else 2)
                    and node[0] - before <= 0.1 * (worker.cutoff() - node[0])):
                break
            added = 0
            if (leaf or root) and least < INFINITY and turn % 4:
                # In-out stabilisation: separate halfway between the LP's point and the best one.
                for j in range(n):
                    between[j] = 0.5 * (self.point[j] + self.anchor[j])
                if self.probe(between, worker):
                    added = self.cut()
            if added == 0:
                if not self.probe(self.point, worker):
                    break
                added = self.cut()
            if self.sample.values[0] < least and self.model.in_curves(
                self.sample.x, self.sample.values + 1
            ):
                least = self.sample.values[0]
                memcpy(self.anchor, self.sample.x, n * sizeof(double))
            if node[0] >= worker.cutoff() or (leaf and self.closes(node[0], self.best, worker)):
                return DONE
            if verdict == UNBOUNDED:
                if (added == 0 or turn % 3 == 2) and not self.lp.extend():
                    break
                continue
            idle = 0 if node[0] > before else idle + 1
            if added == 0 or idle > 20 + 2 * n:
                break
            if not leaf and least < worker.cutoff() and (
                (whole and self.best < INFINITY and turn > 4) or not (whole or root)
            ):
                break   # the relaxation cannot prune this node
        return verdict
