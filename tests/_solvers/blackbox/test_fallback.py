"""The local search that runs when no proof is possible."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import subgrad
from subgrad import Status
from subgrad._dispatch.driver import drive
from subgrad._heuristics.local_search import iterated_search
from subgrad.model.problem import build_problem

UNKNOWN = {"curvature": -np.inf, "trace": False}


def ripples(x):
    return float(((x - 7) ** 2 - 9 * np.cos(2 * (x - 7))).sum())


@pytest.mark.parametrize("n", [3, 8])
def test_it_uses_the_calls_that_it_is_given(n):
    result = subgrad.minimize(ripples, bounds=[(-40, 40)] * n, maxfev=900, **UNKNOWN)
    assert (result.status, result.nfev, result.fun) == (Status.LIMIT, 900, -9 * n)
    assert "no proof: nothing is known of the objective's curvature" in result.message


def test_a_time_limit_outlasts_the_usual_effort(monkeypatch):
    monkeypatch.setattr("subgrad._solvers.blackbox.strict.usual_points", lambda run: 50)
    options = {"bounds": [(-40, 40)] * 4, **UNKNOWN}
    alone = subgrad.minimize(ripples, **options)
    assert alone.status == Status.UNPROVEN

    def enough(result):
        if result.nfev > alone.nfev + 500:
            raise StopIteration

    assert subgrad.minimize(ripples, time_limit=60, callback=enough, **options).status == 1


def test_a_corner_is_tried():
    row = NonlinearConstraint(lambda x: float(x.min() >= 90), 1, np.inf)
    result = subgrad.minimize(np.sum, bounds=[(0, 99)] * 8, constraints=row, maxfev=300, **UNKNOWN)
    assert result.fun == 720


@pytest.mark.parametrize("maxfev", [np.inf, 2000])
def test_rows_that_leave_few_points(maxfev):
    row = LinearConstraint(np.ones(30), 2, 2)
    weights = np.random.default_rng(0).normal(size=30)
    limit = {"maxfev": maxfev} if maxfev < np.inf else {}
    result = subgrad.minimize(
        lambda x: np.sin(9 * weights @ x), bounds=[(0, 1)] * 30, constraints=row, **UNKNOWN, **limit
    )
    least = min(np.sin(9 * (a + b)) for a, b in itertools.combinations(weights, 2))
    assert result.success and result.fun == pytest.approx(least)


@pytest.mark.parametrize("calls", [1, 37])
def test_calls_caps_a_short_search(calls):
    def method(run):
        iterated_search(run, (run.problem.lower, run.problem.upper), calls=calls)

    result = drive(lambda: build_problem(ripples, bounds=[(0, 50)] * 5), {}, method=method)
    assert result.nfev == calls and result.status == Status.UNPROVEN and result.x is not None
