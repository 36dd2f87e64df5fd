"""Walks over a signed graph: its blocks, signs that suit its edges, and a bound from its cycles."""

cimport cython
from libc.math cimport fabs, floor, frexp, ldexp

from subgrad._base.support cimport Sum, add, doubles, flags, ints

import numpy as np


@cython.final
cdef class Forest:
    def __init__(self, int n):
        self.arena, self.n = Arena.__new__(Arena), n
        self.parent, self.odd = self.arena.ints(n), <unsigned char*>self.arena.take(n, 1)
        self.clear()

    cdef void clear(self) noexcept nogil:
        cdef int v
        for v in range(self.n):
            self.parent[v], self.odd[v] = -1, 0
        self.trees = self.n

    cdef int find(self, int v) noexcept nogil:
        cdef int odd = 0
        while self.parent[v] >= 0:
            odd ^= self.odd[v]
            v = self.parent[v]
        return 2 * v + odd

    cdef bint join(self, int a, int b, bint differ) noexcept nogil:
        a, b = self.find(a), self.find(b)
        differ = (a ^ b ^ differ) & 1
        a, b = a >> 1, b >> 1
        if a == b:
            return not differ
        if self.parent[a] > self.parent[b]:
            a, b = b, a
        self.parent[a] += self.parent[b]
        self.parent[b], self.odd[b] = a, differ
        self.trees -= 1
        return True


def signs_along(int n, ends, differ):
    """Signs that differ along just the marked edges. Where edges conflict, the earlier win."""
    cdef Forest forest = Forest(n)
    cdef int e, v, m = len(differ)
    cdef const int* end = ints(ends, 2 * m)
    cdef const unsigned char* marked = flags(differ, m)
    signs = np.empty(n)
    cdef double* s = doubles(signs, n)
    for e in range(m):
        forest.join(end[2 * e], end[2 * e + 1], marked[e])
    for v in range(n):
        s[v] = 1 - 2 * (forest.find(v) & 1)
    return signs


@cython.final
cdef class Adjacency:
    def __init__(self, int n, ends, couplings):
        cdef int h, v, m = len(couplings)
        self.arena, self.arrays, self.n, self.m = Arena.__new__(Arena), (ends, couplings), n, m
        self.end, self.J = ints(ends, 2 * m), doubles(couplings, m)
        self.start = self.arena.ints(n + 2)
        self.edge, self.far = self.arena.ints(2 * m), self.arena.ints(2 * m)
        for h in range(2 * m):
            self.start[self.end[h] + 2] += 1
        for v in range(n):
            self.start[v + 2] += self.start[v + 1]
        for h in range(2 * m):
            v = self.end[h] + 1
            self.edge[self.start[v]], self.far[self.start[v]] = h >> 1, self.end[h ^ 1]
            self.start[v] += 1

    def blocks(self):
        """The number of each edge's biconnected component, by Hopcroft and Tarjan's search."""
        cdef Arena arena = Arena.__new__(Arena)
        cdef int* depth = arena.ints(self.n)    # 0 until a vertex is reached
        cdef int* low = arena.ints(self.n)      # the least depth that its subtree has an edge to
        cdef int* cursor = arena.ints(self.n)
        cdef int* arrival = arena.ints(self.n)  # the edge by which it was reached
        cdef int* stack = arena.ints(self.m)
        cdef int root, v, u, e, top = 0, count = 0
        labels = np.zeros(self.m, np.int32)
        cdef int* label = ints(labels, self.m)
        for root in range(self.n):
            if depth[root]:
                continue
            v = root
            depth[v], low[v], cursor[v], arrival[v] = 1, 1, self.start[v], -1
            while True:
                if cursor[v] < self.start[v + 1]:
                    e, u = self.edge[cursor[v]], self.far[cursor[v]]
                    cursor[v] += 1
                    if e == arrival[v] or depth[u] > depth[v]:
                        continue
                    stack[top], top = e, top + 1
                    if depth[u]:
                        low[v] = min(low[v], depth[u])
                    else:
                        depth[u] = low[u] = depth[v] + 1
                        cursor[u], arrival[u], v = self.start[u], e, u
                elif v == root:
                    break
                else:
                    e = arrival[v]
                    u = self.end[2 * e] + self.end[2 * e + 1] - v
                    if low[v] >= depth[u]:
                        while True:
                            top -= 1
                            label[stack[top]] = count
                            if stack[top] == e:
                                break
                        count += 1
                    low[u], v = min(low[u], low[v]), u
        return labels


