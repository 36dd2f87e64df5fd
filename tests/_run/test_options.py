"""`callback`, `verbose` and `gap` work alike for every class of problem."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import subgrad
from subgrad import Norm, Quadratic, Status, max_cut, minimize
from subgrad.applications import best_subset


def classes():
    """The method expected, and a call that needs a search, for each class of problem."""
    rng = np.random.default_rng(1)
    a, tall = rng.normal(size=(12, 12)), rng.normal(size=(24, 12))
    b, far = a @ rng.random(12), tall @ rng.random(12)
    square, weights = rng.normal(size=(32, 32)), rng.random((40, 40))
    other = np.random.default_rng(1)
    loads = other.uniform(1, 9, (10, 100)) * (other.random((10, 100)) < 0.15)
    knapsacks = LinearConstraint(sparse.csr_array(loads), ub=40)
    shifted = Quadratic(2 * np.eye(100), -4 * rng.random(100))

    def smooth(x):
        return np.cosh(a @ x - b).sum(), np.sinh(a @ x - b) @ a

    def of(*args, solve=minimize, **arguments):
        return lambda **options: solve(*args, **arguments, **options, threads=1)

    zeros, half = np.zeros(12), np.arange(12) % 2
    return {
        "binary": ("binary", of(Norm(square, square @ rng.random(32)), bounds=(0, 1))),
        "cut": ("binary", of(np.triu(weights), solve=max_cut)),
        "lattice": ("lattice", of(Norm(square, square @ rng.random(32)))),
        "minimax": ("tree", of(Norm(tall, far, np.inf), bounds=(0, 1))),
        "indefinite": ("tree", of(Quadratic(a, b), bounds=(-2, 2), solve=subgrad.maximize)),
        "callable": ("tree", of(smooth, zeros, jac=True, bounds=(0, 1))),
        "mixed": ("tree", of(Norm(tall, far, 1), bounds=(0, 1), integrality=half)),
        "planes": ("subgradient", of(Norm(a[:, :10], b), bounds=(0, 1), method="subgradient")),
        "outer": ("outer", of(shifted, bounds=(0, 3), constraints=knapsacks)),
        "subset": ("dropping", of(a, b, 5, solve=best_subset)),
    }


@pytest.fixture(scope="module", params=list(classes()))
def solved(request):
    """A call, its exact result, and the sign that turns its values into ones to minimise."""
    method, solve = classes()[request.param]
    exact = solve()
    assert exact.success and exact.method == method
    return solve, exact, -1 if request.param in ("cut", "indefinite") else 1


def assert_brackets(result, exact, sign):
    slack = 1e-6 * abs(exact.fun)
    assert sign * result.bound - slack <= sign * exact.fun <= sign * result.fun + slack


def test_a_callback_sees_valid_results_and_cannot_spoil_them(solved):
    solve, exact, sign = solved
    seen = []

    def watch(result):
        assert result.keys() == exact.keys()
        assert_brackets(result, exact, sign)
        seen.append(sign * result.fun)
        for x in [result.x, *(x for x, _ in result.solutions)]:
            if x is not None:
                x[:] = 77

    result = solve(callback=watch)
    assert result.success and result.x == pytest.approx(exact.x, abs=1e-6)
    assert seen == sorted(seen, reverse=True) and seen[-1] == sign * result.fun


def test_a_callback_may_stop_the_solve(solved):
    solve, exact, sign = solved
    seen = []

    def stop(result):
        seen.append(result)
        raise StopIteration

    result = solve(callback=stop)
    assert_brackets(result, exact, sign)
    assert sign * result.fun <= sign * seen[0].fun
    assert result.status == Status.LIMIT and "callback" in result.message


def test_an_error_in_a_callback_reaches_the_caller(solved):
    with pytest.raises(ZeroDivisionError):
        solved[0](callback=lambda result: 1 / 0)


def test_only_verbose_prints(solved, capfd):
    solve, exact, _ = solved
    solve()
    assert capfd.readouterr() == ("", "")
    result = solve(verbose=True)
    header, *lines, last = capfd.readouterr().out.splitlines()
    row = dict(zip(header.split(), map(float, lines[-1].replace("%", "e-2").split()), strict=True))
    assert (row["incumbent"], row["bound"]) == pytest.approx((exact.fun, result.bound))
    assert result.message in last


@pytest.mark.parametrize("gap", [0.01, 0.5])
def test_a_gap_is_kept_and_saves_work(solved, gap):
    solve, exact, sign = solved
    result = solve(gap=gap)
    assert result.success and result.gap <= gap
    assert gap < 0.5 or result.nodes < exact.nodes
    assert result.gap == pytest.approx(abs(result.fun - result.bound) / abs(result.fun))
    assert_brackets(result, exact, sign)
