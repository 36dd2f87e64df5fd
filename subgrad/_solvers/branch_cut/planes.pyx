"""Tangents, chords, perspective planes, secants and McCormick's planes."""

from libc.math cimport INFINITY, fabs, floor, frexp, isfinite, isinf, ldexp, sqrt

from subgrad._base.support cimport doubles
from subgrad._expr.operators cimport ROUGH, Op, Operator
from subgrad._linalg.dense cimport clip
from subgrad._lp.lists cimport add, erase
from subgrad._lp.program cimport LOCAL
from subgrad._solvers.branch_cut.envelopes cimport line_below
from subgrad._solvers.branch_cut.terms cimport (
    Kind,
    Role,
    Sense,
    Slot,
    Term,
    is_short,
    range_of,
    value_of,
)

from subgrad._base import tolerances

cdef double ROUNDING = tolerances.ROUNDING
cdef double SIMPLEX = tolerances.SIMPLEX
# A plane whose slopes exceed that of the result by more is of no use to a simplex; and the
# steepness above which a gentler plane is looked for first.
cdef double STEEPEST = 1e9, STEEP = 1e5
cdef int HALVINGS = 50


cdef inline double power_of_two(double size) noexcept nogil:
    cdef int exponent
    frexp(size, &exponent)
    return ldexp(0.5, exponent)


cdef inline double column_slope(const Slot* slot, double slope) noexcept nogil:
    return fabs(slope * slot.scale) if slot.column >= 0 else 0


cdef int tangent(Planes self, int t, int way) except -1 nogil:
    """Makes the plane at `trial`. False unless it is finite and at most `steepest`."""
    cdef const Term* term = self.terms.term + t
    cdef double value, size, largest = 0
    cdef int i
    self.terms.evaluate(t, self.trial, &value, self.slope + 1)
    self.work += 2 * term.work
    self.slope[0], self.side, self.lift, size = -way, -way * value, 0, fabs(value)
    for i in range(1, term.count + 1):
        self.slope[i] *= way
        self.side += self.slope[i] * self.trial[i - 1]
        size += fabs(self.slope[i] * self.trial[i - 1])
        largest = max(largest, column_slope(term.slot + i, self.slope[i]))
    # These operators have an absolute error.
    size += term.op == Op.LOGADDEXP or term.op == Op.LOG_NDTR or term.op == Op.GAMMALN
    self.side += ROUNDING * size
    if term.kind == Kind.PERSPECTIVE:
        self.side, self.slope[2] = 0, self.slope[2] - ROUNDING * size / self.trial[1]
    return isfinite(size) and (
        term.slot.column < 0 or largest <= self.steepest * fabs(term.slot.scale))


cdef int chord(Planes self, int t, int way, Range a) except -1 nogil:
    """The line through two neighbouring lattice points lies below a convex term at all others."""
    cdef const Slot* slot = self.terms.term[t].slot + 1
    cdef double step = fabs(slot.scale), left, right, low, high, size
    if slot.column < 0 or not self.terms.role[slot.column] & Role.WHOLE or slot.error:
        return False
    left = slot.shift + step * floor((self.trial[0] - slot.shift) / step + 1e-9)
    left -= step * (left + step > a.high)
    right = left + step
    if left < a.low:
        return False
    self.terms.evaluate(t, &left, &low, NULL)
    self.terms.evaluate(t, &right, &high, NULL)
    self.slope[1], size = way * (high - low) / step, fabs(low) + fabs(high)
    self.slope[0], self.lift = -way, 0
    self.side = self.slope[1] * left - way * low + ROUNDING * (
        size + fabs(self.slope[1]) * (fabs(left) + step + fabs(slot.shift)))
    # Far out, the difference of two values says too little about the slope.
    return isfinite(size) and size <= 1e6 * fabs(high - low) + 1e3 and (
        fabs(high - low) <= self.steepest * fabs(self.terms.term[t].slot.scale))


cdef inline double share_on(Planes self, int t) noexcept nogil:
    return fabs(self.z[self.switch[t]] - self.off[t])


cdef void lift(Planes self, int t) noexcept nogil:
    """Raises the plane where the switch is off, until it meets the term there."""
    cdef const Term* term = self.terms.term + t
    cdef const Range* r = self.off_range + (term.slot - self.terms.slot)
    cdef double room = self.side, size = fabs(room), most
    cdef int i
    for i in range(term.count + 1):
        if self.slope[i] != 0:
            most = self.slope[i] * (r[i].high if self.slope[i] > 0 else r[i].low)
            room, size = room - most, size + fabs(most)
    self.lift = max(room - ROUNDING * size, 0.0) if isfinite(size) else 0