@cython.final
cdef class Packing:
    """Shares the weights |J| of the edges out among frustrated cycles, the shortest first.

    No signs suit all edges of such a cycle, so the sum is at least -sum |J| plus twice the shares.
    The shares are whole multiples of a power of 2, so they add up without rounding.
    """

    cdef Arena arena
    cdef Adjacency graph
    cdef double* room           # of each edge
    cdef int* queue
    cdef int* seen              # twice the number of the last search, plus the vertex's side
    cdef int* arrival           # the edge by which that reached the vertex
    cdef int* depth
    cdef int searches, root, reach
    cdef long long found        # cycles, at this reach
    cdef double unit
    cdef double work
    cdef Sum shared

    def __init__(self, Adjacency graph not None):
        cdef int e, exponent
        cdef double largest = 0
        self.arena, self.graph, self.reach = Arena.__new__(Arena), graph, 8
        self.room = self.arena.doubles(graph.m)
        self.queue, self.seen = self.arena.ints(graph.n), self.arena.ints(graph.n)
        self.arrival, self.depth = self.arena.ints(graph.n), self.arena.ints(graph.n)
        for e in range(graph.m):
            largest = max(largest, fabs(graph.J[e]))
        frexp(largest, &exponent)
        self.unit = ldexp(1, max(exponent - 40, -1000))
        for e in range(graph.m):
            self.room[e] = floor(fabs(graph.J[e]) / self.unit)

    def run(self, double work):
        """Goes on for about this many nanoseconds. Returns whether there is more to do."""
        work += self.work
        with nogil:
            while self.work < work and self.reach < 4.0 * self.graph.n and self.searches < 2**29:
                if self.search():
                    self.found += 1
                    continue
                self.root += 1
                # Where short cycles are rare, as in a random graph, the search for them is cut off.
                if self.root == self.graph.n or self.root > 1000 + 16 * self.found:
                    self.root, self.found, self.reach = 0, 0, 3 * self.reach
        return self.work >= work

    @property
    def gain(self):
        """Twice the shares."""
        return 2 * self.unit * (self.shared.high + self.shared.low)

    cdef bint search(self) noexcept nogil:
        """Spreads signs from `root` over up to `reach` vertices, until an edge conflicts."""
        cdef const int* start = self.graph.start
        cdef int head = 0, count = 1, v, u, k, e, mark
        self.searches += 1
        self.queue[0], self.seen[self.root], self.depth[self.root] = self.root, 2 * self.searches, 0
        while head < count:
            v, head = self.queue[head], head + 1
            # A vertex of high degree is passed through only by searches that are long anyway.
            if start[v + 1] - start[v] > 4 * self.reach:
                continue
            self.work += 20 + 5 * (start[v + 1] - start[v])
            for k in range(start[v], start[v + 1]):
                e, u = self.graph.edge[k], self.graph.far[k]
                if self.room[e] == 0:
                    continue
                mark = self.seen[v] ^ (self.graph.J[e] > 0)
                if self.seen[u] == mark ^ 1:
                    self.take(e, self.take(e, 0))
                    return True
                if self.seen[u] != mark:
                    self.seen[u], self.arrival[u], self.depth[u] = mark, e, self.depth[v] + 1
                    if count < self.reach:
                        self.queue[count], count = u, count + 1
        return False

    cdef double take(self, int e, double share) noexcept nogil:
        """Gives a share to the cycle that e closes. Returns the least room that is left on it."""
        cdef const int* end = self.graph.end
        cdef int a = end[2 * e], b = end[2 * e + 1]
        cdef double least = self.room[e]
        add(&self.shared, share)
        self.room[e] -= share
        while a != b:
            if self.depth[a] < self.depth[b]:
                a, b = b, a
            e = self.arrival[a]
            self.room[e] -= share
            least, a = min(least, self.room[e]), end[2 * e] + end[2 * e + 1] - a
        return least
