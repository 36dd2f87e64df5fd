# A tabu search on the quadratic model of the objective, among points that satisfy the rows.

from subgrad._base.arena cimport Arena
from subgrad._nlp.activeset cimport ActiveSet
from subgrad.model.compiled cimport Model


cdef class Polisher:
    cdef Arena arena
    cdef Model model
    cdef ActiveSet qp           # supplies the rows, and the Hessian H - diag(shift)
    cdef const double* shift
    cdef double* x
    cdef double* gradient       # of the model, at x
    cdef double* activity
    cdef double* cost           # of a step down and a step up, for each variable
    cdef int* tabu              # the move until which each of those steps is barred

    cdef bint allows(self, int i, int step, int j) noexcept nogil
    cdef void move(self, int j, int step) noexcept nogil
    # Replaces `point` by the best of `moves` moves from it, and returns whether that is better.
    # The model has the gradient `slope` at `centre`.
    cdef bint improve(self, double* point, const double* centre, const double* slope,
                      int moves) noexcept nogil
