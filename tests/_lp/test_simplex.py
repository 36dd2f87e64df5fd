"""The dual simplex against HiGHS."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import subgrad


def program(rng, degenerate):
    n, m = rng.integers(1, 15), rng.integers(1, 25)
    if degenerate:
        A = rng.integers(-1, 2, (m, n)) * 1.0
        A[rng.integers(m)] = A[0]
        cost, x = rng.integers(-1, 2, n) * 1.0, rng.integers(0, 2, n)
    else:
        A, cost, x = rng.normal(size=(m, n)), rng.normal(size=n), rng.random(n)
    middle = A @ x + (rng.random(m) < 0.02)
    sides = middle + rng.choice([0, 1, np.inf], (2, m), p=[0.2, 0.3, 0.5]) * [[-1], [1]]
    return cost, A, *sides


@pytest.mark.parametrize("degenerate", [False, True])
def test_linear_programs(degenerate):
    statuses = set()
    for seed in range(300):
        rng = np.random.default_rng(seed)
        cost, A, low, high = program(rng, degenerate)
        n = len(cost)
        bounds = Bounds(rng.choice([-np.inf, 0, 0, 0], n), rng.choice([np.inf, 0, 1, 1, 1, 1], n))
        given = {"bounds": bounds, "constraints": LinearConstraint(A, low, high)}
        wanted = milp(cost, **given, options={"presolve": False})
        result = subgrad.minimize(
            subgrad.MaxAffine([cost], [0]), **given, integrality=0, method="tree", threads=1
        )
        statuses.add(wanted.status)
        assert result.status == wanted.status
        if wanted.status == 0:
            assert result.fun == pytest.approx(wanted.fun, abs=1e-7)
    assert statuses == {0, 2, 3}


@pytest.mark.parametrize("order", [1, np.inf])
@pytest.mark.parametrize("seed", range(8))
def test_norms_with_continuous_variables(order, seed):
    rng = np.random.default_rng(seed)
    n, m = 10, 18
    A, b = rng.integers(-5, 6, (m, n)), rng.integers(-20, 21, m)
    integer = rng.random(n) < 0.6
    slack = np.eye(m) if order == 1 else np.ones((m, 1))
    extra = slack.shape[1]
    wanted = milp(
        np.r_[np.zeros(n), np.ones(extra)],
        constraints=LinearConstraint(np.block([[A, slack], [-A, slack]]), np.r_[b, -b]),
        integrality=np.r_[integer, np.zeros(extra)],
        bounds=Bounds(np.r_[np.full(n, -3), np.zeros(extra)], np.r_[np.full(n, 3), [1e3] * extra]),
        options={"mip_rel_gap": 0},
    )
    result = subgrad.minimize(
        subgrad.Norm(A, b, order), bounds=(-3, 3), integrality=integer, method="tree"
    )
    assert result.success and result.fun == pytest.approx(wanted.fun, rel=1e-5)
