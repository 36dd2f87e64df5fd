"""No tolerance comes from a start, a far bound, a constant residual or the other side of a row."""

import itertools
import math

import numpy as np
import pytest
from nl_models import INF, Model, X, affine
from scipy.optimize import LinearConstraint, NonlinearConstraint

import subgrad

pytestmark = pytest.mark.usefixtures("either_way")

METHODS = ("auto", "tree", "subgradient")


def exp(rate, centre, j):
    return "exp", ("*", rate, ("-", centre, X[j]))


def power(p, centre, j):
    return "^", ("-", X[j], centre), p


STEEP = {
    "exp": (
        Model(("+", exp(1, 51, 0), exp(1, 46, 1)), [(0, 100)] * 2, [(-INF, affine([1, 1]), 96)]),
        1 + math.e,
    ),
    "power": (
        Model(
            ("sum", 1, power(6, 4439, 0), power(6, 3620, 1)),
            [(0, 10000)] * 2,
            [(-INF, affine([1, 1]), 8058)],
        ),
        2,
    ),
    "mixed": (Model(("sum", 1, power(4, 9000, 0), power(4, 7000, 1)), [(0, 1e4)] * 2, [], 1), 1),
    "narrow": (Model(("sum", exp(60, 3, 0), exp(-60, 3, 0), X[1]), [(0, 9)] * 2, [], 1), 2),
}


@pytest.mark.parametrize("start", [None, [0.0, 0.0], [7.5, 2.5]])
@pytest.mark.parametrize("scale", [1, 1e-12, 1e9])
@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("name", STEEP)
def test_a_steep_model_is_proved(tmp_path, name, method, scale, start):
    plain, best = STEEP[name]
    model = Model(("*", scale, plain.objective), plain.bounds, plain.rows, plain.continuous)
    model.start, seen = start, []
    result = model.solve(tmp_path, method=method, callback=seen.append)
    assert result.success and result.fun == pytest.approx(scale * best, rel=2e-6, abs=0)
    assert max(r["bound"] for r in (*seen, *result.history)) <= scale * best * (1 + 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_steep_callable_with_a_continuous_variable(method):
    def f(x):
        return np.cosh(40 * (x[0] - 0.3)) + (x[1] - 2.4) ** 2

    def jac(x):
        return [40 * np.sinh(40 * (x[0] - 0.3)), 2 * (x[1] - 2.4)]

    result = subgrad.minimize(f, [2, 5], jac=jac, bounds=(-2, 5), integrality=[0, 1], method=method)
    assert result.bound <= 1.16 + 1e-9
    assert result.fun == pytest.approx(1.16, rel=2e-6) or not result.success


@pytest.mark.parametrize("start", [0.4, 0.9, 1.7])
def test_a_fractional_start_does_not_prune_by_a_whole_step(tmp_path, start):
    model = Model(("neg", ("square", X[0])), [(0, 1)], continuous=1, start=[start])
    result = model.solve(tmp_path)
    assert result.success and result.fun == -1


@pytest.mark.parametrize("far", [1e15, 1e19, 1e20, 1e300])
@pytest.mark.parametrize("method", METHODS)
def test_a_far_side_changes_nothing(tmp_path, method, far):
    ball = NonlinearConstraint(lambda x: x @ x, -far, 14, lambda x: 2 * x)
    plane = subgrad.MaxAffine([[-1, -1]], [0])
    assert subgrad.minimize(plane, bounds=(-9, 9), constraints=ball, method=method).fun == -5
    row = -far, ("+", ("square", X[0]), ("square", X[1])), 14
    assert Model(affine([-1, -1]), [(-9, 9)] * 2, [row]).solve(tmp_path, method=method).fun == -5
    # With x = (k, y), the best point of k + 2y <= 3.3 in the 1-norm from (2.2, 3) is (2, 0.65).
    for A, sides in (([1, 2], (-far, 3.3)), ([-1, -2], (-3.3, far))):
        result = subgrad.minimize(
            subgrad.Norm([[1, 0], [0, 0.5]], [2.2, 1.5], 1), bounds=(-9, 9), integrality=[1, 0],
            constraints=LinearConstraint(A, *sides), method=method,
        )  # fmt: skip
        assert result.success and result.fun == pytest.approx(0.2 + 1.175, rel=2e-6)


@pytest.mark.parametrize("start", [0, 30, 60])
def test_a_rows_tolerance_is_measured_at_the_point(start):
    """exp(-k) <= 1e-15 needs k = 35, although it is below 1e-11 from 26 on."""
    row = NonlinearConstraint(lambda x: np.exp(-x), -INF, 1e-15, lambda x: [-np.exp(-x)])
    result = subgrad.minimize(
        subgrad.MaxAffine([[1]], [0]), [start], bounds=(0, 60), constraints=row
    )
    assert result.success and result.fun == 35


@pytest.mark.parametrize("kind", ["long vector", "halfway", "off the span", "sheared", "boxed"])
@pytest.mark.parametrize("seed", range(6))
def test_a_huge_residual_hides_no_closer_vector(seed, kind):
    rng = np.random.default_rng(seed)
    small, target = rng.integers(-3, 4, (3, 3)) + 9 * np.eye(3, dtype=int), rng.integers(-20, 21, 3)
    A, b = np.zeros((4, 4), int), np.append(2**31 if kind == "halfway" else 2 * 10**9, target)
    A[0, 0], A[1:, 0], A[1:, 1:] = 2**32, rng.integers(-9, 10, 3), small
    steps = [(0, 1), *[range(-7, 8)] * 3]
    if kind == "off the span":
        A, steps = A[:, 1:], steps[1:]

    def square(A, x):
        return sum(r * r for r in (A.astype(object) @ np.array(x, object) - b.astype(object)))

    best = sorted(square(A, x) for x in itertools.product(*steps))[:3]
    if kind == "sheared":
        A = A @ (np.eye(4, dtype=int) + np.triu(rng.integers(1, 4, (4, 4)), 1))
    bounds = (-7, 7) if kind == "boxed" else None
    result = subgrad.closest_vector(A, b, bounds=bounds, solutions=3)
    assert result.success and [square(A, x.tolist()) for x, _ in result.solutions] == best


@pytest.mark.parametrize("bounds", [(0, 1), (-3, 3), None])
@pytest.mark.parametrize("seed", range(4))
def test_a_huge_constant_hides_no_better_point(seed, bounds):
    rng = np.random.default_rng(seed)
    B, c = rng.normal(size=(6, 6)), rng.normal(size=6) * 4
    Q = B @ B.T + np.eye(6)
    plain = subgrad.minimize(subgrad.Quadratic(Q, c), bounds=bounds)
    raised = subgrad.minimize(subgrad.Quadratic(Q, c, 1e18), bounds=bounds)
    assert raised.success and raised.x.tolist() == plain.x.tolist()
