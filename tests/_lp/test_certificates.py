"""Bounds by weak duality against exact arithmetic, and rays that are only nearly rays."""

from fractions import Fraction

import numpy as np
import pytest
from nl_models import INF, Model, X, affine
from scipy import sparse
from scipy.optimize import LinearConstraint

import subgrad
from subgrad._lp.rows import Rows
from subgrad._lp.weak_duality import bound_of


@pytest.mark.parametrize("width", [1.0, 1e9, 1e15])
@pytest.mark.parametrize("seed", range(20))
def test_a_bound_is_below_the_exact_lagrangian(seed, width):
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(6, 4)), rng.random(6)
    # The reduced costs are zero but for rounding, which a wide box magnifies.
    cost, box = y @ A, np.full(4, width)
    rows = Rows.of(sparse.csr_array(A), np.zeros(6), np.full(6, INF))
    exact = np.vectorize(Fraction)
    lagrangian = -np.abs(exact(cost) - exact(y) @ exact(A)).sum() * Fraction(width)
    bound = bound_of(rows, y, cost, -box, box, np.zeros(4))
    assert 1.001 * lagrangian - 1e-20 * width <= bound <= lagrangian


def test_a_reduced_cost_is_not_excused_by_another_row():
    rows = Rows.of(sparse.csr_array(np.eye(2)), np.ones(2), np.full(2, INF))
    y, cost, box = np.array([1, 1e-15]), np.array([1, 1e-30]), (np.zeros(2), np.full(2, INF))
    assert bound_of(rows, y, cost, *box, np.ones(2)) == -INF


@pytest.mark.parametrize("method", ["auto", "tree"])
@pytest.mark.parametrize("tilt", [1e-13, 1e-14])
def test_a_row_that_rises_slowly_allows_no_ray(tmp_path, tilt, method):
    rows = [(-INF, affine([1, -1]), 1), (-INF, affine([tilt - 1, 1]), 0)]
    model = Model(("-", ("square", X[2]), X[0]), [(0, INF), (0, INF), (0, 1)], rows, 2)
    assert model.solve(tmp_path, method=method).status != subgrad.Status.UNBOUNDED


@pytest.mark.parametrize("method", ["auto", "tree", "subgradient"])
@pytest.mark.parametrize("fall", [1e-6, 1e-4])
def test_an_objective_that_falls_slowly_has_no_bound(tmp_path, fall, method):
    objective = "+", affine([1e6, -1e6 - fall]), ("exp", X[2])
    model = Model(objective, [(0, INF), (0, INF), (0, 1)], [(-INF, affine([-1, 1]), 0)], 2)
    assert model.solve(tmp_path, method=method, time_limit=2).bound == -INF


def test_a_ray_between_rows_of_decimals_is_found():
    rows = LinearConstraint([[0.1, -0.3], [-0.3, 0.9]], ub=1)
    result = subgrad.minimize(subgrad.MaxAffine([[-1, 0]], [0]), bounds=(0, None), constraints=rows)
    assert result.status == subgrad.Status.UNBOUNDED
