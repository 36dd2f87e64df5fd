"""Complemented mixed-integer rounding (Marchand and Wolsey), and lifted cover cuts."""

from libc.math cimport INFINITY, ceil, fabs, floor, isfinite, isinf, sqrt

from subgrad._lp.lists cimport add, erase
from subgrad._solvers.branch_cut.cuts.pool cimport sort_ranked
from subgrad._solvers.branch_cut.terms cimport Role

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING
cdef double REDUCED_COST = tolerances.REDUCED_COST
# The side's fraction must be this far from a whole number.
cdef double LEAST_FRACTION = 0.01
cdef enum:
    DIVISORS = 8
    MOST_ROWS = 2000


cdef inline double reach(Rounding self, int j) noexcept nogil:
    """The magnitude of a column, by which an error in its coefficient is multiplied."""
    cdef double low = self.relaxation.domain.root_lower[j]
    cdef double high = self.relaxation.domain.root_upper[j]
    return max(max(0 if isinf(low) else fabs(low), 0 if isinf(high) else fabs(high)),
               fabs(self.relaxation.z[j]))


cdef inline double gap_to(Rounding self, int j, int upper, bint varying) noexcept nogil:
    cdef const VariableBound* b = self.varying + 2 * j + upper
    cdef const double* z = self.relaxation.z
    if varying:
        return INFINITY if b.column < 0 else max(
            (z[j] - b.base - b.slope * z[b.column]) * (1 - 2 * upper), 0.0)
    return (self.relaxation.domain.root_upper[j] - z[j] if upper
            else z[j] - self.relaxation.domain.root_lower[j])


cdef inline void push(Rounding self, int v, int way, bint whole, bint varying, double a,
                      double bound, double value, double width) noexcept nogil:
    self.side -= a * bound
    self.size += fabs(a * bound)
    # A continuous term that only adds to the row is left out.
    if width > 0 and (whole or a * way < 0):
        self.items[self.length] = Distance(v, way, whole, varying, a * way, bound, max(value, 0.0),
                                           width)
        self.length += 1


cdef bint take_continuous(Rounding self, int j, double a) noexcept nogil:
    cdef double low = gap_to(self, j, 0, False), high = gap_to(self, j, 1, False)
    cdef double below = gap_to(self, j, 0, True), above = gap_to(self, j, 1, True)
    cdef double nearest_low = min(low, below), nearest_high = min(high, above)
    cdef const VariableBound* b
    cdef int upper = nearest_high < nearest_low
    if isinf(nearest_low) and isinf(nearest_high):
        return False
    if fabs(nearest_high - nearest_low) < 1e-7:
        # At a tie a variable bound is the stronger, and else the one that lets the term go.
        upper = above < high + 1e-7 if (below < low + 1e-7) != (above < high + 1e-7) else a < 0
    if (above < high + 1e-7) if upper else (below < low + 1e-7):
        b = self.varying + 2 * j + upper
        add(&self.whole, b.column, a * b.slope)
        self.size += fabs(a * b.slope) * reach(self, b.column)
        push(self, j, 1 - 2 * upper, False, True, a, b.base, above if upper else below, INFINITY)
    else:
        push(self, j, 1 - 2 * upper, False, False, a, self.relaxation.domain.root_upper[j] if upper
             else self.relaxation.domain.root_lower[j], high if upper else low, low + high)
    return True


cdef bint is_whole_row(Rounding self, int i) noexcept nogil:
    cdef const int* start = self.relaxation.program.rows.start
    cdef int p
    for p in range(start[i], start[i + 1]):
        if not (self.relaxation.role[self.relaxation.program.rows.column[p]] & Role.WHOLE
                and self.relaxation.program.rows.entry[p]
                == floor(self.relaxation.program.rows.entry[p])):
            return False
    return True


cdef bint take_variable(Rounding self, int v, double a, double value, double low, double high,
                        bint whole) noexcept nogil:
    """By its nearer bound."""
    if isinf(low) and isinf(high):
        return False
    if high - value < value - low:
        push(self, v, -1, whole, False, a, high, high - value, high - low)
    else:
        push(self, v, 1, whole, False, a, low, value - low, high - low)
    return True


