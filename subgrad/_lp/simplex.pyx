"""The dual simplex iterations, and the bounds that their multipliers prove."""

from libc.math cimport INFINITY, copysign, fabs, isinf
from libc.string cimport memcpy, memset

from subgrad._base.support cimport flags
from subgrad._linalg.dense cimport clip, combine, price

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING
cdef double FLAT = tolerances.FLAT
cdef double LARGEST_INTEGER = tolerances.LARGEST_INTEGER
# These steer the iterations and bear on no proof.
cdef double PIVOT = 1e-11
cdef double DUAL = 2e-15
cdef double HARRIS = 1e-13


cdef class Simplex(Tableau):
    def __init__(self, int rows, cost, scale, double unit, start, continuous, int slots=0):
        Tableau.__init__(self, rows, cost, scale, unit, start, slots)
        self.epigraph = -1
        self.loose = <unsigned char*>self.arena.take(self.n, 1)
        memcpy(self.loose, flags(continuous, self.n), self.n)
        self.reduced = self.arena.doubles(3 * self.n + rows)
        self.rates, self.ratios = self.reduced + self.n, self.reduced + 2 * self.n
        self.multipliers = self.reduced + 3 * self.n
        self.candidates = self.arena.ints(self.n)

    cdef void load(self, int count, const double* lower, const double* upper,
                   bint final) noexcept nogil:
        cdef bint stale = self.header.age > 200 + 3 * self.n or self.header.reach > 1000
        cdef int j, place
        for j in range(count):
            self.lower[j], self.upper[j] = lower[j] * self.scale[j], upper[j] * self.scale[j]
            place = self.place[j]
            if place >= 0:
                self.set_range(place)
            elif ~place >= self.header.live:
                stale |= not self.lower[j] == self.upper[j] == self.at[~place]
        if stale:
            self.rebuild(True)
        self.header.reach = 1
        self.settle(final)

    cdef void settle(self, bint final) noexcept nogil:
        """Puts each nonbasic quantity at the bound that makes its multiplier dual feasible."""
        cdef int q, k
        cdef double y, target
        for q in range(self.header.live - 1, -1, -1):
            k = self.nonbasic[q]
            y = self.y[k]
            target = clip(self.at[q], self.lower[k], self.upper[k])
            self.opened[q] = 0
            if fabs(y) > DUAL:
                if not isinf(self.lower[k] if y > 0 else self.upper[k]):
                    target = self.lower[k] if y > 0 else self.upper[k]
                elif k < self.n or fabs(y) > 1e-9:
                    self.opened[q] = -1 if y > 0 else 1
            self.move(q, target)
            if final and k < self.n and self.lower[k] == self.upper[k]:
                self.drop(q)

    cdef bint extend(self) noexcept nogil:
        cdef int q
        if self.header.reach > LARGEST_INTEGER:
            return False
        for q in range(self.header.live):
            if self.opened[q]:
                self.move(q, self.at[q] + self.opened[q] * self.header.reach)
        self.header.reach *= 4
        return True

    cdef Outcome solve(self, double cutoff, int iterations) noexcept nogil:
        cdef int row, q, _
        cutoff /= self.unit
        for _ in range(iterations):
            row = price(self.stride, self.value, self.low, self.high, self.weight, self.work)
            if row < 0:
                for q in range(self.header.live):
                    if self.opened[q] * self.y[self.nonbasic[q]] < -DUAL:
                        return OPEN
                return SOLVED
            if self.header.objective > cutoff:
                return CUT_OFF
            self.iterations += 1
            if not self.step(row):
                return EMPTY if self.refute(row) else STUCK
        return UNFINISHED

    cdef bint step(self, int row) noexcept nogil:
        """One iteration on a violated row, with the bound-flipping ratio test."""
        cdef int p = self.basic[row], q, k, i, best, count = 0, passed = 0
        cdef double sign = 1 if self.value[row] < self.low[row] else -1
        cdef double side = self.lower[p] if sign > 0 else self.upper[p]
        cdef double slope = sign * (side - self.value[row])
        cdef double longest = self.limit[p] - sign * self.y[p]
        cdef double rate, room, theta = 0, gain = 0, reach, largest
        for q in range(self.header.live):
            rate, k = -sign * self.column(q)[row], self.nonbasic[q]
            if fabs(rate) < PIVOT:
                continue
            room = -self.y[k] if rate > 0 else self.y[k]
            if not isinf(self.limit[k]):
                room += self.limit[k]
            elif (self.at[q] == (self.lower[k] if rate > 0 else self.upper[k])
                  or self.opened[q] * rate < 0):
                continue
            self.candidates[count], self.rates[count] = q, rate
            self.ratios[count] = max(room, 0.0) / fabs(rate)
            count += 1

        # Candidates before `passed` flip to their other side; one of the rest enters the basis.
        while passed < count:
            best = passed
            for i in range(passed + 1, count):
                if self.ratios[i] < self.ratios[best]:
                    best = i
            if self.ratios[best] >= longest:
                count = passed
                break
            q, rate, reach = self.candidates[best], self.rates[best], self.ratios[best]
            k = self.nonbasic[q]
            gain += slope * (reach - theta)
            theta = reach
            room = rate * (self.at[q] - (self.lower[k] if rate > 0 else self.upper[k]))
            if not (isinf(self.limit[k]) and slope - room > self.tolerance[p]):
                break
            slope -= room
            self.candidates[best], self.candidates[passed] = self.candidates[passed], q
            self.rates[best], self.rates[passed] = self.rates[passed], rate
            self.ratios[best] = self.ratios[passed]
            passed += 1

        best = -1
        if passed == count:
            if isinf(longest):
                return False
            gain += slope * (longest - theta)
            theta = longest
        else:
            # Harris's rule: of the breakpoints that nearly tie, take the largest pivot.
            reach, largest = longest, 0
            for i in range(passed, count):
                reach = min(reach, self.ratios[i] + HARRIS / fabs(self.rates[i]))
            for i in range(passed, count):
                if self.ratios[i] <= reach and fabs(self.rates[i]) > largest:
                    best, largest = i, fabs(self.rates[i])
            if best < 0:
                return False
            theta = self.ratios[best]

        gain += self.header.objective
        self.shift(row, sign * theta)
        for i in range(passed):
            q = self.candidates[i]
            k = self.nonbasic[q]
            self.move(q, self.lower[k] if self.rates[i] > 0 else self.upper[k])
            self.opened[q] = 0
        if best < 0:
            self.y[p] = sign * self.limit[p]
            self.set_range(row)
        else:
            q = self.candidates[best]
            k = self.nonbasic[q]
            self.move(q, self.at[q] + (side - self.value[row]) / self.column(q)[row])
            self.value[row] = side
            self.y[k] = 0 if isinf(self.limit[k]) else copysign(self.limit[k], self.rates[best])
            self.exchange(row, q)
        self.header.objective = gain
        return True

    cdef double dual_value(self, double objective) noexcept nogil:
        """The minimum over the box of the Lagrangian, with the cost weighted by `objective`."""
        cdef double total = 0, size = 0, mass = 0, y, side, d, error, x
        cdef int i, j, k
        for i in range(self.m):
            k = self.n + i
            y = clip(self.multipliers[i], -self.limit[k], self.limit[k])
            side = self.lower[k] if y > 0 else self.upper[k]
            if y == 0 or isinf(side) or (objective == 0 and not isinf(self.limit[k])):
                self.multipliers[i] = 0
                continue
            self.multipliers[i] = y
            total += y * side
            size += fabs(y * side)
            mass += fabs(y)
        for j in range(self.n):
            self.work[j] = -objective * self.cost[j]
        combine(self.m, self.n, self.n, self.multipliers, self.A, self.work)
        for j in range(self.n):
            d = -self.work[j]
            error = mass * self.largest[j] + fabs(objective * self.cost[j])
            x = self.lower[j] if d > 0 else self.upper[j]
            if fabs(d) <= FLAT * error and (self.loose[j] or isinf(self.upper[j] - self.lower[j])):
                # A slope that is to count as zero must be small beside its own terms.
                error = fabs(objective * self.cost[j])
                for i in range(self.m):
                    error += fabs(self.multipliers[i] * self.A[<Py_ssize_t>i * self.n + j])
            self.reduced[j] = copysign(max(fabs(d) - ROUNDING * error, 0.0), d)
            self.reduced[j] *= self.scale[j] * self.unit
            if fabs(d) > FLAT * error:
                size += error * fabs(x)
            elif self.loose[j] or isinf(self.upper[j] - self.lower[j]):
                x = clip(self.current(j), self.lower[j], self.upper[j])
                size += error * fabs(x)
                self.reduced[j] = 0
            else:
                size += error * max(fabs(self.lower[j]), fabs(self.upper[j]))
            total += d * x
        total -= ROUNDING * size
        return total if total > -INFINITY else -INFINITY

    cdef double certify(self) noexcept nogil:
        cdef double total = 0, bound = -INFINITY
        cdef int i, j, q, t = self.epigraph, _
        for _ in range(3):
            memcpy(self.multipliers, self.y + self.n, self.m * sizeof(double))
            if t >= 0 and self.place[t] >= 0:
                # Rescale the multipliers so that the epigraph variable has no reduced cost.
                total = 0
                for i in range(self.m):
                    total += self.multipliers[i] * self.A[<Py_ssize_t>i * self.n + t]
                if total > 0:
                    for i in range(self.m):
                        self.multipliers[i] *= self.cost[t] / total
            bound = self.dual_value(1)
            if bound > self.header.objective - 1e-11 * (1 + fabs(self.header.objective)):
                break
            # Refinement: the reduced cost of a basic variable is an error in the multipliers.
            for q in range(self.header.live):
                i = self.nonbasic[q]
                if i >= self.n:
                    self.y[i] = self.multipliers[i - self.n]
                    for j in range(self.n):
                        if self.place[j] >= 0:
                            self.y[i] -= self.work[j] * self.column(q)[self.place[j]]
        return bound * self.unit

    cdef bint refute(self, int row) noexcept nogil:
        """Whether the ray of multipliers along a violated row proves that nothing is feasible."""
        cdef double sign = 1 if self.value[row] < self.low[row] else -1
        cdef int q
        memset(self.multipliers, 0, self.m * sizeof(double))
        if self.basic[row] >= self.n:
            self.multipliers[self.basic[row] - self.n] = sign
        for q in range(self.header.live):
            if self.nonbasic[q] >= self.n and fabs(self.column(q)[row]) >= PIVOT:
                self.multipliers[self.nonbasic[q] - self.n] = -sign * self.column(q)[row]
        return self.dual_value(0) > 0

    cdef void primal(self, int count, double* x) noexcept nogil:
        cdef int j
        for j in range(count):
            x[j] = self.current(j)
            x[j] = clip(x[j] if x[j] == x[j] else 0, self.lower[j], self.upper[j]) / self.scale[j]

    cdef double penalty(self, int j, double distance) noexcept nogil:
        cdef double sign = 1 if distance > 0 else -1, rate, room, top = 1e30, bottom = 1
        cdef int q, k, row = self.place[j]
        if row < 0:
            return 0
        for q in range(self.header.live):
            rate, k = -sign * self.column(q)[row], self.nonbasic[q]
            room = -self.y[k] if rate > 0 else self.y[k]
            if not isinf(self.limit[k]):
                room += self.limit[k]
            elif self.at[q] == (self.lower[k] if rate > 0 else self.upper[k]):
                continue
            if room * bottom < top * fabs(rate):
                top, bottom = max(room, 0.0), fabs(rate)
        return top / bottom * fabs(distance) * self.scale[j] * self.unit
