"""A binary quadratic as a signed graph: ``constant`` plus the sum of J_e s_a s_b over its edges.

Each variable is a vertex with a sign s. One more vertex, the first, stands for the lower bounds, so
that the linear terms are its edges. Flipping all signs changes nothing.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from subgrad._base import arrays
from subgrad._base.arrays import Floats
from subgrad._base.tolerances import EPS, ROUNDING
from subgrad._heuristics.annealing import Couplings
from subgrad._oracle.structured import QuadraticOracle
from subgrad._run.run import Run
from subgrad._solvers.binary.divisors import step_of_terms
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem


@dataclass(frozen=True)
class SignedGraph:
    n: int
    #: The two vertices of each edge, as 32-bit integers. No pair occurs twice.
    ends: np.ndarray
    J: Floats
    constant: float
    #: The function that the graph stands for differs from it by at most this.
    error: float

    @property
    def weight(self) -> float:
        return float(np.abs(self.J).sum())

    @property
    def floor(self) -> float:
        """A bound, from each edge by itself."""
        return self.lowered(-math.fsum(np.abs(self.J)))

    def lowered(self, bound: float) -> float:
        """A bound on the function, given one on the sum over the edges that was rounded once."""
        return self.constant + bound - self.error - 2 * EPS * (abs(self.constant) + self.weight)

    def degrees(self) -> np.ndarray:
        return np.bincount(self.ends.ravel(), minlength=self.n)

    def products(self, signs: Floats) -> Floats:
        return signs[self.ends[:, 0]] * signs[self.ends[:, 1]]

    def part(self, edges: np.ndarray) -> "tuple[SignedGraph, np.ndarray]":
        """The graph of these edges, and its vertices here. The first has the most edges."""
        vertices, ends, degrees = np.unique(
            self.ends[edges], return_inverse=True, return_counts=True
        )
        hub = int(degrees.argmax())
        order = np.arange(len(vertices), dtype=np.int32)
        order[[0, hub]] = hub, 0
        graph = SignedGraph(len(order), order[ends].reshape(-1, 2), self.J[edges], 0.0, 0.0)
        return graph, vertices[order]

    def connected(self) -> "SignedGraph":
        """The graph with an edge of no weight from the first vertex to each other component."""
        labels = connected_components(self.matrix(), directed=False)[1]
        others = np.unique(labels, return_index=True)[1]
        others = others[others > 0]
        ends = np.vstack([self.ends, np.column_stack([0 * others, others])], dtype=np.int32)
        return replace(self, ends=ends, J=np.append(self.J, np.zeros(len(others))))

    def matrix(self) -> sparse.csr_array:
        half = sparse.csr_array((self.J, tuple(self.ends.T)), shape=(self.n, self.n))
        return arrays.compact(half + half.T)

    def couplings(self, columns: np.ndarray, corner: Floats) -> Couplings:
        """What the annealer reads. Vertex i + 1 is the variable ``columns[i]``."""
        J = self.matrix()
        J.data /= np.abs(J.data).max(initial=0)
        if J.nnz > self.n**2 / 8:
            return Couplings(columns, corner, J.astype(np.float32).toarray())
        return Couplings(columns, corner, J.data, J.indptr, J.indices)

    def problem(self) -> tuple[Problem, float]:
        """A binary quadratic of all vertices but the first, and how far below the function it is.

        It is never above. With s = 1 - 2x, s_a s_b is 1 - 2 x_a - 2 x_b + 4 x_a x_b.
        """
        J, n = self.matrix(), self.n - 1
        sums = QuadraticOracle(J, np.zeros(self.n), 0.0, 1.0).tangent(np.ones(self.n))[1][1:]
        constant = math.fsum([self.constant, math.fsum(self.J)])
        error = self.error + EPS * (2 * abs(constant) + 3 * self.weight)
        # The constant is a sum of exact terms where the data are whole, and should stay whole.
        if not self.error and _are_dyadic(np.append(self.J, self.constant)):
            error = 0.0
        objective = Quadratic(4 * J[1:, 1:], -2 * sums, constant - error)
        return Problem(objective, np.zeros(n), np.ones(n), np.ones(n, bool)), 2 * error


def graph_of(run: Run, objective: Quadratic, columns: np.ndarray) -> SignedGraph:
    """The minimised objective, expanded at the centre of the box, where x = centre - s s_0 / 2."""
    problem = run.problem
    centre = (problem.lower + problem.upper) / 2
    value, slope = run.model.objective.tangent(centre)
    Q = sparse.csr_array(objective._matrix)
    sizes = abs(Q) @ np.abs(centre) + np.abs(objective.c)
    diagonal = problem.sign * Q.diagonal()[columns] / 8
    upper = sparse.triu(Q if len(columns) == problem.n else Q[columns][:, columns], 1, "coo")
    slope, constant = slope[columns], math.fsum([value, *diagonal.tolist()])
    # A graph's weights leave slopes of the size of their rounding, which would all be edges.
    kept = np.abs(slope) > np.minimum(ROUNDING * sizes[columns], ROUNDING * _row_sizes(Q, columns))
    error = np.abs(slope[~kept]).sum() + EPS * (abs(value) + abs(constant) + np.abs(slope).sum())
    error += problem.n * EPS**2 * (sizes @ (1 + np.abs(centre)))
    data = np.concatenate([Q.data, objective.c, [objective.constant]])
    if kept.sum() == np.count_nonzero(slope) and _are_dyadic(data, 1 + np.abs(centre).max()):
        error = 0.0
    first = np.concatenate([np.full(kept.sum(), -1, np.int32), upper.row])
    second = np.concatenate([np.flatnonzero(kept), upper.col], dtype=np.int32)
    J = np.concatenate([-slope[kept] / 2, problem.sign * upper.data / 4])
    ends = np.column_stack([first, second]).astype(np.int32, copy=False) + 1
    return SignedGraph(len(columns) + 1, ends, J, constant, float(error))


def _row_sizes(Q: sparse.csr_array, columns: np.ndarray) -> Floats:
    return np.asarray(abs(Q).sum(axis=1))[columns]


def _are_dyadic(numbers: Floats, reach: float = 1.0) -> bool:
    """Whether sums of these numbers, times two multiples of 1/2 up to ``reach``, are exact."""
    total = float(np.abs(numbers).sum()) * reach**2
    if not 1e-200 < total < 1e200:
        return False
    return not np.fmod(numbers, 2.0 ** (math.frexp(total)[1] - 46)).any()


def step_of(problem: Problem, objective: Quadratic) -> float:
    """What all values of the objective differ by multiples of; 0 if nothing is known."""
    Q, c = sparse.csr_array(objective._matrix), objective.c
    half = Q.diagonal() / 2
    products = sparse.triu(Q, 1).data
    if problem.lower.min() >= 0 and problem.upper.max() <= 1:
        linear = c + half
        exact = ((linear - c == half) & (linear - half == c)).all()
        if exact and (step := step_of_terms(np.append(products, linear), False)):
            return step
    near = problem.lower.min() >= -1 and problem.upper.max() <= 1
    return step_of_terms(np.concatenate([products, half, c]), bool(near))
