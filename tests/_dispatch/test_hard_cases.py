"""Kinds of fault that users of other solvers have met, under every method."""

import math
import os
import signal
import threading

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import subgrad
from subgrad import Norm, Quadratic, Status
from subgrad.bench import families

pytestmark = pytest.mark.usefixtures("either_way")


@pytest.fixture(params=["auto", "tree", "subgradient"])
def method(request):
    return request.param


def as_callable(quadratic):
    Q, c, constant = quadratic.Q, quadratic.c, quadratic.constant
    return {"fun": lambda x: 0.5 * x @ Q @ x + c @ x + constant, "jac": lambda x: Q @ x + c}


@pytest.fixture(params=["objective", "callable"])
def form(request):
    """Turns a Quadratic into the arguments of one way to pass it."""
    if request.param == "objective":
        return lambda quadratic: {"fun": quadratic}
    return lambda quadratic: as_callable(quadratic) | {"x0": np.zeros(len(quadratic.c))}


def assert_optimal(result, x, fun):
    assert result.status == Status.OPTIMAL, result.message
    assert result.x.tolist() == x
    assert result.fun == pytest.approx(fun, rel=1e-9, abs=0 if fun else 1e-12)


@pytest.mark.parametrize("start", [0, 1])
def test_nonconvex_callable_is_not_proved_by_planes(method, start):
    result = subgrad.minimize(
        lambda x: -((x[0] - 1) ** 2), [start], jac=lambda x: -2 * (x - 1), bounds=(0, 3),
        method=method,
    )  # fmt: skip
    assert_optimal(result, [3], -4)


def test_maximising(method, form):
    peak = Quadratic(-2 * np.eye(2), [2.6, 5.2], 10 - 1.3**2 - 2.6**2)
    result = subgrad.maximize(**form(peak), bounds=(0, 4), method=method)
    assert_optimal(result, [1, 3], 9.75)
    assert result.bound >= result.fun


def test_unbounded(method):
    valley = Quadratic([[2, -2], [-2, 2]], [-1, -1])
    assert subgrad.minimize(valley, method=method).status == Status.UNBOUNDED
    result = subgrad.minimize(**as_callable(valley), x0=[0, 0], method=method)
    assert result.status in (Status.UNBOUNDED, Status.UNPROVEN)
    assert result.bound == -np.inf


@pytest.mark.parametrize("jac", [lambda x: 2 * (x - 1234567.7), None])
def test_far_optimum(method, jac):
    result = subgrad.minimize(lambda x: (x[0] - 1234567.7) ** 2, [0], jac=jac, method=method)
    assert result.success and result.x.tolist() == [1234568]
    assert ("finite differences" in result.message) == (
        jac is None and "traced" not in result.message
    )


def test_tolerance_does_not_hide_a_row(method, form):
    row = LinearConstraint([[1e7, 1e7]], lb=1)
    bowl = form(Quadratic(np.diag([2, 6])))
    result = subgrad.minimize(**bowl, bounds=(0, 3), constraints=row, method=method)
    assert_optimal(result, [1, 0], 1)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_scale(method, form, scale):
    A, b = np.array([[1, 2], [0.5**0.5, -(0.5**0.5)]]), np.array([3.4, 0.8 * 0.5**0.5])
    bowl = Quadratic(2 * scale * A.T @ A, -2 * scale * A.T @ b, scale * b @ b)
    result = subgrad.minimize(**form(bowl), bounds=(-5, 5), method=method)
    assert_optimal(result, [2, 1], 0.38 * scale)


@pytest.mark.parametrize(
    "empty",
    [
        {"constraints": LinearConstraint([[0, 0]], lb=2)},
        {"bounds": (0.2, 0.8)},
        {"constraints": LinearConstraint([[6, -4]], 1, 1)},
    ],
)
def test_empty_sets(method, form, empty):
    result = subgrad.minimize(**form(Quadratic(2 * np.eye(2))), **empty, method=method)
    assert result.status == Status.INFEASIBLE and result.x is None


