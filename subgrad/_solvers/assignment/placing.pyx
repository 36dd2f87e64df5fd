"""The point of the problem that an assignment stands for."""

cimport cython
from libc.string cimport memset

from subgrad._base.support cimport ints


@cython.final
cdef class Placing:
    def __init__(self, costs, int variables):
        self.arena, self.arrays = Arena.__new__(Arena), costs.cells
        self.n, self.items, self.variables = costs.n, costs.items, variables
        self.first = costs.first
        if costs.cells is not None:
            self.variable = ints(costs.cells, self.n * self.n)
        self.x = self.arena.doubles(variables)

    cdef const double* point(self, const int* place) noexcept nogil:
        cdef int i
        memset(self.x, 0, self.variables * sizeof(double))
        for i in range(self.items):
            if self.variable == NULL:
                self.x[i] = self.first + place[i]
            elif self.variable[i * self.n + place[i]] >= 0:
                self.x[self.variable[i * self.n + place[i]]] = 1
        return self.x