cdef bint transform(Rounding self, double sign) noexcept nogil:
    """Writes sign * (the sum) <= 0 in distances."""
    cdef const double* lower = self.relaxation.domain.root_lower
    cdef const double* upper = self.relaxation.domain.root_upper
    cdef double a, low, high, bound
    cdef int i, j, k, turn
    cdef bint whole
    erase(&self.whole)
    self.length, self.side, self.size = 0, 0, 0
    for k in range(self.row.count):
        j = self.row.index[k]
        a = sign * self.row.value[j]
        self.size += self.terms[j] * reach(self, j)
        bound = lower[j] if a > 0 else upper[j]
        if fabs(a) <= 1e-10 * self.terms[j] and (
            isfinite(bound) or fabs(a) <= REDUCED_COST * self.terms[j]
        ):
            self.side -= a * bound if isfinite(bound) else -fabs(a) * reach(self, j)
        elif self.relaxation.role[j] & Role.WHOLE:
            add(&self.whole, j, a)
        elif not take_continuous(self, j, a):
            return False
    for turn in range(2):
        for k in range(self.count):
            i = self.summed[k]
            low, high = self.relaxation.program.rows.lower[i], self.relaxation.program.rows.upper[i]
            whole = is_whole_row(self, i)
            if whole:
                low, high = ceil(low - 1e-6), floor(high + 1e-6)
            if whole == turn and not take_variable(
                self, self.n + i, -sign * self.times[k], self.relaxation.program.x[self.n + i], low,
                high, whole
            ):
                return False
        if turn == 0:
            self.continuous = self.length
    for k in range(self.whole.count):
        j = self.whole.index[k]
        if fabs(self.whole.value[j]) > 1e-200 and not take_variable(
            self, j, self.whole.value[j], self.relaxation.z[j], lower[j], upper[j], True
        ):
            return False
    self.side += (ROUNDING + 2.3e-16 * (self.count + self.row.count)) * self.size
    return self.length > self.continuous and isfinite(self.side)


cdef inline double rounded(double a, double fraction) noexcept nogil:
    cdef double down = floor(a)
    return down + max(a - down - fraction, 0.0) / (1 - fraction)


cdef double depth_for(Rounding self, double divisor, double rest, double squares) noexcept nogil:
    """How deep the cut would be. The continuous items add `rest` and `squares` to the row."""
    cdef double side = self.side / divisor, fraction = side - floor(side), scale, excess, norm, a
    cdef int k
    if not (LEAST_FRACTION < fraction < 1 - LEAST_FRACTION and fabs(side) < 1e8):
        return 0
    scale = 1 / (divisor * (1 - fraction))
    excess, norm = rest * scale - floor(side), squares * scale * scale
    for k in range(self.continuous, self.length):
        a = rounded(self.items[k].weight / divisor, fraction)
        excess += a * self.items[k].value
        norm += a * a if self.items[k].value > 1e-9 else 0.1 * a * a
    self.relaxation.domain.work += 20 + 6 * (self.length - self.continuous)
    return excess / sqrt(norm) if norm > 0 else 0


cdef inline void complement(Rounding self, Distance* item) noexcept nogil:
    self.side -= item.weight * item.width
    item.bound += item.way * item.width
    item.way, item.weight, item.value = -item.way, -item.weight, item.width - item.value


cdef double best_divisor(Rounding self, double* deepest) noexcept nogil:
    cdef double tried[DIVISORS]
    cdef double rest = 0, squares = 0, best = 0, divisor, depth, side, largest = 0
    cdef int i, k, _halving, count = 0
    for k in range(self.continuous):
        rest += self.items[k].weight * self.items[k].value
        squares += self.items[k].weight * self.items[k].weight
    deepest[0] = 1e-5
    for k in range(self.continuous, self.length + 1):
        if k < self.length and self.items[k].value < 1e-6:
            continue
        divisor = fabs(self.items[k].weight) if k < self.length else largest + 1
        largest = max(largest, divisor)
        for i in range(count):
            if fabs(tried[i] - divisor) < 1e-6 * divisor:
                break
        else:
            if count < DIVISORS and divisor > 1e-7 * self.size / (1e3 + self.size):
                tried[count], count = divisor, count + 1
                depth = depth_for(self, divisor, rest, squares)
                if depth > deepest[0]:
                    deepest[0], best = depth, divisor
    divisor = best
    for _halving in range(3 if best else 0):
        divisor /= 2
        depth = depth_for(self, divisor, rest, squares)
        if depth > deepest[0]:
            deepest[0], best = depth, divisor
    count = 0
    for k in range(self.continuous, self.length if best else 0):
        if self.items[k].value > 1e-6 and self.items[k].width < 1e6 and count < 20:
            side, count = self.side, count + 1
            complement(self, self.items + k)
            self.side += ROUNDING * (fabs(side) + fabs(self.side))
            depth = depth_for(self, best, rest, squares)
            if depth > deepest[0]:
                deepest[0] = depth
            else:
                complement(self, self.items + k)
                self.side = side
    return best


cdef int offer(Rounding self, double side) except -1 nogil:
    """Writes the cut sum of weights * distances <= side in the columns."""
    cdef const Distance* item
    cdef const VariableBound* b
    cdef Vector* cut = &self.pool.cut
    cdef double a, size = fabs(side), term
    cdef int i, k, p
    for k in range(self.length):
        item, a = self.items + k, self.weights[k] * self.items[k].way
        if a == 0:
            continue
        side += a * item.bound
        size += fabs(a * item.bound)
        if item.variable >= self.n:
            i = item.variable - self.n
            for p in range(self.relaxation.program.rows.start[i],
                           self.relaxation.program.rows.start[i + 1]):
                term = a * self.relaxation.program.rows.entry[p]
                add(cut, self.relaxation.program.rows.column[p], term)
                size += fabs(term) * reach(self, self.relaxation.program.rows.column[p])
            continue
        add(cut, item.variable, a)
        size += (fabs(a) + item.whole) * reach(self, item.variable)
        if item.varying:
            b = self.varying + 2 * item.variable + (item.way < 0)
            add(cut, b.column, -a * b.slope)
            size += fabs(a * b.slope) * reach(self, b.column)
    # What is left of a column that has cancelled is rounding.
    for k in range(cut.count):
        i = cut.index[k]
        if fabs(cut.value[i]) * (1 + reach(self, i)) < 1e-15 * size and isinf(
            self.relaxation.domain.root_upper[i] - self.relaxation.domain.root_lower[i]
        ):
            cut.value[i] = 1e-300
    return self.pool.offer(side + (ROUNDING + 2.3e-16 * self.length) * size)