cdef int plane_at_trial(Planes self, int t, int way, Range a, bint local) except -1 nogil:
    """Makes the best plane at `trial`, and tells whether there is one."""
    if not ((self.terms.term[t].kind == Kind.UNARY and chord(self, t, way, a))
            or tangent(self, t, way)):
        return False
    if self.switch[t] >= 0:
        lift(self, t)
    return True


cdef int support_convex(Planes self, int t, int way, Range a, bint local) except -1 nogil:
    """Tries the plane at `at`, or else the nearest gentle one on the way from the anchor."""
    cdef const Term* term = self.terms.term + t
    cdef double low, high, share, anchor
    cdef int i, turn, _halving
    for turn in range(2 if self.z != NULL else 1):
        self.steepest, low, high, share = STEEPEST if turn else STEEP, -1, 1, 1
        for _halving in range(HALVINGS + 1):
            for i in range(term.count):
                anchor = clip(term.slot[1 + i].anchor, a.low, a.high)
                self.trial[i] = self.at[i] if share == 1 else anchor + share * (self.at[i] - anchor)
            if plane_at_trial(self, t, way, a, local):
                if share == 1:
                    return self.emit(t, local)
                if _halving == HALVINGS or high - share < 1e-3 * min(share, 1 - share):
                    if self.emit(t, local):
                        return 1
                    break
                low = share
            elif share == 0 or self.z == NULL:
                break
            else:
                high = share
            share = 0 if low < 0 else low if _halving == HALVINGS - 1 else 0.5 * (low + high)
    return 0


cdef int support_switched(Planes self, int t, int way, Range a) except -1 nogil:
    """The best plane lies where the arguments would be if the switch were wholly on."""
    cdef const Term* term = self.terms.term + t
    cdef const Range* off = self.off_range + (term.slot - self.terms.slot)
    cdef Range r
    cdef int i
    if self.switch[t] < 0 or self.z == NULL or not 1e-6 < share_on(self, t) < 1 - 1e-6:
        return 0
    for i in range(1, term.count + 1):
        r = range_of(term.slot + i, self.domain.root_lower, self.domain.root_upper)
        self.trial[i - 1] = clip(off[i].low + (self.at[i - 1] - off[i].low) / share_on(self, t),
                                 max(r.low, a.low), min(r.high, a.high))
    self.steepest = STEEP
    return plane_at_trial(self, t, way, a, False) and self.emit(t, False)


cdef int support_step(Planes self, int t, int way, Range a) except -1 nogil:
    """A step at 0 lies above a / high, and below 1 - a / low."""
    cdef double blur = self.terms.blur(t), end = a.high if way > 0 else a.low
    if self.terms.term[t].op != Op.STEP or isinf(end) or not a.low < 0 <= a.high or end == 0:
        return 0
    self.slope[0], self.slope[1], self.lift = -way, 1 / end, 0
    self.side = (way < 0) + blur / fabs(end) + ROUNDING
    return self.emit(t, True)


cdef int support_unary(Planes self, int t, int way) except -1 nogil:
    cdef const Term* term = self.terms.term + t
    cdef double end, height
    cdef Range a
    cdef int bend
    if self.bend[t] == way:
        a = self.terms.within_domain(t, self.domain.root_lower, self.domain.root_upper)
        self.at[0] = clip(self.at[0], a.low, a.high)
        return support_switched(self, t, way, a) or support_convex(self, t, way, a, False)
    a = self.terms.within_domain(t, self.domain.lower, self.domain.upper)
    if not a.low < a.high:
        return 0
    self.at[0] = clip(self.at[0], a.low, a.high)
    bend = (<Operator>term.rule).stretch(a, term.parameter, &end)
    if bend == ROUGH:
        return support_step(self, t, way, a)
    if bend == way and end == a.high:
        return support_convex(self, t, way, a, True)
    self.work += 300 if end == a.high else 3000
    if not line_below(<Operator>term.rule, term.parameter, way, a, self.at[0], self.slope + 1,
                      &height):
        return 0
    self.slope[0], self.side, self.lift = -way, -height, 0
    return self.emit(t, True)


