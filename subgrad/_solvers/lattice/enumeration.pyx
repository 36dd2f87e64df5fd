# distutils: sources = csrc/lattice_walk.c
"""The bounder of the lattice route. Its boxes are in the coordinates y of a `Frame`."""

from libc.math cimport fabs, isinf
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles
from subgrad._search.search cimport Bounder, Worker
from subgrad._solvers.lattice.products cimport kernels
from subgrad._solvers.lattice.sieve cimport Sieve
from subgrad._solvers.lattice.walk cimport (
    DONE,
    LEAF,
    PAUSE,
    SUBTREE,
    Walk,
    allocate_walk,
    run_walk,
    set_limit,
    start_walk,
)
from subgrad.model.compiled cimport Model

from subgrad._base import tolerances

cdef double LARGEST_INTEGER = tolerances.LARGEST_INTEGER

cdef enum:
    SIEVE_SIZE = 22         # with fewer levels the sieve does not repay its buffers
    SIEVE_AFTER = 1 << 12   # nor in a search with fewer nodes
    FIRST_STRETCH = 256     # nodes of a box that the walk visits alone
    STRETCH = 1 << 14       # nodes of the walk between two looks at the clock
    SIEVE_STRETCH = 1 << 20


cdef class LatticeBounder(Bounder):
    cdef object frame           # keeps the borrowed arrays alive
    cdef Walk walk
    cdef Sieve sieve            # or None
    cdef double* handover
    cdef long long walked
    cdef double base, scale     # the objective is at least base + scale * distance
    cdef const double* point
    cdef const double* vectors
    cdef const double* null_step    # a step that changes nothing, or NULL
    cdef double* x
    cdef double* x_low

    def __init__(self, Model model not None, frame):
        cdef Py_ssize_t n = len(frame.target), j, k
        cdef const double* factor = doubles(frame.factor, n * n)
        cdef const double* target = doubles(frame.target, n)
        cdef double pivot
        self.model, self.size, self.frame = model, n, frame
        self.base, self.scale = frame.base, frame.scale
        self.point = doubles(frame.point, model.n)
        self.vectors = doubles(frame.vectors, n * model.n)
        self.null_step = NULL if frame.null_step is None else doubles(frame.null_step, model.n)
        self.x, self.x_low = self.arena.doubles(model.n), self.arena.doubles(model.n)
        allocate_walk(&self.walk, self.arena, n)
        for k in range(n):
            pivot = factor[k * n + k]
            self.walk.weight[k], self.walk.origin[k] = pivot * pivot, target[k] / pivot
            for j in range(k + 1, n):
                self.walk.mu[k * n + j] = factor[j * n + k] / pivot
        if frame.stiffness is not None:
            self.walk.stiffness = doubles(frame.stiffness, n)
            self.walk.pull = doubles(frame.pull, n)

    cdef int add_sieve(self) except -1:
        """Creates the sieve. Its buffers are large, so only a long search gets one."""
        cdef Sieve sieve = Sieve.__new__(Sieve)
        sieve.attach(&self.walk, doubles(self.frame.reach, self.size), self.frame.distance**0.5)
        self.handover, self.sieve = self.arena.doubles(self.size), sieve
        return 0

    cdef int expand(self, double* node, Worker worker) except -1 nogil:
        cdef Walk* walk = &self.walk
        cdef int event
        memcpy(walk.lower, node + 1, self.size * sizeof(double))
        memcpy(walk.upper, node + 1 + self.size, self.size * sizeof(double))
        start_walk(walk)
        walk.handover = NULL
        event = self.advance(worker, FIRST_STRETCH)
        while event != DONE and not worker.expired():
            if self.sieve is None and self.walked >= SIEVE_AFTER and self.suits_sieve():
                with gil:
                    self.add_sieve()
            if not self.can_sift(worker):
                walk.handover = NULL
                event = self.advance(worker, SIEVE_AFTER)
                continue
            self.sieve.clear()
            walk.handover = self.handover
            event = self.advance(worker, STRETCH)
            self.sieve.drain(worker)
            worker.nodes += self.sieve.state.nodes
            self.sieve.state.nodes = 0
            if self.any_reached():
                # Points shrink the radius, so the subtrees that may hold one come first.
                self.hand_back(node, worker)
                return self.push_reached(node, worker)
        return self.hand_back(node, worker)

    cdef inline bint suits_sieve(self) noexcept nogil:
        return self.size >= SIEVE_SIZE and self.walk.stiffness == NULL

    cdef inline double radius(self, Worker worker) noexcept nogil:
        return (worker.cutoff() - self.base) / self.scale

    cdef int advance(self, Worker worker, long long nodes) except -1 nogil:
        """Walks on for a stretch. Returns the last event."""
        cdef Walk* walk = &self.walk
        cdef int event = LEAF
        nodes = min(nodes, max(worker.node_stop - worker.nodes, 1))
        walk.nodes = 0
        while True:
            if event == LEAF:
                set_limit(walk, self.radius(worker))
            event = run_walk(walk, nodes)
            if event == LEAF:
                self.offer(worker)
                if worker.expired():
                    break
            elif (event != SUBTREE or self.sieve.take(worker)
                  or self.sieve.state.nodes >= SIEVE_STRETCH):
                break
        worker.nodes += walk.nodes
        self.walked += walk.nodes
        return DONE if event == DONE else PAUSE

    cdef bint can_sift(self, Worker worker) noexcept nogil:
        """Whether the sieve can be used now. If so, says which nodes it takes."""
        cdef Walk* walk = &self.walk
        cdef int k
        cdef bint free = True
        if (self.sieve is None or worker.node_stop - worker.nodes < 16 * SIEVE_STRETCH
                or not self.sieve.prepare(self.radius(worker))):
            return False
        for k in range(self.size):
            # The sieve ignores bounds, so it gets only subtrees whose levels are unbounded. A fixed
            # level is excluded, or a subtree that it returned would be handed over again.
            self.handover[k] = self.sieve.small[k] if free and walk.lower[k] < walk.upper[k] else 0
            free = free and isinf(walk.lower[k]) and isinf(walk.upper[k])
        return True

    cdef int offer(self, Worker worker) except -1 nogil:
        cdef int j, k, _copy, n = self.model.n
        cdef double value, bound = self.base + self.scale * self.walk.distance
        memcpy(self.x, self.point, n * sizeof(double))
        memset(self.x_low, 0, n * sizeof(double))
        for k in range(self.size):
            if self.walk.y[k] != 0:
                kernels().accumulate(
                    n, self.walk.y[k], self.vectors + <Py_ssize_t>k * n, self.x, self.x_low
                )
        for j in range(n):
            self.x[j] += self.x_low[j]
            if self.model.integer[j] and not fabs(self.x[j]) <= LARGEST_INTEGER:
                return worker.abandon(bound, "the search reached integers too large for a double")
        if not self.model.feasible(self.x):
            return 0
        self.model.objective.evaluate(self.x, &value, NULL)
        worker.pool.insert(self.x, &value)
        if not self.model.pure and value - bound > max(
            worker.pool.slack, max(worker.pool.gap, 2.0**-50) * fabs(value)
        ):
            worker.abandon(bound, "rounding hides the best values of the continuous variables")
        for _copy in range(worker.pool.k - 1 if self.null_step != NULL else 0):
            if not bound < worker.cutoff():
                break
            for j in range(n):
                self.x[j] += self.null_step[j]
            if not self.model.in_box(self.x):
                return worker.abandon(bound, "the ties need integers too large for a double")
            worker.poll()
            worker.offer(self.x)
        return 0

    cdef double* push(self, const double* node, Worker worker, const double* y, int level,
                      double distance) except NULL nogil:
        """Pushes the part of `node` that agrees with y from `level` up."""
        cdef double* child = worker.push(node)
        child[0] = max(node[0], self.base + self.scale * distance)
        memcpy(child + 1 + level, y + level, (self.size - level) * sizeof(double))
        memcpy(child + 1 + self.size + level, y + level, (self.size - level) * sizeof(double))
        return child

    cdef int hand_back(self, const double* node, Worker worker) except -1 nogil:
        """Pushes what the walk has left on either side of its path, in the walk's order."""
        cdef Walk* walk = &self.walk
        cdef double radius = self.radius(worker), value, distance
        cdef int k, turn
        cdef bint up
        for k in range(self.size - 1, walk.level - 1, -1):
            for turn in range(2):
                up = (walk.above[k] - walk.centre[k] > walk.centre[k] - walk.below[k]) != turn
                value = walk.above[k] if up else walk.below[k]
                distance = walk.base[k] + walk.slope[k] * (value - walk.centre[k]) ** 2
                if distance < radius:
                    self.push(node, worker, walk.y, k + 1, distance)[
                        1 + k + (0 if up else self.size)
                    ] = value
        return 0

    cdef bint any_reached(self) noexcept nogil:
        cdef int i
        for i in range(self.sieve.count):
            if self.sieve.state.reached[i]:
                return True
        return False

    cdef int push_reached(self, const double* node, Worker worker) except -1 nogil:
        cdef int i
        for i in range(self.sieve.count - 1, -1, -1):
            if self.sieve.state.reached[i]:
                self.push(node, worker, self.sieve.paths + i * self.size, self.sieve.levels[i],
                          self.sieve.distances[i])
        return 0
