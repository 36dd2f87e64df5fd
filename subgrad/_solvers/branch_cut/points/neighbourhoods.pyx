"""Chooses neighbourhoods, and adapts their size."""

from libc.math cimport ceil, fabs, floor
from libc.string cimport memcpy

from subgrad._linalg.dense cimport clip, uniform
from subgrad._lp.lists cimport end
from subgrad._solvers.branch_cut.terms cimport Role, Term


cdef inline bint is_free(Neighbourhoods self, int j) noexcept nogil:
    """Whether a column is an integer of the problem that the root has left open."""
    return (self.relaxation.role[j] & Role.INTEGER and self.relaxation.origin[j] >= 0
            and self.relaxation.domain.root_lower[j] < self.relaxation.domain.root_upper[j])


cdef inline void fix(Neighbourhoods self, int j, double value) noexcept nogil:
    if self.lower[j] <= value <= self.upper[j]:
        self.lower[j] = self.upper[j] = value


cdef void fix_agreeing(Neighbourhoods self, int free) noexcept nogil:
    """Random ones are added or left out, to reach the share."""
    cdef const double* z = self.relaxation.z
    cdef double value, agreeing = 0, wanted = self.fixing[AGREEING] * free
    cdef int j, turn
    for turn in range(2):
        for j in range(self.relaxation.n):
            if is_free(self, j):
                value = self.best[self.relaxation.origin[j]]
                if turn == 0:
                    agreeing += fabs(z[j] - value) < 0.1
                elif uniform(&self.random) < (wanted / agreeing if fabs(z[j] - value) < 0.1
                                              else (wanted - agreeing) / (free - agreeing)):
                    fix(self, j, value)


cdef inline int visit(Neighbourhoods self, int j, int* count, int first) noexcept nogil:
    """Puts a column in the queue. Returns 1 if that frees an integer."""
    cdef bint new = self.seen[j] < first
    if self.seen[j] == self.stamp:
        return 0
    self.seen[j], self.queue[count[0]] = self.stamp, j
    count[0] += 1
    return new and is_free(self, j)


cdef int spread(Neighbourhoods self, int seed, int wanted, int first) noexcept nogil:
    """Marks the columns around a seed, breadth first, until so many integers are among them."""
    cdef const int* start = self.relaxation.domain.rows.start
    cdef const Term* term
    cdef int i, j, k, p, count = 0, head = 0, longest = 20 + self.relaxation.n // 10, freed
    cdef Py_ssize_t q
    self.stamp += 1
    freed = visit(self, seed, &count, first)
    while head < count and freed < wanted:
        j, head = self.queue[head], head + 1
        for q in range(self.relaxation.domain.columns.span[j].start,
                       end(&self.relaxation.domain.columns, j)):
            i = self.relaxation.domain.columns.index[q]
            if i >= self.relaxation.domain.m:
                term = self.relaxation.terms.term + i - self.relaxation.domain.m
                for k in range(term.count + 1):
                    if term.slot[k].column >= 0:
                        freed += visit(self, term.slot[k].column, &count, first)
            elif i < self.relaxation.form_rows and start[i + 1] - start[i] <= longest:
                for p in range(start[i], start[i + 1]):
                    freed += visit(self, self.relaxation.domain.rows.column[p], &count, first)
    self.relaxation.domain.work += 50 * count
    return freed


cdef void free_connected(Neighbourhoods self, int free) noexcept nogil:
    cdef int j, _turn, first = self.stamp + 1, seeds = 1 + <int>(4 * uniform(&self.random))
    cdef int wanted = <int>ceil((1 - self.fixing[CONNECTED]) * free), freed = 0
    for _turn in range(50):
        j = <int>(uniform(&self.random) * self.relaxation.n)
        freed += spread(self, j, min(wanted // seeds + 1, wanted - freed), first)
        if freed >= wanted:
            break
    for j in range(self.relaxation.n):
        if is_free(self, j) and self.seen[j] < first:
            fix(self, j, self.best[self.relaxation.origin[j]])


cdef class Neighbourhoods:
    def __init__(self, LinearRelaxation relaxation not None, int seed):
        cdef int n = relaxation.n
        self.arena, self.relaxation, self.random = Arena.__new__(Arena), relaxation, seed
        self.lower, self.upper = self.arena.doubles(n), self.arena.doubles(n)
        self.queue, self.seen = self.arena.ints(n), self.arena.ints(n)
        self.best = self.arena.doubles(relaxation.model.n)
        self.fixing[AGREEING] = self.fixing[CONNECTED] = 0.65

    cdef void plan(self) noexcept nogil:
        cdef const double* z = self.relaxation.z
        cdef int j, free = 0, n = self.relaxation.n
        cdef double agreeing = (self.wins[AGREEING] + 1) / (self.calls[AGREEING] + 1)
        cdef double connected = (self.wins[CONNECTED] + 1) / (self.calls[CONNECTED] + 2)
        memcpy(self.lower, self.relaxation.domain.root_lower, n * sizeof(double))
        memcpy(self.upper, self.relaxation.domain.root_upper, n * sizeof(double))
        for j in range(n):
            free += is_free(self, j)
        if not self.relaxation.pool.copy_best(self.best):
            self.kind = ROUNDED
            for j in range(n):
                if is_free(self, j):
                    self.lower[j] = max(floor(z[j] + 0.01), self.lower[j])
                    self.upper[j] = max(min(ceil(z[j] - 0.01), self.upper[j]), self.lower[j])
        elif uniform(&self.random) * (agreeing + connected) < agreeing:
            self.kind = AGREEING
            fix_agreeing(self, free)
        else:
            self.kind = CONNECTED
            free_connected(self, free)

    cdef void learn(self, bint won, bint ended) noexcept nogil:
        cdef double free = 1 - self.fixing[self.kind]
        self.wins[self.kind] += won
        self.calls[self.kind] += 1
        if not won:
            self.fixing[self.kind] = 1 - clip(free * (1.1 if ended else 0.7), 0.02, 0.8)
