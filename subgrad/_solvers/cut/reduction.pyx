"""Minimises vertices out of a signed graph, where what is left is again a graph.

A vertex with an edge that outweighs all its others follows the vertex at the far end, and is merged
with it. That covers one and two neighbours. A star of three edges becomes a triangle.
"""

cimport cython
from libc.math cimport copysign, fabs

from subgrad._base.arena cimport Arena
from subgrad._base.support cimport Sum, add, doubles, ints

from subgrad._base import tolerances

cdef double EPS = tolerances.EPS


@cython.final
cdef class Reducer:
    """Edge e has the halves 2e and 2e + 1. Half h is in the list of vertex `ends[h]`.

    An edge that is gone has the coupling 0, and leaves a list when that is next walked. The least
    sum before is the `constants` plus the least sum after, up to `error`.
    """

    cdef Arena arena
    cdef readonly object ends, couplings
    cdef int n
    cdef int* end
    cdef double* J
    cdef int* first
    cdef int* following
    cdef int* degree
    cdef int* changes
    cdef int* waiting           # a ring of the vertices that are to be looked at
    cdef int head, count
    cdef unsigned char* state   # 1 if waiting, 2 if removed
    cdef double work
    cdef Sum total
    cdef readonly double error
    cdef readonly int removed
    cdef int* order             # the removed vertices, each with three neighbours and couplings
    cdef int* neighbours
    cdef double* weights

    def __init__(self, int n, ends, couplings):
        cdef int h, v, m = len(couplings)
        self.arena, self.n = Arena.__new__(Arena), n
        self.ends, self.couplings = ends.copy(), couplings.copy()
        self.end, self.J = ints(self.ends, 2 * m), doubles(self.couplings, m)
        self.first, self.following = self.arena.ints(n), self.arena.ints(2 * m)
        self.degree, self.waiting = self.arena.ints(n), self.arena.ints(n)
        self.changes = self.arena.ints(n)
        self.state = <unsigned char*>self.arena.take(n, 1)
        self.order, self.neighbours = self.arena.ints(n), self.arena.ints(3 * n)
        self.weights = self.arena.doubles(3 * n)
        for v in range(n):
            self.first[v] = -1
            self.wake(v)
        for h in range(2 * m):
            if self.J[h >> 1] != 0:
                self.link(h, self.end[h])

    @property
    def constants(self):
        return self.total.high, self.total.low

    def run(self, check):
        """Removes vertices while any can go."""
        cdef int v
        while self.count:
            check()
            self.work = 0
            with nogil:
                while self.count and self.work < 1e6:
                    v = self.waiting[self.head]
                    self.head, self.count = (self.head + 1) % self.n, self.count - 1
                    self.state[v] = 0
                    self.examine(v)

    def complete(self, signs):
        """Gives each removed vertex its best sign, given those of the others."""
        cdef double* s = doubles(signs, self.n)
        cdef double field
        cdef int i, k
        for i in reversed(range(self.removed)):
            field = 0
            for k in range(3 * i, 3 * i + 3):
                field += self.weights[k] * s[self.neighbours[k]]
            s[self.order[i]] = -1 if field > 0 else 1

    cdef inline void link(self, int h, int v) noexcept nogil:
        self.end[h], self.following[h], self.first[v] = v, self.first[v], h
        self.degree[v] += 1

    cdef inline void wake(self, int v) noexcept nogil:
        # Looking at a vertex walks its list, so one with many edges waits for many changes.
        self.changes[v] += 1
        if self.state[v] == 0 and self.changes[v] >= self.degree[v] // 64:
            self.state[v], self.changes[v] = 1, 0
            self.waiting[(<Py_ssize_t>self.head + self.count) % self.n] = v
            self.count += 1

    cdef inline int alive(self, int* place) noexcept nogil:
        """The first half from this place in a list on whose edge is not gone, or -1."""
        while place[0] >= 0 and self.J[place[0] >> 1] == 0:
            place[0] = self.following[place[0]]
        self.work += 1
        return place[0]

    cdef int edge_between(self, int a, int b) noexcept nogil:
        if self.degree[a] > self.degree[b]:
            a, b = b, a
        cdef int h = self.alive(self.first + a)
        while h >= 0 and self.end[h ^ 1] != b:
            h = self.alive(self.following + h)
        return h >> 1 if h >= 0 else -1

    cdef void drop(self, int e) noexcept nogil:
        self.J[e] = 0
        self.degree[self.end[2 * e]] -= 1
        self.degree[self.end[2 * e + 1]] -= 1

    cdef void move(self, int h, int target, double coupling) noexcept nogil:
        """Takes a half of a removed vertex to `target`, and gives its edge this coupling."""
        cdef int e = self.edge_between(self.end[h ^ 1], target)
        cdef Sum both
        self.wake(self.end[h ^ 1])
        if e < 0 and coupling != 0:
            self.J[h >> 1] = coupling
            self.link(h, target)
            return
        self.drop(h >> 1)
        if e >= 0:
            both = Sum(self.J[e], 0.0)
            add(&both, coupling)
            self.J[e] = both.high
            self.error += fabs(both.low)
            if both.high == 0:
                self.drop(e)

    cdef void examine(self, int v) noexcept nogil:
        cdef int h = self.alive(self.first + v), heaviest = h
        cdef Sum weight = Sum(0.0, 0.0)
        while h >= 0:
            add(&weight, fabs(self.J[h >> 1]))
            if fabs(self.J[h >> 1]) > fabs(self.J[heaviest >> 1]):
                heaviest = h
            h = self.alive(self.following + h)
        if heaviest < 0:
            self.note(v)
            return
        add(&weight, -2 * fabs(self.J[heaviest >> 1]))
        if weight.high + weight.low <= 0:
            self.merge(v, heaviest)
        elif self.degree[v] == 3:
            self.open_star(v)

    cdef int note(self, int v) noexcept nogil:
        """Marks v as removed, and returns the place for its neighbours."""
        self.state[v], self.order[self.removed] = 2, v
        self.removed += 1
        return 3 * (self.removed - 1)

    cdef void merge(self, int v, int heaviest) noexcept nogil:
        cdef int k = self.note(v), u = self.end[heaviest ^ 1], h, after
        cdef double coupling = self.J[heaviest >> 1], side = -copysign(1, coupling)
        self.neighbours[k], self.weights[k] = u, coupling
        add(&self.total, -fabs(coupling))
        self.drop(heaviest >> 1)
        self.wake(u)
        h = self.first[v]
        while h >= 0:
            after = self.following[h]
            if self.J[h >> 1] != 0:
                self.move(h, u, side * self.J[h >> 1])
            h = after

    cdef void open_star(self, int v) noexcept nogil:
        """The least of s_v (a s_1 + b s_2 + c s_3) is a sum over the pairs, if none dominates."""
        cdef int k = self.note(v), i, j, h = self.first[v]
        cdef const double* w = self.weights + k
        cdef int[3] halves
        cdef Sum pair
        for i in range(3):
            halves[i], self.neighbours[k + i] = h, self.end[h ^ 1]
            self.weights[k + i] = self.J[h >> 1]
            add(&self.total, -0.5 * fabs(w[i]))
            h = self.following[h]
        for i in range(3):
            j = (i + 1) % 3
            pair = Sum(fabs(w[i]), 0.0)
            add(&pair, fabs(w[j]))
            add(&pair, -fabs(w[(i + 2) % 3]))
            if pair.low != 0:
                self.error += EPS * fabs(pair.high + pair.low)
            self.move(halves[i], self.neighbours[k + j],
                      (-0.5 if (w[i] > 0) == (w[j] > 0) else 0.5) * (pair.high + pair.low))
