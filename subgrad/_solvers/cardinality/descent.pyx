"""Solves the perspective relaxation of a `Loss` by coordinate descent on a working set of columns.

With z minimised out, the free variables with v_j = sqrt(ridge_j) |w_j| above a level theta cost
v_j^2, and the others together (sum v_j)^2 / shared. The descent only steers: the bound comes from
the slopes of the losses, whatever they are, and takes in every column through the screen.
"""

from libc.math cimport INFINITY, copysign, fabs, fmax, fmin, isnan, sqrt
from libc.string cimport memcpy, memset

from subgrad._linalg.dense cimport axpy, clip, dot, uniform
from subgrad._solvers.cardinality.loss cimport Fitter, Loss
from subgrad._solvers.cardinality.relaxation cimport FREE, IN, OUT, Relaxation, insert
from subgrad._solvers.cardinality.screen cimport Probe, Screen

from subgrad._base import tolerances

cdef extern from * nogil:
    """
    static inline void sg_descent_add(int n, double a, const double *h, const double *x,
                                      double *y) {
        _Pragma("omp simd")
        for (int i = 0; i < n; i++) y[i] += a * h[i] * x[i];
    }

    static inline double sg_descent_square(int n, const double *h, const double *x) {
        double total = 0;
        _Pragma("omp simd reduction(+:total)")
        for (int i = 0; i < n; i++) total += h[i] * x[i] * x[i];
        return total;
    }
    """
    void add_weighted "sg_descent_add"(int n, double a, const double* h, const double* x,
                                       double* y) noexcept
    double weighted_square "sg_descent_square"(int n, const double* h, const double* x) noexcept

cdef double EPS = tolerances.EPS
cdef double ROUNDING = tolerances.ROUNDING

cdef enum:
    STEPS = 60      # the most quadratic models at a node
    SWEEPS = 30     # the most sweeps over one model
    NEWCOMERS = 64  # a pass admits this many columns, and two for each that moves


# A column of the working set.
cdef struct Member:
    int variable
    int kind
    long long needed    # the last round in which it could not be replaced
    bint large          # whether v_j is above theta
    double w, origin    # now, and where the model was made
    double root         # of the ridge
    double linear
    double bend         # of the model along it
    double pull         # the level theta below which it would leave zero