cdef int cover(Rounding self) except -1 nogil:
    """A cover of a knapsack of binaries, with the other items lifted by the theorem of Balas."""
    cdef double total = 0, excess = 0, slack, side = self.side, size = fabs(side)
    cdef int h, k, count = 0, members
    for k in range(self.length):
        if k < self.continuous or self.items[k].width != 1:
            return False
    for k in range(self.length):
        size += fabs(self.items[k].weight)
        if self.items[k].weight < 0:
            complement(self, self.items + k)
        if self.items[k].value > 1e-6:
            self.ranked[count], count = Ranked(self.items[k].value, k), count + 1
    slack = 1e-9 * size
    side = self.side + slack
    sort_ranked(self.ranked, count)
    members = 0
    while members < count and total <= side:
        total, members = total + self.items[self.ranked[members].index].weight, members + 1
    if total <= side or side < 0 or members >= 1000:
        return False
    for k in range(members):
        self.ranked[k].score = self.items[self.ranked[k].index].weight
    sort_ranked(self.ranked, members)
    # An item that outweighs the h heaviest of the cover displaces h of them.
    for k in range(self.length):
        h, total = 0, 0
        while h < members and total + self.ranked[h].score <= self.items[k].weight + 1e-3 * slack:
            total, h = total + self.ranked[h].score, h + 1
        self.weights[k] = h
    total = 0
    for k in range(members):
        self.weights[self.ranked[k].index] = 1
    for k in range(self.length):
        excess += self.weights[k] * self.items[k].value
    return excess > members - 1 + 1e-3 and offer(self, members - 1)


cdef class Rounding:
    def __init__(self, CutPool pool not None):
        cdef int n = pool.relaxation.n
        self.arena, self.pool, self.n = Arena.__new__(Arena), pool, n
        self.relaxation = pool.relaxation
        self.varying = <VariableBound*>self.arena.take(2 * n, sizeof(VariableBound))
        self.row = Vector(self.arena.doubles(n), self.arena.ints(n + 1), 0)
        self.whole = Vector(self.arena.doubles(n), self.arena.ints(n + 1), 0)
        self.terms, self.weights = self.arena.doubles(n), self.arena.doubles(n + MOST_ROWS)
        self.summed, self.times = self.arena.ints(MOST_ROWS), self.arena.doubles(MOST_ROWS)
        self.items = <Distance*>self.arena.take(n + MOST_ROWS, sizeof(Distance))
        self.ranked = <Ranked*>self.arena.take(n + MOST_ROWS, sizeof(Ranked))

    cdef void clear(self) noexcept nogil:
        cdef int k
        for k in range(self.row.count):
            self.terms[self.row.index[k]] = 0
        erase(&self.row)
        self.count = 0

    cdef void add_row(self, int i, double times) noexcept nogil:
        cdef const int* column = self.relaxation.program.rows.column
        cdef const double* entry = self.relaxation.program.rows.entry
        cdef int p, first = self.relaxation.program.rows.start[i]
        cdef int last = self.relaxation.program.rows.start[i + 1]
        if self.count < MOST_ROWS:
            self.summed[self.count], self.times[self.count], self.count = i, times, self.count + 1
            for p in range(first, last):
                add(&self.row, column[p], times * entry[p])
                self.terms[column[p]] += fabs(times * entry[p])
            self.relaxation.domain.work += 4 * (last - first)

    cdef double freedom(self, int j) noexcept nogil:
        return min(min(gap_to(self, j, 0, False), gap_to(self, j, 0, True)),
                   min(gap_to(self, j, 1, False), gap_to(self, j, 1, True)))

    cdef int derive(self, double sign) except -1 nogil:
        cdef double divisor, depth, side, fraction
        cdef int k, found = False
        self.relaxation.domain.work += 50 + 25 * (self.row.count + self.count)
        if not transform(self, sign):
            return False
        divisor = best_divisor(self, &depth)
        if divisor:
            # The function that rounds rises by at most 1 / (1 - fraction) times its argument.
            side = (self.side + ROUNDING * (fabs(self.side) + self.size)) / divisor
            fraction = side - floor(side)
            for k in range(self.length):
                self.weights[k] = (self.items[k].weight / divisor / (1 - fraction)
                                   if k < self.continuous
                                   else rounded(self.items[k].weight / divisor, fraction))
            found = fraction < 1 - 0.5 * LEAST_FRACTION and offer(self, floor(side))
        return (self.count == 1 and cover(self)) or found
