# distutils: sources = csrc/lattice_walk.c
"""Enumerates the closest vectors to many targets, with no Python between one and the next.

It works in plain double precision on the Cholesky factor R of A'A. A computed distance is then that
of slightly changed data, and is wrong by at most `loss` (|b| + |z| + sum of size_j |y_j|)^2, where
R'z = A'b. A point is proved only if every other one is further by twice that. Ties, and searches
that grow long, are left to the caller.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from subgrad._base.arena cimport Arena
from subgrad._base.support cimport doubles, flags, now
from subgrad._linalg.dense cimport axpy, clip, combine, dot, short_axpy, short_dot
from subgrad._solvers.lattice.walk cimport (
    DONE,
    LEAF,
    Walk,
    allocate_walk,
    nearest,
    run_walk,
    set_limit,
    start_walk,
)

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS
cdef double LARGEST_STEP = 2.0**40      # so that sums of steps stay exact
cdef double FAR = 1e9                   # stands for the distance to a value beyond the box
#: The first radius, in mean distances of the targets before, and its growth if it holds no point.
cdef double FIRST_RADIUS = 1.6, GROWTH = 1.7

cdef enum:
    BLOCK = 64      # targets that are screened at once


cdef struct Order:
    # The factor for one order of the variables, in the form that a walk takes.
    Walk walk
    int* variable       # of each level


cdef class Decoder:
    """For matrices of m rows, and points in a box. A target may take `budget` nodes."""

    cdef Arena arena
    cdef int m, n
    cdef long long budget, patience
    cdef double loss
    cdef double usual       # a running mean of the squared distances
    cdef double reach       # the largest sum of size_j |y_j| in the box
    cdef double spread      # and where |Ry| = 1
    cdef double least_size
    cdef const double* columns
    cdef const double* sizes
    cdef double* lower
    cdef double* upper
    cdef double* gram
    cdef double* inverse
    cdef double* work
    cdef double* slope      # A'b
    cdef double* centre
    cdef double* block      # a row of BLOCK for each entry of a target, and then for each level
    cdef Order shared, own
    cdef readonly long long nodes

    def __init__(self, int m, lower, upper, long long budget):
        cdef int n = len(lower)
        self.arena, self.m, self.n, self.budget = Arena.__new__(Arena), m, n, budget
        self.lower, self.upper = self.arena.doubles(n), self.arena.doubles(n)
        memcpy(self.lower, doubles(lower, n), n * sizeof(double))
        memcpy(self.upper, doubles(upper, n), n * sizeof(double))
        self.gram, self.inverse = self.arena.doubles(n * n), self.arena.doubles(n * n)
        self.work, self.slope = self.arena.doubles(n * n), self.arena.doubles(n)
        self.centre = self.arena.doubles(n)
        self.block = self.arena.doubles((<Py_ssize_t>m + n) * BLOCK)
        allocate_walk(&self.shared.walk, self.arena, n)
        allocate_walk(&self.own.walk, self.arena, n)
        self.shared.variable, self.own.variable = self.arena.ints(n), self.arena.ints(n)
        self.loss = 2 * EPS * (m + 4 * n + 12)
        # About the nodes that take as long as choosing an order for one target.
        self.patience = min(40 + n * n // 2 + n * n * n // 32, budget)

    def solve(self, columns, sizes, targets, double offset_size, points, proved, Py_ssize_t first,
              double seconds):
        """Goes through the targets from `first` on for about `seconds`, and returns the next.

        `columns` holds the transpose of one matrix, or of one for each target. `sizes` bounds the
        length of the terms that each column was summed from, and `offset_size` that of those taken
        off a target. A point is written wherever one is found, and `proved` says if it is the best;
        it must start as False.
        """
        cdef Py_ssize_t count = len(targets), stack = len(columns), t = first, which
        cdef int m = self.m, n = self.n
        if stack != 1 and stack != count:
            raise ValueError("there must be one matrix, or one for each target")
        cdef const double* matrices = doubles(columns, stack * n * m)
        cdef const double* lengths = doubles(sizes, stack * n)
        cdef const double* b = doubles(targets, count * m)
        cdef double* x = doubles(points, count * n)
        cdef unsigned char* done = flags(proved, count)
        cdef double end = now() + seconds
        cdef long long next_look = self.nodes
        cdef bint ready = False
        with nogil:
            while t < count:
                if stack > 1 or t == first:
                    which = t if stack > 1 else 0
                    self.columns, self.sizes = matrices + which * n * m, lengths + which * n
                    ready = self.prepare()
                    next_look -= self.patience
                if ready and stack == 1 and t % BLOCK == 0 and t + BLOCK <= count:
                    self.screen(b + t * m, offset_size, x + t * n, done + t)
                if ready and not done[t]:
                    done[t] = self.decode(b + t * m, offset_size, x + t * n)
                t += 1
                next_look -= m
                if self.nodes >= next_look:
                    next_look = self.nodes + 20000
                    if now() > end:
                        break
        return t

    cdef bint prepare(self) noexcept nogil:
        """Sets up the order that all targets try first. False if A'A is not clearly definite."""
        cdef int i, j, k, m = self.m, n = self.n
        cdef double* inverse = self.inverse
        cdef double* row
        cdef double pivot, factor
        self.reach, self.least_size = 0, INFINITY
        for i in range(n):
            for j in range(i + 1):
                self.gram[i * n + j] = dot(m, self.columns + i * m, self.columns + j * m)
                self.gram[j * n + i] = self.gram[i * n + j]
            self.reach += self.sizes[i] * max(-self.lower[i], self.upper[i])
            self.least_size = min(self.least_size, self.sizes[i])
        memcpy(inverse, self.gram, n * n * sizeof(double))
        for k in range(n):  # Gauss-Jordan elimination
            row = inverse + k * n
            if not 1e-9 * self.sizes[k] * self.sizes[k] + 1e-200 < row[k] < 1e200:
                return False
            pivot, row[k] = 1 / row[k], 1
            for j in range(n):
                row[j] *= pivot
            for i in range(n):
                if i != k:
                    factor, inverse[i * n + k] = inverse[i * n + k], 0
                    axpy(n, -factor, row, inverse + i * n)
        # |y_j| is at most the root of the inverse's diagonal where |Ry| = 1. Twice that allows for
        # the inverse's own error, which is small wherever the spread is used.
        self.spread = 0
        for k in range(n):
            self.spread += 2 * self.sizes[k] * sqrt(inverse[k * n + k])
        if not self.loss * self.spread ** 2 < 1e-3:
            self.spread = INFINITY
        self.choose(&self.shared, False)
        return self.factorise(&self.shared)

    cdef void choose(self, Order* order, bint aimed) noexcept nogil:
        """Gives each level, from the top, the variable that is then the least in doubt.

        Without a target that is the one with the least variance, as in V-BLAST. If `aimed`, it is
        the one whose second-best value costs most, given the values above (Su and Wassell's rule).
        """
        cdef int i, j, k, best, n = self.n
        cdef int* variable = order.variable
        cdef double* left = self.work   # the inverse of the block of the levels up to k
        cdef double* centre = self.centre
        cdef double score, most, value, gap
        memcpy(left, self.inverse, n * n * sizeof(double))
        for j in range(n):
            variable[j] = j
            centre[j] = short_dot(n, left + j * n, self.slope) if aimed else 0
        for k in range(n - 1, 0, -1):
            best, most = k, 0
            for i in range(k + 1):
                gap = self.second_gap(variable[i], centre[i]) if aimed else 1
                score = gap * gap / left[i * n + i]
                if score > most:
                    best, most = i, score
            variable[best], variable[k] = variable[k], variable[best]
            centre[best], centre[k] = centre[k], centre[best]
            for i in range(k + 1):
                left[best * n + i], left[k * n + i] = left[k * n + i], left[best * n + i]
            for i in range(k + 1):
                left[i * n + best], left[i * n + k] = left[i * n + k], left[i * n + best]
            j, score = variable[k], 1 / left[k * n + k]
            value = clip(nearest(centre[k]), self.lower[j], self.upper[j])
            short_axpy(k, (value - centre[k]) * score, left + k * n, centre)
            for i in range(k):
                axpy(k, -left[k * n + i] * score, left + k * n, left + i * n)

    cdef inline double second_gap(self, int j, double centre) noexcept nogil:
        """The distance from the centre to the second-nearest value of variable j."""
        if self.lower[j] == self.upper[j]:
            return INFINITY
        if centre < self.lower[j]:
            return 1 + self.lower[j] - centre
        if centre > self.upper[j]:
            return 1 + centre - self.upper[j]
        return 1 - fabs(centre - nearest(centre))

    cdef bint factorise(self, Order* order) noexcept nogil:
        cdef int i, j, k, n = self.n
        cdef Walk* walk = &order.walk
        cdef double* row
        cdef double pivot
        for k in range(n):
            j, row = order.variable[k], walk.mu + k * n
            for i in range(k, n):
                row[i] = self.gram[j * n + order.variable[i]]
            for i in range(k):
                axpy(n - k, -walk.mu[i * n + k] * walk.weight[i], walk.mu + i * n + k, row + k)
            if not 1e-10 * self.gram[j * n + j] < row[k]:
                return False
            walk.weight[k], pivot = row[k], 1 / row[k]
            for i in range(k + 1, n):
                row[i] *= pivot
            walk.lower[k], walk.upper[k] = self.lower[j], self.upper[j]
        return True

    cdef void screen(self, const double* b, double offset_size, double* x,
                     unsigned char* proved) noexcept nogil:
        """Rounds a block of targets level by level, with one target in each lane of a vector.

        The rounded point is proved if, at every level, the second-nearest value alone takes a node
        further. With little noise that settles most targets.
        """
        cdef Walk* walk = &self.shared.walk
        cdef int i, j, k, m = self.m, n = self.n
        cdef double* levels = self.block + <size_t>m * BLOCK
        cdef double* row
        cdef double[BLOCK] length, square, distance, second
        cdef double weight, inverse, low, high, y, gap, other, term, error
        for j in range(BLOCK):
            length[j], square[j], distance[j], second[j] = 0, 0, 0, INFINITY
        for i in range(m):
            row = self.block + <size_t>i * BLOCK
            for j in range(BLOCK):
                row[j] = b[<size_t>j * m + i]
                length[j] += row[j] * row[j]
        memset(levels, 0, n * BLOCK * sizeof(double))
        for k in range(n):
            row, inverse = levels + k * BLOCK, 1 / walk.weight[k]
            combine(m, BLOCK, BLOCK, self.columns + self.shared.variable[k] * m, self.block, row)
            for i in range(k):
                self.centre[i] = -walk.mu[i * n + k] * walk.weight[i]
            combine(k, BLOCK, BLOCK, self.centre, levels, row)
            for j in range(BLOCK):
                square[j] += row[j] * row[j] * inverse
                row[j] *= inverse
        for k in range(n - 1, -1, -1):
            row, weight = levels + k * BLOCK, walk.weight[k]
            low, high = walk.lower[k], walk.upper[k]
            for i in range(k + 1, n):
                self.centre[i] = -walk.mu[k * n + i]
            combine(n - k - 1, BLOCK, BLOCK, self.centre + k + 1, row + BLOCK, row)
            for j in range(BLOCK):
                y = min(max(nearest(row[j]), low), high)
                gap = row[j] - y
                other = min(1 + gap + (y == low) * FAR, 1 - gap + (y == high) * FAR)
                second[j] = min(second[j], distance[j] + weight * other * other)
                distance[j] += weight * gap * gap
                row[j] = y
        for j in range(BLOCK):
            term = min(self.reach, self.spread * (sqrt(square[j]) + sqrt(distance[j])))
            error = 2 * self.loss * (sqrt(length[j]) + offset_size + sqrt(square[j]) + term) ** 2
            if second[j] > distance[j] + error and term < LARGEST_STEP * self.least_size:
                proved[j] = True
                self.usual += (distance[j] - self.usual) * (0.1 if self.usual > 0 else 1)
                for k in range(n):
                    x[j * n + self.shared.variable[k]] = levels[k * BLOCK + j]

    cdef bint decode(self, const double* b, double offset_size, double* x) noexcept nogil:
        cdef int j, m = self.m, outcome
        cdef double length = sqrt(short_dot(m, b, b)) + offset_size
        cdef double radius = FIRST_RADIUS * self.usual if self.usual > 0 else INFINITY
        for j in range(self.n):
            self.slope[j] = (dot(m, self.columns + j * m, b) if m > 16
                             else short_dot(m, self.columns + j * m, b))
        outcome = self.search(&self.shared, length, &radius, self.patience, x)
        if outcome < 0:
            self.choose(&self.own, True)
            outcome = self.factorise(&self.own) and self.search(&self.own, length, &radius,
                                                                self.budget, x)
        if outcome > 0:
            self.usual += (radius - self.usual) * (0.1 if self.usual > 0 else 1)
        return outcome > 0

    cdef int search(self, Order* order, double length, double* radius, long long budget,
                    double* x) noexcept nogil:
        """1 if the point left in x is proved, 0 if rounding prevents that, and -1 at the budget.

        `radius` is a guess of the least squared distance, and becomes that of the point.
        """
        cdef Walk* walk = &order.walk
        cdef int k, event, n = self.n
        cdef double* origin = walk.origin
        cdef double square = 0, best = INFINITY, second = INFINITY, error = 0, limit = radius[0]
        cdef double term
        for k in range(n):
            origin[k] = self.slope[order.variable[k]]
        for k in range(n):
            term = origin[k]
            short_axpy(n - k - 1, -term, walk.mu + k * n + k + 1, origin + k + 1)
            origin[k] = term / walk.weight[k]
            square += term * origin[k]
            if not fabs(origin[k]) < LARGEST_STEP:
                return 0
        square = sqrt(square)

        walk.nodes = 0
        while best == INFINITY:
            start_walk(walk)
            set_limit(walk, limit)
            while True:
                event = run_walk(walk, budget)
                if event != LEAF:
                    break
                second = min(second, max(best, walk.distance))
                if walk.distance < best:
                    best = walk.distance
                    term = min(self.reach, self.spread * (square + sqrt(best)))
                    error = 2 * self.loss * (length + square + term) ** 2
                    if not (error < INFINITY and term < LARGEST_STEP * self.least_size):
                        return 0
                    if best + error > limit:
                        # The part of the search that is done has dropped what may be a tie.
                        limit, best, second = 2 * (best + error), INFINITY, INFINITY
                        start_walk(walk)
                        set_limit(walk, limit)
                        continue
                    for k in range(n):
                        x[order.variable[k]] = walk.y[k]
                    set_limit(walk, best + error)
            if event != DONE or limit == INFINITY:
                break
            limit = max(GROWTH * limit, 0.02 * walk.weight[n - 1])
            walk.nodes += 1
        self.nodes += walk.nodes
        radius[0] = limit if best == INFINITY else best if event == DONE else best + 2 * error
        return second > best + error if event == DONE else -1