cdef int mccormick(Planes self, int t, int way, int whole, int first, int second) except -1 nogil:
    """Slot `whole` is the product of the other two, and (a - a0)(b - b0) has a sign at corners."""
    cdef const Slot* slot = self.terms.term[t].slot
    cdef Range a = range_of(slot + first, self.domain.lower, self.domain.upper)
    cdef Range b = range_of(slot + second, self.domain.lower, self.domain.upper)
    cdef double a0, b0
    cdef int turn, count = 0
    for turn in range(2):
        a0, b0 = a.high if turn else a.low, b.high if turn == (way > 0) else b.low
        if isinf(a0) and b.low == b.high:
            a0 = 0
        if isinf(b0) and a.low == a.high:
            b0 = 0
        if isfinite(a0 * b0):
            self.slope[whole], self.slope[first], self.slope[second] = -way, way * b0, way * a0
            self.side, self.lift = way * a0 * b0, 0
            self.side += 0 if is_short(a0) and is_short(b0) else ROUNDING * fabs(a0 * b0)
            count += self.emit(t, True)
    return count


cdef int above_corners(Planes self, int t) except -1 nogil:
    """A plane lies above a convex function of two arguments if it does so at the box's corners."""
    cdef const Slot* slot = self.terms.term[t].slot
    cdef Range a = range_of(slot + 1, self.domain.lower, self.domain.upper)
    cdef Range b = range_of(slot + 2, self.domain.lower, self.domain.upper)
    cdef double value[4]
    cdef double size = 1, u = a.high - a.low, v = b.high - b.low
    cdef int k
    if not isfinite(u + v):
        return 0
    for k in range(4):
        self.trial[0], self.trial[1] = a.high if k & 1 else a.low, b.high if k & 2 else b.low
        self.terms.evaluate(t, self.trial, value + k, NULL)
    # A maximum is submodular, so the envelope folds along the corners (high, low) and (low, high).
    k = 3 * ((self.at[0] - a.low) * v + (self.at[1] - b.low) * u > u * v)
    self.slope[0], self.lift, self.side = 1, 0, -INFINITY
    self.slope[1] = (value[k & 2] - value[k | 1]) / u if u else 0
    self.slope[2] = (value[k & 1] - value[k | 2]) / v if v else 0
    for k in range(4):
        u = self.slope[1] * (a.high if k & 1 else a.low)
        v = self.slope[2] * (b.high if k & 2 else b.low)
        self.side = max(self.side, value[k] + u + v)
        size += fabs(value[k]) + fabs(u) + fabs(v)
    self.side += ROUNDING * size
    return self.emit(t, True)


cdef void aim_perspective(Planes self, int t) noexcept nogil:
    """Moves `at` to the ratio at which the plane is to touch, with a divisor of 1."""
    cdef const Term* term = self.terms.term + t
    cdef double a = self.at[0], s = max(self.at[1], 0.0), w, root
    if self.z != NULL and term.op == Op.POWER and term.parameter == 2:
        # The nearest ray of the cone a^2 <= w s, which exists at s = 0 too.
        w = value_of(term.slot, self.z)
        root = sqrt(4 * a * a + (w - s) * (w - s))
        self.at[0] = 0 if a == 0 else 2 * a / (root + s - w) if s > w else (root + w - s) / (2 * a)
    else:
        self.at[0] = a / max(s, 1e-9)
    self.at[1] = 1


