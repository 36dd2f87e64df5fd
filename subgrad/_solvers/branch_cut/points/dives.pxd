# Heuristics that start from the relaxed point of a node. Each leaves the bounds as it found them,
# but not the program's basis and rows.

from subgrad._base.arena cimport Arena
from subgrad._solvers.branch_cut.branching cimport Branching
from subgrad._solvers.branch_cut.points.local cimport LocalSolver
from subgrad._solvers.branch_cut.relaxation cimport LinearRelaxation


cdef enum:
    RULES = 6


cdef class Dives:
    cdef Arena arena
    cdef LinearRelaxation relaxation
    cdef Branching branching
    cdef LocalSolver local          # None for a convex form
    cdef int* locks                 # of each column: the rows that a step down, or up, may break
    cdef double* best               # the incumbent, in the problem's variables
    cdef double* target
    cdef double* cost
    cdef double* kept
    cdef unsigned long long random

    # Rounds one integer after another by a rule, and solves after each.
    cdef int dive(self, int rule, double work) except -1 nogil
    # The feasibility pump: rounds with propagation, and goes to the nearest relaxed point.
    cdef int pump(self, double work) except -1 nogil
    # Puts each integer where the fewest rows can break, and solves for the rest.
    cdef int round_by_locks(self, double work) except -1 nogil
    # Fixes the integers at those of z, and solves for the rest.
    cdef int complete(self, double work) except -1 nogil