def test_infinite_on_part_of_the_box(method):
    result = subgrad.minimize(
        lambda x: -np.log(x[0]) - 2 * np.log(x[1]), [0, 0], jac=lambda x: -np.array([1, 2]) / x,
        bounds=(0, 5), constraints=LinearConstraint([[1, 1]], ub=5), method=method,
    )  # fmt: skip
    assert_optimal(result, [2, 3], -math.log(18))


@pytest.mark.parametrize("bounds", [None, (-4, 4)])
def test_gradient_undefined_at_the_optimum(method, bounds):
    result = subgrad.minimize(
        lambda x: np.linalg.norm(x - (1, 2)), [0, 0],
        jac=lambda x: (x - (1, 2)) / np.linalg.norm(x - (1, 2)), bounds=bounds, method=method,
    )  # fmt: skip
    assert_optimal(result, [1, 2], 0)


def test_unreduced_and_tall_bases(method):
    result = subgrad.closest_vector([[17, 12], [7, 5]], [5.4, 1.7], method=method)
    assert_optimal(result, [1, -1], 0.5)
    assert_optimal(subgrad.closest_vector([[4], [1], [-2]], [9, 1, -2], method=method), [2], 6**0.5)


def test_ties(method, form):
    bowl = Quadratic(2 * np.eye(3), -np.ones(3), 0.75)
    result = subgrad.minimize(**form(bowl), solutions=9, method=method)
    assert result.success
    assert [value for _, value in result.solutions] == pytest.approx([0.75] * 8 + [2.75])
    assert len({tuple(x) for x, _ in result.solutions}) == 9


SLOW = {
    "binary": lambda: families.least_squares(150, 0),
    "free": lambda: families.closest_l2(90, 0),
    "minimax": lambda: families.closest_linf(80, 0),
    "callable": lambda: families.logistic(60, 0),
}


def assert_stopped(result, fun):
    assert result.status == Status.LIMIT
    assert result.bound <= result.fun
    if result.x is not None:
        value = fun(result.x.astype(float))
        assert result.fun == pytest.approx(value[0] if isinstance(value, tuple) else value)


@pytest.mark.parametrize("kind", SLOW)
@pytest.mark.parametrize("limit", [{"time_limit": 0.2}, {"node_limit": 20}])
def test_limits(method, kind, limit):
    instance = SLOW[kind]()
    result = instance.solve(method=method, **limit)
    assert_stopped(result, instance.fun)
    assert result.x is not None or "time_limit" in limit


@pytest.mark.parametrize("kind", SLOW)
def test_ctrl_c(method, kind):
    instance = SLOW[kind]()
    timer = threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT))

    def arm(_):
        if timer.ident is None:
            timer.start()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = instance.solve(method=method, callback=arm, time_limit=60)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert_stopped(result, instance.fun)
    assert "interrupted" in result.message


def test_limit_before_any_point(method, form):
    result = subgrad.minimize(
        **form(Quadratic(np.eye(3))), bounds=(0, 1), time_limit=0, method=method,
        constraints=LinearConstraint([[3, 5, 7]], 10, 10),
    )  # fmt: skip
    assert result.status in (Status.LIMIT, Status.OPTIMAL)
    assert result.x is None or result.x.tolist() == [1, 0, 1]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("fatal", [5, 60])
def test_objective_raises(method, threads, fatal):
    instance, calls = families.logistic(20, 0), iter(range(1, 10**9))

    def fun(x):
        if next(calls) == fatal:
            raise ZeroDivisionError("mine")
        return instance.fun(x)

    with pytest.raises(ZeroDivisionError, match="mine"):
        subgrad.minimize(fun, instance.x0, jac=True, bounds=(-5, 5), method=method, threads=threads)


def test_no_variables_and_one(method):
    result = subgrad.minimize(Quadratic(np.zeros((0, 0)), constant=3), method=method)
    assert_optimal(result, [], 3)
    assert_optimal(subgrad.minimize(Norm([[2.0]], [5.2], 1), method=method), [3], 0.8)