cdef class DescentRelaxation(Relaxation):
    cdef Loss loss
    cdef Screen screen
    cdef Fitter fitter          # for the kept columns; it holds the slopes of the losses
    cdef Probe probe
    cdef double* u
    cdef double value           # of the relaxation at w, less the constant
    cdef double noise           # its rounding
    cdef double total, size     # the bound without the counted columns, and its terms' magnitude

    cdef Member* members        # the kept columns come first
    cdef double* columns
    cdef int room, used, hand   # places in all, those filled, and the next to be replaced
    cdef int* place             # of each variable; -1 outside the working set
    cdef long long round
    cdef int* moving            # places
    cdef int count
    cdef double pooled          # the sum of the v_j that are not large, so theta * shared
    cdef int shared

    cdef int* candidates
    cdef double* work
    cdef unsigned long long seed
    cdef double effort

    def __init__(self, Screen screen not None, int k, int room):
        """The working set has `room` for so many columns besides those that are kept or in."""
        cdef Loss loss = screen.loss
        cdef int j
        self.allocate(loss.n, k)
        self.loss, self.screen, self.fitter = loss, screen, Fitter(loss, loss.kept)
        self.room = loss.kept + min(loss.n, k + room)
        self.members = <Member*>self.arena.take(self.room, sizeof(Member))
        self.columns = self.arena.doubles(<Py_ssize_t>self.room * loss.rows)
        self.moving, self.place = self.arena.ints(self.room), self.arena.ints(loss.n + loss.kept)
        self.probe.entries = <short*>self.arena.take(loss.rows, sizeof(short))
        self.u, self.candidates = self.arena.doubles(loss.rows), self.arena.ints(loss.n)
        self.work = self.arena.doubles(loss.rows)
        for j in range(loss.n):
            self.place[j] = -1
            self.spread[j] = sqrt(screen.length[j]**2 + loss.ridge[j])
        for j in range(loss.kept):
            self.admit(loss.n + j, 0)
            self.fitter.add(loss.n + j)

    cdef inline double* column(self, int place) noexcept nogil:
        return self.columns + <Py_ssize_t>place * self.loss.rows

    cdef inline double theta(self) noexcept nogil:
        return self.pooled / max(self.shared, 1)

    cdef int solve(self, const double* lower, const double* upper, const double* hint,
                   double cutoff) except -1 nogil:
        cdef bint stalled = False
        cdef int step, i
        if not self.classify(lower, upper):
            return 0
        self.start(hint)
        self.evaluate()
        for step in range(STEPS + 1):
            self.price_members()
            if stalled or step == STEPS or self.is_settled(cutoff):
                if not self.price_others() and stalled or step == STEPS or self.is_settled(cutoff):
                    break
            stalled = not self.descend()
            if self.effort > 1e8:
                self.effort = 0
                self.poll()
        for i in range(self.loss.kept, self.used):
            self.w[self.members[i].variable] = self.members[i].w
        return 1

    cdef bint is_settled(self, double cutoff) noexcept nogil:
        """Whether the bound prunes the node, or cannot and is near enough to branch on."""
        cdef double value = self.value + self.loss.constant, scale = fabs(self.value)
        cdef double enough = 1e-7 * scale
        if value < cutoff:
            enough = clip(0.3 * (cutoff - value), 1e-3 * scale, 0.02 * scale)
        return self.bound >= cutoff or value - self.bound <= enough

    cdef void start(self, const double* hint) noexcept nogil:
        """Brings the variables that are in, and those of the hint, into the working set."""
        cdef Member* member
        cdef bint warm = hint != NULL and not isnan(hint[0])
        cdef int i, j
        self.round += 1
        for i in range(self.loss.kept, self.used):
            member = self.members + i
            member.kind = self.kind[member.variable]
            member.w = hint[member.variable] if warm and member.kind != OUT else 0
            if member.kind == IN:
                member.needed = self.round
        for j in range(self.n):
            if self.kind[j] == IN and self.place[j] < 0:
                self.admit(j, hint[j] if warm else 0)
        for i in range(self.loss.kept, self.used):
            if self.members[i].w != 0:
                self.members[i].needed = self.round
        for j in range(self.n if warm else 0):
            if hint[j] != 0 and self.kind[j] == FREE and self.place[j] < 0:
                self.admit(j, hint[j])
        memset(self.w, 0, self.n * sizeof(double))

    cdef bint admit(self, int j, double w) noexcept nogil:
        """Gives column j a new place, or one that is not needed. False if there is none."""
        cdef int i = self.used, kept = self.loss.kept, _tried
        if i < self.room:
            self.used += 1
        else:
            for _tried in range(self.room - kept):
                self.hand = (self.hand + 1) % (self.room - kept)
                i = kept + self.hand
                if self.members[i].needed < self.round:
                    break
            else:
                return False
            self.place[self.members[i].variable] = -1
        self.place[j] = i
        self.members[i] = Member(j, self.kind[j] if j < self.n else IN, self.round, False, w, w,
                                 sqrt(self.loss.ridge[j]), self.loss.linear[j], 0, 0)
        self.loss.gather(j, self.column(i))
        return True

    cdef void evaluate(self) noexcept nogil:
        """Sets u, the slopes, theta and `value` from the weights."""
        cdef double* largest = self.cheapest  # negated
        cdef double v, value = 0, tilt = 0, size = 0, level = INFINITY
        cdef int i, held = 0
        cdef Member* member
        memcpy(self.u, self.loss.offset, self.loss.rows * sizeof(double))
        self.pooled, self.shared = 0, self.wanted
        for i in range(self.used):
            member = self.members + i
            if member.w != 0:
                axpy(self.loss.rows, member.w, self.column(i), self.u)
                tilt += member.linear * member.w
                size += fabs(member.linear * member.w)
                v = member.root * fabs(member.w)
                if member.kind == IN:
                    value += v * v
                else:
                    self.pooled += v
                    insert(largest, held, -v)
                    held = min(held + 1, self.wanted)
        for i in range(min(held, self.wanted - 1)):
            if -largest[i] * self.shared <= self.pooled:
                break
            level = -largest[i]
            value += level * level
            self.pooled, self.shared = fmax(self.pooled - level, 0), self.shared - 1
        held = self.shared
        for i in range(self.used):
            member = self.members + i
            member.large = (member.kind == FREE and held < self.wanted
                            and member.root * fabs(member.w) >= level)
            held += member.large
        value += self.pooled * self.theta()
        value += self.loss.evaluate(self.u, self.fitter.slope, self.fitter.bend)
        self.value, self.noise = value + tilt, ROUNDING * (value + size)

    cdef void price_members(self) noexcept nogil:
        """Sets `bound` as if there were no columns outside the working set."""
        cdef int i, kept = self.loss.kept
        cdef double gain = 0
        if kept:
            # Without a ridge a column allows a bound only where the loss is flat along it.
            for i in range(kept):
                self.fitter.w[i] = self.members[i].w
            self.value -= self.fitter.evaluate(self.u, 0)
            self.fitter.minimize(self.u)
            self.value += self.fitter.evaluate(self.u, 0)
            gain = self.fitter.least_gain()
            for i in range(kept):
                self.members[i].w = self.fitter.w[i]
        self.size = -gain
        self.total = self.loss.intercept(self.fitter.slope, &self.size) + gain
        self.screen.aim(self.fitter.slope, &self.probe, self.work)
        self.round += 1
        memset(self.cost, 0, self.n * sizeof(double))
        for i in range(kept, self.used):
            if self.members[i].kind != OUT:
                self.price(i)
        self.take_cheapest(self.total, self.size, self.loss.unit + EPS * self.k)

    cdef void price(self, int i) noexcept nogil:
        cdef Member* member = self.members + i
        cdef double slope = dot(self.loss.rows, self.column(i), self.fitter.slope)
        slope = fabs(slope + member.linear)
        slope += self.loss.unit * self.screen.length[member.variable] * self.probe.length
        member.pull = 0.5 * slope / member.root
        self.cost[member.variable] = -member.pull * member.pull
        if member.w != 0 or member.kind == IN or member.pull > 0.9 * self.theta() > 0:
            member.needed = self.round
        self.effort += self.loss.rows

    cdef int price_others(self) except -1 nogil:
        """Makes `bound` hold for all columns, and admits those that might move. Returns how many.

        A column that loses its place keeps the cost that `price_members` has just given it.
        """
        cdef int i, j, above, count = 0, most = NEWCOMERS + 2 * self.count, admitted = 0, _halving
        cdef double low = self.theta()**2, high = 0, level
        for j in range(self.n):
            if self.kind[j] != OUT and self.place[j] < 0:
                self.cost[j] = -0.25 * (
                    self.screen.product(j, &self.probe) / sqrt(self.loss.ridge[j]))**2
                self.effort += self.loss.rows
                if -self.cost[j] > low:
                    self.candidates[count], high = j, fmax(high, -self.cost[j])
                    count += 1
        for _halving in range(30 if count > most else 0):
            level, above = 0.5 * (low + high), 0
            for i in range(count):
                above += -self.cost[self.candidates[i]] > level
            if above > most:
                low = level
            elif 2 * above < most:
                high = level
            else:
                low = level
                break
        for i in range(count):
            j = self.candidates[i]
            if -self.cost[j] > low:
                if admitted == most or not self.admit(j, 0):
                    break
                self.price(self.place[j])
                admitted += 1
        self.take_cheapest(self.total, self.size, self.loss.unit + EPS * self.k)
        return admitted

    cdef bint descend(self) noexcept nogil:
        """A step towards the minimum of the losses' quadratic model. False if it gains nothing."""
        cdef double limit = self.value + self.noise, theta = self.theta(), first = 0, change
        cdef int i, sweep, _halving
        cdef Member* member
        self.count = 0
        for i in range(self.used):
            member = self.members + i
            member.origin = member.w
            if member.kind == IN or member.w != 0 or (member.kind == FREE and member.pull > theta):
                member.bend = weighted_square(self.loss.rows, self.fitter.bend, self.column(i))
                self.moving[self.count] = i
                self.count += 1
        for sweep in range(SWEEPS):
            change = self.sweep(sweep > 0)
            first = fmax(first, change)
            if not change > 3e-3 * first:
                break
        for _halving in range(30):
            self.evaluate()
            if self.value <= limit:
                return first > EPS * self.noise
            for i in range(self.used):
                self.members[i].w = 0.5 * (self.members[i].w + self.members[i].origin)
        for i in range(self.used):
            self.members[i].w = self.members[i].origin
        self.evaluate()
        return False

    cdef double sweep(self, bint shrink) noexcept nogil:
        """Minimises the model along each moving column, and with `shrink` lets those at zero rest.

        The order is random, since a fixed one is very slow on columns that are all correlated.
        Returns the sum of the steps' squares, in the model's norm.
        """
        cdef double* slope = self.fitter.slope
        cdef double pull, w, ridge, modest, step, change = 0
        cdef int i, j, place, left = 0, rows = self.loss.rows
        cdef Member* member
        for i in range(self.count):
            j = i + <int>(uniform(&self.seed) * (self.count - i))
            place, self.moving[j] = self.moving[j], self.moving[i]
            member = self.members + place
            ridge = member.root * member.root
            pull = member.bend * member.w - dot(rows, self.column(place), slope) - member.linear
            w = fabs(pull) / (member.bend + 2 * ridge) if member.bend + ridge > 0 else 0
            if member.kind == FREE:
                if member.large:
                    self.shared += 1
                else:
                    self.pooled = fmax(self.pooled - member.root * fabs(member.w), 0)
                modest = ((fabs(pull) - 2 * member.root * self.theta())
                          / (member.bend + 2 * ridge / self.shared))
                member.large = w < modest and self.shared > 1
                w = fmax(fmin(w, modest), 0)
                if member.large:
                    self.shared -= 1
                else:
                    self.pooled += member.root * w
            step = copysign(w, pull) - member.w
            if step != 0:
                if self.loss.weight == NULL:
                    axpy(rows, 2 * step, self.column(place), slope)
                else:
                    add_weighted(rows, step, self.fitter.bend, self.column(place), slope)
                member.w = copysign(w, pull)
                change += (member.bend + 2 * ridge) * step * step
            if w != 0 or step != 0 or member.kind == IN or not shrink:
                self.moving[left] = place
                left += 1
        self.effort += 2.0 * rows * self.count
        self.count = left
        return change
