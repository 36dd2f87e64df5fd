"""Lifted planes of the value function, against SciPy's continuous solve at every integer point."""

import numpy as np
import pytest
from reference import lattice
from scipy.optimize import LinearConstraint, lsq_linear, minimize

import subgrad
from subgrad._solvers.paper.value_lifting import ValueLifting
from subgrad.bench import iterations


@pytest.fixture
def planes(monkeypatch):
    """Each plane before its lifting, and after."""
    lifted, seen = ValueLifting.lifted, []

    def recorded(self, plane, point):
        seen.append((plane, lifted(self, plane, point)))
        return seen[-1][1]

    monkeypatch.setattr(ValueLifting, "lifted", recorded)
    return seen


def assert_below(planes, points, values):
    assert any((after(points) > before(points) + 1e-3).any() for before, after in planes)
    for _, plane in planes:
        assert (plane(points) <= values + 1e-7 * (1 + np.abs(values))).all()


@pytest.mark.parametrize("seed", range(12))
def test_least_squares(planes, seed):
    rng = np.random.default_rng(seed)
    n, top = (3, 2) if seed % 3 == 0 else (6, 1)
    side = np.inf if seed % 2 else 0.5
    A = rng.normal(size=(3 * n + 6, n + 3))
    b = A @ rng.uniform(0, top, n + 3)
    fun = subgrad.Norm(A, b) if seed % 4 < 2 else subgrad.Quadratic(2 * A.T @ A, -2 * b @ A, b @ b)
    result = subgrad.minimize(
        fun, np.zeros(n + 3), bounds=[(0, top)] * n + [(-side, side)] * 3,
        integrality=np.arange(n + 3) < n, method="subgradient",
    )  # fmt: skip
    points = lattice(np.zeros(n), np.full(n, top))
    fits = [lsq_linear(A[:, n:], b - A[:, :n] @ x, (-side, side), "bvls") for x in points]
    values = np.array([2 * fit.cost for fit in fits])
    assert_below(planes, points, values)
    assert result.success and result.fun ** (2 if seed % 4 < 2 else 1) == pytest.approx(
        values.min(), 1e-5
    )


@pytest.mark.parametrize("trace", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_function_of_switched_variables(planes, seed, trace):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(24, 8)) / 2
    b = A @ rng.random(8)

    def f(z):
        return np.cosh(A @ z - b).sum(), np.sinh(A @ z - b) @ A

    def value(x):
        box = np.c_[np.r_[x, 0 * x], np.r_[x, x]]
        return minimize(f, box[:, 0], jac=True, bounds=box, tol=1e-14).fun

    result = subgrad.minimize(
        f, np.zeros(8), jac=True, bounds=(0, 1), integrality=np.arange(8) < 4, trace=trace,
        constraints=LinearConstraint(np.c_[-np.eye(4), np.eye(4)], ub=0), method="subgradient",
    )  # fmt: skip
    points = lattice(np.zeros(4), np.ones(4))
    values = np.array([value(x) for x in points])
    assert_below(planes, points, values)
    assert result.success and result.fun == pytest.approx(values.min(), 1e-5)


@pytest.mark.parametrize("case", [0, 1])
def test_lifting_saves_most_iterations(case):
    problem = iterations.MIXED[case][2](12, 0) | {"method": "subgradient"}
    plain, lifted = (subgrad.minimize(**problem, lifting=flag) for flag in (False, True))
    assert lifted.fun == pytest.approx(plain.fun, 1e-5) and 2 * lifted.nit <= plain.nit
