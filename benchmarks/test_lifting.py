"""One lifted plane, in closed form and by extreme-point solves."""

import numpy as np
import pytest

import subgrad
from subgrad.bench import families


@pytest.mark.parametrize("n", [16, 64])
def test_plane_of_a_quadratic(benchmark, n):
    A = families.well_conditioned(n, 0).fun.A
    plane = benchmark(subgrad.supporting_plane, subgrad.Quadratic(A.T @ A), np.zeros(n))
    assert plane.slope.sum() > 0


@pytest.mark.parametrize("n", [16, 64])
def test_plane_of_a_callable(benchmark, n):
    loss, x = families.logistic(n, 0).fun, np.zeros(n)
    plane = benchmark(subgrad.supporting_plane, loss, x, jac=True)
    assert plane.slope.sum() > loss(x)[1].sum()
