# The quadratic model of a node's relaxation: steps from a centre, and bounds from tangent planes.
#
# The relaxation minimises f(x) + sum of shift[j] (x[j] - l[j]) (x[j] - u[j]) / 2 on the node's
# box [l, u], which is convex and equals f at the corners.

from subgrad._nlp.activeset cimport ActiveSet
from subgrad._nlp.sample cimport Sample
from subgrad._oracle.expansion cimport Expansion
from subgrad._oracle.oracle cimport Oracle
from subgrad._search.search cimport Worker
from subgrad._solvers.tree.relaxed cimport RelaxedBounder


cdef class ModelBounder(RelaxedBounder):
    cdef object arrays
    cdef object taken           # the samples that other ranks have taken for a Hessian
    cdef Oracle objective
    cdef Expansion expansion    # the objective again, if it is a quadratic; else None
    cdef bint exact             # H is the Hessian of the Lagrangian everywhere
    cdef ActiveSet qp           # its rows are the linear ones, then the nonlinear ones
    cdef const double* shift
    cdef bint shifted
    cdef const double* signs    # as in `CuttingBounder`
    cdef const unsigned char* affine
    cdef Sample centre, trial
    cdef double* gradient       # of the relaxation, at the centre
    cdef double* multipliers    # of the rows, from the last step
    cdef double* work           # four vectors
    cdef double* square         # room for an n-by-n matrix
    cdef double predicted       # the model's value at `point`
    cdef double ridge           # added to H, relative to its diagonal
    cdef bint started           # H has been set
    cdef bint scaled            # and stems from measured curvature
    cdef double* sides          # of the nonlinear rows, in pairs, infinite where steps ignore them
    cdef double* penalties      # of their violations, in `merit`

    cdef double merit(self, Sample sample, const double* node) noexcept nogil
    cdef void slope_of(self, Sample sample, double* out) noexcept nogil
    # Sets `point`, `predicted` and `multipliers`; returns the active-set method's answer.
    cdef int step(self, const double* node, Worker worker) except -1 nogil
    # Sets `level` and the function below the objective from a sample's planes. With `weight` 0
    # the objective is left out, and a positive level proves that nothing is feasible.
    cdef void support(self, Sample sample, const double* node, double weight) noexcept nogil
    cdef double displace(self, int j) noexcept nogil
    cdef int differences(self, Worker worker) except -1 nogil
    cdef int measure(self, const double* node, Worker worker) except -1 nogil
    cdef void guess(self, const double* node) noexcept nogil
    cdef void learn(self) noexcept nogil
    cdef void install(self) noexcept nogil
