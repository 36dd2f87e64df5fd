"""Saved bases, from which the nodes of a search start."""

from libc.stdlib cimport free
from libc.string cimport memcpy

from subgrad._base.support cimport doubles
from subgrad._lp.lists cimport resized

import numpy as np

# The ring grows up to this many bytes, or to this many states if that is more.
cdef long long LARGEST = 2**26, FEWEST = 8


cdef struct Head:
    double lower, upper
    float state
    int count, age, flags


cdef inline long long aligned(long long size) noexcept nogil:
    return (size + 7) & ~7


cdef inline float state_of(LinearProgram program, int v) noexcept nogil:
    """The weight of a basic variable; else 0 at its lower bound, and -1 at its upper."""
    if program.basis.row_of[v] >= 0:
        return min(max(program.weight[v], 1e-4), 1e30)
    return -1 if program.x[v] == program.upper[v] else 0


cdef inline void set_state(LinearProgram program, int v, float state) noexcept nogil:
    # The simplex moves a nonbasic variable to the nearer bound.
    program.basis.row_of[v] = 0 if state > 0 else -1
    program.x[v] = 0 if state > 0 else 1e300 if state < 0 else -1e300
    program.weight[v] = state if state > 0 else 1


cdef inline bint is_saved(LinearProgram program, int i, int age) noexcept nogil:
    return program.age[i] <= age or program.basis.row_of[program.n + i] < 0


cdef class Bases:
    def __init__(self, LinearProgram program not None):
        self.program = program

    def __dealloc__(self):
        free(self.ring)

    cdef long long save(self, int age) except -1 nogil:
        cdef int i, v, p, count, rows = 0, fixed = self.program.n + self.program.base
        cdef const int* start = self.program.rows.start
        cdef long long size = 8 + aligned(4 * fixed), ticket
        cdef char* out
        for i in range(self.program.base, self.program.m):
            if is_saved(self.program, i, age):
                size += sizeof(Head) + aligned(12 * (start[i + 1] - start[i]))
                rows += 1
        if self.size < FEWEST * size or (self.size < LARGEST and self.written + size > self.size):
            # Once the ring has wrapped, its tickets depend on its size, and have to expire.
            ticket = max(2 * self.size, FEWEST * size)
            self.ring = <char*>resized(self.ring, ticket)
            self.written += ticket if self.written > self.size else 0
            self.size = ticket
        if self.written % self.size + size > self.size:
            self.written += self.size - self.written % self.size
        ticket, out = self.written, self.ring + self.written % self.size
        self.written += size
        (<int*>out)[0] = rows
        for v in range(fixed):
            (<float*>(out + 8))[v] = state_of(self.program, v)
        out += 8 + aligned(4 * fixed)
        for i in range(self.program.base, self.program.m):
            if is_saved(self.program, i, age):
                p, count = start[i], start[i + 1] - start[i]
                (<Head*>out)[0] = Head(self.program.rows.lower[i], self.program.rows.upper[i],
                                       state_of(self.program, self.program.n + i), count,
                                       self.program.age[i], self.program.flags[i])
                out += sizeof(Head)
                memcpy(out, self.program.rows.entry + p, 8 * count)
                memcpy(out + 8 * count, self.program.rows.column + p, 4 * count)
                out += aligned(12 * count)
        self.program.basis.work += size / 2
        return ticket

    cdef int restore(self, long long ticket) except -1 nogil:
        if not (0 <= ticket < self.written <= ticket + self.size):
            return False
        cdef const char* source = self.ring + ticket % self.size
        cdef int v, rows = (<int*>source)[0], fixed = self.program.n + self.program.base
        cdef Head head
        self.program.select(self.program.base, NULL)
        for v in range(fixed):
            set_state(self.program, v, (<float*>(source + 8))[v])
        source += 8 + aligned(4 * fixed)
        for v in range(fixed, fixed + rows):
            head, source = (<Head*>source)[0], source + sizeof(Head)
            self.program.add(head.count, <int*>(source + 8 * head.count), <double*>source,
                             head.lower, head.upper, head.flags)
            self.program.age[self.program.m - 1] = head.age
            set_state(self.program, v, head.state)
            source += aligned(12 * head.count)
        self.program.set_cost(self.program.true_cost)
        return True

    def states(self):
        """The basis, for `start_from`: a number for each column and row, positive if basic."""
        states = np.empty(self.program.total)
        cdef double* out = doubles(states, self.program.total)
        cdef int v
        for v in range(self.program.total):
            out[v] = state_of(self.program, v)
        return states

    def start_from(self, states):
        cdef const double* state = doubles(states, self.program.total)
        cdef int v
        for v in range(self.program.total):
            set_state(self.program, v, state[v])
        self.program.select(self.program.m, NULL)
        self.program.set_cost(self.program.true_cost)
