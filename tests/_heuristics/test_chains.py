"""Annealing under rows, alone and beside the search, against enumeration and known optima."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import subgrad
from subgrad import Quadratic, Status
from subgrad._heuristics.chains import ChainAnnealer
from subgrad._heuristics.idle import IdleBounder
from subgrad._heuristics.polynomials import of_formulas, of_quadratic
from subgrad._search.pool import Pool
from subgrad._search.search import Worker
from subgrad._solvers.binary.sides import joined_sides
from subgrad.formats.program import QuadraticProgram
from subgrad.model.compiled import Model
from subgrad.model.problem import build_problem

BITS = np.arange(2**12)[:, None] >> np.arange(12) & 1


def annealed(problem, polynomials):
    heuristic, pool = ChainAnnealer(polynomials, 1), Pool(problem.integer)
    heuristic.run(Worker(IdleBounder(Model(problem), heuristic), pool), 1e7)
    return pool.best


@pytest.mark.parametrize("sense", ["min", "max"])
def test_groups_and_a_budget_get_their_best_point(sense):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        fun, lower = (
            Quadratic(rng.normal(size=(12, 12)), rng.normal(size=12)),
            rng.integers(-2, 2, 12),
        )
        A = np.vstack([np.kron(np.eye(3), np.ones(4)), rng.integers(1, 9, 12)])
        low, high = A @ lower + [1, 1, 2, -np.inf], A @ lower + [1, 1, 2, 20]
        x = (lower + BITS)[((low <= (lower + BITS) @ A.T) & (high >= (lower + BITS) @ A.T)).all(1)]
        problem = build_problem(
            fun,
            sense=sense,
            bounds=Bounds(lower, lower + 1),
            constraints=LinearConstraint(A, low, high),
        )
        best = min(problem.sign * fun(point) for point in x)
        assert annealed(problem, of_quadratic(problem, fun)) == pytest.approx(best)


def test_quadratic_rows_get_their_best_point():
    i, j = np.triu_indices(12)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        objective, row, c = rng.normal(size=len(i)), rng.random(len(i)), rng.normal(size=12)
        sides, ones = (np.array([6.0]), np.array([9.0])), np.ones(12)
        problem = QuadraticProgram(
            "min", (i, j, objective), c, 0.0, sparse.csr_array((1, 12)), *sides, 0 * ones, ones,
            ones > 0, list("abcdefghijkl"), {0: (i, j, row)},
        ).problem("f", False)  # fmt: skip
        products = BITS[:, i] * BITS[:, j]
        best = (products @ objective + BITS @ c)[np.abs(products @ row - 7.5) <= 1.5].min()
        assert annealed(problem, of_formulas(problem, problem.formulas)) == pytest.approx(best)


def test_a_large_sparse_quadratic_with_a_row_stays_sparse():
    """Half of a ring's vertices, no two of them neighbours, cost nothing."""
    n = 8000
    ring = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    fun, half = Quadratic(2 * ring), LinearConstraint(np.ones((1, n)), n / 2, n / 2)
    result = subgrad.minimize(fun, bounds=(0, 1), constraints=half, node_limit=300, threads=1)
    assert result.x.sum() == n / 2 and -1e-6 < result.bound <= 0 <= result.fun < n / 16
    assert sparse.issparse(fun._matrix)


def test_the_two_sides_of_an_ordering_are_joined():
    pairs = {pair: k for k, pair in enumerate(itertools.combinations(range(6), 2))}
    A = np.zeros((20, 15))
    for row, (a, b, c) in zip(A, itertools.combinations(range(6), 3), strict=True):
        row[[pairs[a, b], pairs[b, c], pairs[a, c]]] = 1, 1, -1
    rows = LinearConstraint(np.vstack([A, -A]), ub=np.repeat([1, 0], 20))
    fun = Quadratic(np.random.default_rng(0).normal(size=(15, 15)))
    joined = joined_sides(build_problem(fun, bounds=(0, 1), constraints=rows).rows)
    assert (joined.lower.tolist(), joined.upper.tolist()) == ([0] * 20, [1] * 20)
    orders = ([p[a] < p[b] for a, b in pairs] for p in itertools.permutations(range(6)))
    result = subgrad.minimize(fun, bounds=(0, 1), constraints=rows)
    assert (result.status, result.fun) == (Status.OPTIMAL, pytest.approx(min(map(fun, orders))))