cdef class Planes:
    def __init__(self, form, NodeDomain domain not None, LinearProgram program not None):
        cdef int t, count = domain.terms.count, widest = domain.terms.widest + 2
        self.arena, self.terms = Arena.__new__(Arena), domain.terms
        self.domain, self.program = domain, program
        self.bend, self.switch = self.arena.ints(count), self.arena.ints(count)
        self.off = self.arena.doubles(count)
        self.off_range = <Range*>self.arena.take(self.terms.slots, sizeof(Range))
        self.slope, self.packed = self.arena.doubles(widest), self.arena.doubles(widest)
        self.at, self.trial = self.arena.doubles(widest), self.arena.doubles(widest)
        self.row = Vector(self.arena.doubles(domain.n), self.arena.ints(widest + 1), 0)
        for t in range(count):
            self.switch[t] = -1
        if form.switches is not None:
            self.set_switches(form.switches)
        self.survey()

    def set_switches(self, switches):
        """Takes the column and the value for each term, and the range for each slot."""
        cdef const double* setting = doubles(switches[0], 2 * self.terms.count)
        cdef const double* ends = doubles(switches[1], 2 * self.terms.slots)
        cdef int i
        for i in range(self.terms.count):
            self.switch[i], self.off[i] = <int>setting[2 * i], setting[2 * i + 1]
        for i in range(self.terms.slots):
            self.off_range[i] = Range(ends[2 * i], ends[2 * i + 1])

    def survey(self):
        """Finds the bend of each term over the root's box, and moves the anchors into that."""
        cdef Term* term
        cdef Range a
        cdef double end, margin
        cdef int i, t
        for t in range(self.terms.count):
            term = self.terms.term + t
            if term.kind == Kind.PERSPECTIVE:
                term.slot[1].anchor, term.slot[2].anchor = 1, 1
                continue
            for i in range(1, term.count + 1):
                a = range_of(term.slot + i, self.domain.root_lower, self.domain.root_upper)
                if term.kind == Kind.UNARY:
                    a = self.terms.within_domain(t, self.domain.root_lower, self.domain.root_upper)
                    self.bend[t] = (<Operator>term.rule).stretch(a, term.parameter, &end)
                    self.bend[t] *= self.bend[t] != ROUGH and end == a.high
                # Many functions have no slope at the end of their domain.
                if not a.low < term.slot[i].anchor < a.high:
                    margin = min(0.5 * (a.high - a.low), fabs(term.slot[i].scale))
                    term.slot[i].anchor = clip(term.slot[i].anchor, a.low + margin, a.high - margin)

    cdef int emit(self, int t, bint local) except -1 nogil:
        """Writes the plane in the columns, and adds it if it cuts deep enough."""
        cdef const Term* term = self.terms.term + t
        cdef const Slot* slot
        cdef const double* lower = self.domain.lower if local else self.domain.root_lower
        cdef const double* upper = self.domain.upper if local else self.domain.root_upper
        cdef double side = self.side, error = 0, largest = 0, excess = 0, size = 0, reference, a
        cdef int i, j, count = 0
        erase(&self.row)
        for i in range(term.count + 1):
            slot = term.slot + i
            if self.slope[i] != 0:
                side -= self.slope[i] * slot.shift
                error += fabs(self.slope[i]) * (slot.error + ROUNDING * fabs(slot.shift))
                if slot.column >= 0:
                    add(&self.row, slot.column, self.slope[i] * slot.scale)
        if self.lift:
            j = self.switch[t]
            a = -self.lift if self.off[t] < self.domain.root_upper[j] else self.lift
            if self.domain.root_lower[j] < self.domain.root_upper[j]:
                add(&self.row, j, a)
                side += a * self.off[t] - self.lift
                error += ROUNDING * self.lift * (1 + fabs(self.off[t]))
        side += error
        self.work += 30 + 10 * term.count
        for i in range(self.row.count):
            a = self.row.value[self.row.index[i]]
            largest = max(largest, fabs(a))
            if self.z != NULL:
                excess, size = excess + a * self.z[self.row.index[i]], size + fabs(
                    a * self.z[self.row.index[i]])
        j = term.slot.column
        reference = column_slope(term.slot, self.slope[0])
        if reference == 0 or (term.kind == Kind.BINARY and reference < 1e-5 * largest):
            reference, j = largest, -1
        if not (fabs(side) < 1e14 * largest < 1e14 * STEEPEST * reference):
            return 0
        if self.z != NULL:
            excess -= side
            if not excess > 1e-14 * size + reference * (
                1e-13 + self.least * (0.01 + (fabs(self.z[j]) if j >= 0 else 0))
            ):
                return 0
            # A shallow cut is magnified, or the simplex would take it for satisfied.
            reference /= clip(100 * SIMPLEX * reference / excess, 1, 1e4)
        if self.z == NULL or excess > 1e-5 * largest:
            reference = sqrt(reference * max(reference, largest))
        reference = 1 / power_of_two(max(reference, 1e-5 * largest))
        for i in range(self.row.count):
            j = self.row.index[i]
            a, self.row.value[j] = self.row.value[j], 0
            error = a * (lower[j] if a > 0 else upper[j])
            if lower[j] == upper[j] or fabs(a) < 1e-200 or (
                fabs(a) < 1e-9 * largest and fabs(a) * (upper[j] - lower[j]) * reference < 1e-12
            ):
                side -= error - ROUNDING * fabs(error) if isfinite(error) else 0
            else:
                self.row.index[count], self.packed[count], count = j, a * reference, count + 1
        self.row.count = 0
        self.program.add(count, self.row.index, self.packed, -INFINITY, side * reference,
                         LOCAL if local else 0)
        return 1

    cdef int support(self, int t, int way) except -1 nogil:
        cdef const Term* term = self.terms.term + t
        cdef Range anywhere = Range(-INFINITY, INFINITY)
        if term.kind == Kind.UNARY:
            return support_unary(self, t, way)
        if term.kind == Kind.PERSPECTIVE:
            aim_perspective(self, t)
            return support_convex(self, t, way, anywhere, False)
        if term.kind == Kind.OPAQUE:
            return 0
        if term.op == Op.TIMES:
            return mccormick(self, t, way, 0, 1, 2)
        if term.op == Op.DIVIDE:
            return mccormick(self, t, 1, 1, 0, 2) + mccormick(self, t, -1, 1, 0, 2)
        if term.kind == Kind.BINARY and way < 0:
            return above_corners(self, t)
        return (support_switched(self, t, way, anywhere)
                or support_convex(self, t, way, anywhere, False))

    cdef int violation(self, int t, const double* z, int sense, double* found) except -1 nogil:
        cdef const Term* term = self.terms.term + t
        cdef double value
        cdef int i
        for i in range(term.count):
            self.at[i] = value_of(term.slot + 1 + i, z)
        self.terms.evaluate(t, self.at, &value, NULL)
        self.work += term.work
        value -= value_of(term.slot, z)
        found[0] = value if sense & (Sense.ABOVE if value > 0 else Sense.BELOW) else 0
        if not isfinite(value):
            found[0] = INFINITY
        return 0

    cdef int separate(self, const double* z, double least) except -1 nogil:
        cdef const Term* term
        cdef double off
        cdef int i, t, way, count = 0
        self.z, self.least = z, least
        for t in range(self.terms.count):
            term, off = self.terms.term + t, 0
            if term.op == Op.TIMES or (not term.convex and self.switch[t] < 0):
                self.violation(t, z, term.sense, &off)
                # A chord or a hull of lattice points may cut off a point of the graph itself.
                if off == 0 and not (term.kind == Kind.UNARY and self.bend[t]):
                    continue
            for way in range(1, -2, -2):
                if term.sense & (Sense.ABOVE if way > 0 else Sense.BELOW) and (
                    way * off >= 0 or isinf(off)
                ):
                    for i in range(term.count):
                        self.at[i] = value_of(term.slot + 1 + i, z)
                    count += self.support(t, way)
        return count

    def seed(self, int spread, chosen=None):
        """Adds planes at the anchors, and at `spread` points along each convex unary term."""
        cdef const Term* term
        cdef Range a
        cdef double off
        cdef int i, t, way
        self.z = NULL
        for t in (range(self.terms.count) if chosen is None else chosen):
            term = self.terms.term + t
            if chosen is None and term.convex and term.op == Op.TIMES:
                continue
            for way in (1, -1):
                if not term.sense & (Sense.ABOVE if way > 0 else Sense.BELOW):
                    continue
                for i in range(term.count):
                    self.at[i] = term.slot[1 + i].anchor
                self.support(t, way)
                if term.op == Op.DIVIDE:
                    break
                if term.kind == Kind.UNARY and self.bend[t] == way:
                    a = self.terms.within_domain(t, self.domain.root_lower, self.domain.root_upper)
                    a = Range(a.low if isfinite(a.low) else term.slot[1].anchor - 4,
                              a.high if isfinite(a.high) else term.slot[1].anchor + 4)
                    for i in range(spread):
                        self.at[0] = a.low + (a.high - a.low) * i / (spread - 1)
                        if self.switch[t] >= 0:
                            # The plane where the switch is off says nothing new.
                            off = self.off_range[term.slot + 1 - self.terms.slot].low
                            self.at[0] = off + (
                                (a.high if 2 * off < a.low + a.high else a.low) - off) * (
                                1 if i == 0 else 0.5**(i + 1))
                        self.support(t, way)

    def through(self, z):
        """Adds the planes of the convex terms at a point, whether or not they cut it off."""
        cdef const double* point = doubles(z, self.domain.n)
        cdef const Term* term
        cdef int i, t
        self.z = NULL
        for t in range(self.terms.count):
            term = self.terms.term + t
            for way in (1, -1):
                if term.convex and term.sense & (Sense.ABOVE if way > 0 else Sense.BELOW):
                    for i in range(term.count):
                        self.at[i] = value_of(term.slot + 1 + i, point)
                    self.support(t, way)
