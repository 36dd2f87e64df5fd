"""Barahona and Mahjoub's separation of odd cycles, by shortest paths in two copies of a graph."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memset

# Each edge is taken to be longer by a toll, which leads to short cycles and so to sparse rows. A
# walk may be too long by the tolls of this many edges, and is then judged by its true length.
cdef double TOLLS = 15
# The least violation of a cut.
cdef double VIOLATION = 0.01


@cython.final
cdef class CycleFinder:
    def __init__(self, Adjacency graph not None):
        cdef int n = graph.n
        self.arena, self.graph = Arena.__new__(Arena), graph
        self.length = <float*>self.arena.take(4 * graph.m, sizeof(float))
        self.distance = <float*>self.arena.take(2 * n, sizeof(float))
        self.seen, self.before = self.arena.ints(2 * n), self.arena.ints(2 * n)
        self.arrival, self.position = self.arena.ints(2 * n), self.arena.ints(n)
        self.heap = <Reached*>self.arena.take(8 * graph.m + 2, sizeof(Reached))
        self.cleared = <unsigned char*>self.arena.take(n, 1)
        self.walk, self.edges = self.arena.ints(4 * n + 2), self.arena.ints(4 * n + 2)
        self.entries = self.arena.doubles(4 * n + 2)
        self.slots = 1 << (4 * n).bit_length()
        self.keys = <unsigned long long*>self.arena.take(self.slots, 8)

    cdef int separate(self, LinearProgram program, double toll, double work) except -1 nogil:
        cdef int k, n = self.graph.n, found = 0
        cdef double z
        for k in range(2 * self.graph.m):
            z = program.z[self.graph.edge[k]]
            self.length[2 * k], self.length[2 * k + 1] = z + toll, 1 - z + toll
        self.toll = toll
        memset(self.cleared, 0, n)
        memset(self.seen, 0, 2 * n * sizeof(int))
        memset(self.keys, 0, self.slots * 8)
        self.searches, work = 0, work + self.work
        for _ in range(n):
            self.source = (self.source + 1) % n
            found += self.search(self.source, program)
            if self.work > work and found:
                break
        return found

    cdef inline void push(self, float distance, int state) noexcept nogil:
        cdef int k = self.count
        self.count += 1
        while k and self.heap[(k - 1) >> 1].distance > distance:
            self.heap[k], k = self.heap[(k - 1) >> 1], (k - 1) >> 1
        self.heap[k] = Reached(distance, state)

    cdef inline Reached pop(self) noexcept nogil:
        cdef Reached first = self.heap[0], last
        cdef int k = 0, child = 1
        self.count -= 1
        last = self.heap[self.count]
        while child < self.count:
            child += self.heap[child + 1].distance < self.heap[child].distance
            if self.heap[child].distance >= last.distance:
                break
            self.heap[k], k, child = self.heap[child], child, 2 * child + 1
        self.heap[k] = last
        return first

    cdef int search(self, int source, LinearProgram program) except -1 nogil:
        """Two paths that reach a vertex with unlike parities make an odd walk. Returns 1 at a cut.

        Each is at most half of the walk, so the search ends at half the shortest one.
        """
        cdef const int* start = self.graph.start
        cdef const int* far = self.graph.far
        cdef float* distance = self.distance
        cdef int* seen = self.seen
        cdef float shortest = 1 + TOLLS * self.toll - 2 * VIOLATION, new
        cdef int k, odd, state, mark = self.searches + 1, first = -1, edge = 0, second = 0
        cdef Reached here
        self.searches, self.count = mark, 0
        seen[2 * source], distance[2 * source], self.before[2 * source] = mark, 0, -1
        self.push(0, 2 * source)
        while self.count:
            here = self.pop()
            if 2 * here.distance >= shortest:
                break
            if here.distance > distance[here.state]:
                continue
            for k in range(start[here.state >> 1], start[(here.state >> 1) + 1]):
                if self.cleared[far[k]]:
                    continue
                odd = self.length[2 * k + 1] < self.length[2 * k]
                for _ in range(2):
                    new, state = here.distance + self.length[2 * k + odd], 2 * far[k]
                    state, odd = state + (here.state & 1 ^ odd), not odd
                    if new >= shortest:
                        break
                    if seen[state ^ 1] == mark and new + distance[state ^ 1] < shortest:
                        if self.arrival[here.state] != self.graph.edge[k] or here.distance == 0:
                            shortest, first = new + distance[state ^ 1], here.state
                            edge, second = self.graph.edge[k], state ^ 1
                    if 2 * new < shortest and (seen[state] != mark or new < distance[state]):
                        seen[state], distance[state] = mark, new
                        self.before[state], self.arrival[state] = here.state, self.graph.edge[k]
                        self.push(new, state)
            self.work += 40 + 8 * (start[(here.state >> 1) + 1] - start[here.state >> 1])
        if first < 0:
            self.cleared[source] = True
            return 0
        return self.close(first, edge, second, program)

    cdef int close(self, int state, int edge, int other, LinearProgram program) except -1 nogil:
        """Cuts an odd cycle out of the walk that goes to `state`, on by `edge`, and back."""
        cdef int* walk = self.walk
        cdef int* edges = self.edges
        cdef int count = 0, k, s = state, top = 0, first = 0, odd, size = 0
        cdef unsigned long long key = 0, own
        cdef double activity = 0
        while s >= 0:
            count, s = count + 1, self.before[s]
        # Edge k leads to state k. On the way back the parities are the opposite of those found.
        for k in range(count - 1, -1, -1):
            walk[k], edges[k], state = state, self.arrival[state], self.before[state]
        while other >= 0:
            walk[count], edges[count], count = other ^ 1, edge, count + 1
            edge, other = self.arrival[other], self.before[other]
        for k in range(count):
            s, first = walk[k], self.position[walk[k] >> 1] - 1
            if 0 <= first < top and walk[first] == s:
                top = first + 1     # an even loop is left out
                continue
            walk[top], edges[top] = s, edges[k]
            if 0 <= first < top and walk[first] == s ^ 1:
                break
            top = self.position[s >> 1] = top + 1
        else:
            return 0
        count, edges = top - first, edges + first + 1
        for k in range(count):
            odd = (walk[first + k] ^ walk[first + k + 1]) & 1
            self.entries[k], size = 2 * odd - 1, size + odd
            activity += self.entries[k] * program.z[edges[k]]
            own = (2 * edges[k] + odd + 1) * 0x9E3779B97F4A7C15ULL
            key += (own ^ own >> 29) * 0xBF58476D1CE4E5B9ULL
        if count < 3 or size % 2 == 0 or activity < size - 1 + VIOLATION:
            return 0
        k, key = key >> 40 & (self.slots - 1), key | 1
        while self.keys[k]:
            if self.keys[k] == key:
                return 0
            k = (k + 1) & (self.slots - 1)
        self.keys[k] = key
        program.add(count, edges, self.entries, -INFINITY, size - 1, 0)
        return 1
