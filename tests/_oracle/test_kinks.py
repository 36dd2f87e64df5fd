"""Finite differences of functions that have kinks."""

import itertools

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import subgrad
from subgrad.model.problem import build_problem

pytestmark = pytest.mark.usefixtures("untraced")


def slope(f, x, bounds=None):
    problem = build_problem(f, x, bounds=bounds)
    return problem.objective._oracle(1.0, problem.lower, problem.upper).tangent(x)[1]


@pytest.mark.parametrize("bounds", [None, (0, 1), (-1, 0), [(0, 1), (0, 1), (-1, 1)]])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_tie_has_no_slope(scale, bounds):
    assert np.isnan(slope(lambda x: scale * (x.max() + 100), np.zeros(3), bounds)).all()


def test_a_slope_near_a_kink_is_right_or_missing():
    for distance in np.linspace(-4e-5, 4e-5, 400):
        found = slope(lambda x: abs(3 * x[0] + x[1]), np.array([0, distance]))
        assert np.isnan(found).all() or found == pytest.approx(
            np.sign(distance) * np.array([3, 1]), abs=2e-3
        )


@pytest.mark.parametrize("bounds", [None, (0, 2000)])
@pytest.mark.parametrize(
    ("f", "x", "gradient"),
    [
        (lambda x: (x**4).sum(), [0, 0], [0, 0]),
        (lambda x: (x.sum() - 1) ** 2, [0, 0], [-2, -2]),
        (lambda x: np.exp(20 * x).sum(), [0, 0], [20, 20]),
        (lambda x: (x * x - 200 * x + 1e4).sum(), [100.001, 100], [0.002, 0]),
    ],
)
def test_a_smooth_function_keeps_its_slope(f, x, gradient, bounds):
    assert slope(f, np.array(x, float), bounds) == pytest.approx(gradient, abs=1e-5)


@pytest.mark.parametrize("seed", range(100))
def test_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    A, c = rng.integers(-3, 4, (4, 3)), rng.normal(size=3)
    f = [
        lambda x: (A @ x).max() + c @ x,
        lambda x: x.max() - 1.05 * np.abs(c) @ x / np.abs(c).sum() + 0.01 * x @ x,
        lambda x: np.linalg.norm(A @ x) + c @ x,
        lambda x: np.maximum(A @ x, 0).sum() + 0.1 * x @ x + c @ x,
        lambda x: 0.1 * x @ x + c @ x,
    ][seed % 5]
    row = NonlinearConstraint(lambda x: np.abs(A @ x).max(), -np.inf, 3)
    rows = [row] if seed % 5 == 4 else []
    low, high = [(0, 1), (0, 3), (-2, 2), (-3, 0)][seed % 4]
    points = np.array(list(itertools.product(range(low, high + 1), repeat=3)), float)
    best = min(f(x) for x in points if not rows or row.fun(x) <= 3)
    res = subgrad.minimize(f, np.zeros(3), bounds=(low, high), constraints=rows)
    assert res.success and res.fun == pytest.approx(best)
