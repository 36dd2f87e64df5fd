"""How the user's function is called: ``maxfev``, missing values, and the need for integers."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import subgrad
from subgrad import Status
from subgrad.bench import families

CENTRE = np.array([2.3, 5.1, 0.4, 7.7, 3.6, 1.2])


@pytest.mark.parametrize("most", [0, 1, 7, 60])
@pytest.mark.parametrize("values", [None, [0, 1, 2.5, 4, 8]])
@pytest.mark.parametrize("method", ["auto", "tree", "subgradient", "blackbox"])
def test_maxfev_is_never_passed(method, values, most):
    seen = []

    def fun(x):
        seen.append(np.cosh(x - CENTRE).sum())
        return seen[-1]

    result = subgrad.minimize(fun, bounds=[(0, 9)] * 6, values=values, method=method, maxfev=most)
    assert result.status == Status.LIMIT and "maxfev" in result.message
    assert result.nfev == len(seen) == most and result.fun in [*seen, np.inf]


def test_maxfev_stops_an_objective_object_and_spares_a_trace():
    result = families.closest_linf(40, 0).solve(maxfev=3, threads=1)
    assert result.status == Status.LIMIT and "maxfev" in result.message
    assert subgrad.minimize(lambda x: np.cosh(x - CENTRE).sum(), np.zeros(6), maxfev=20).success
    with pytest.raises(ValueError, match="maxfev must not be negative"):
        subgrad.minimize(np.sum, [0], maxfev=-1)


@pytest.mark.parametrize("missing", [np.nan, -np.inf])
@pytest.mark.parametrize("method", ["auto", "subgradient", "blackbox"])
def test_a_point_without_a_value_is_infeasible(method, missing):
    def fun(x):
        return missing if x[0] == 2 else (x[0] - 2.2) ** 2 + (x[1] - 1) ** 2

    result = subgrad.minimize(fun, bounds=[(0, 6)] * 2, method=method, trace=False)
    assert result.x.tolist() == [3, 1] and "count as infeasible" in result.message
    with pytest.raises(ValueError, match="no value at any"):
        subgrad.minimize(lambda x: missing, bounds=[(0, 6)] * 2, method=method)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: len(range(x[0])),
        lambda x: [3, 1, 2][x[0]],
        lambda x: CENTRE[x].sum(),
        lambda x: {0: 3, 1: 1, 2: 2}[x[0]],
        lambda x: np.random.default_rng(0).random(x[0]).sum(),
    ],
)
def test_a_function_that_needs_integers_is_told_of_blackbox(fun):
    with pytest.raises((TypeError, LookupError), match='method="blackbox"'):
        subgrad.minimize(fun, bounds=[(0, 2)], trace=False)
    with pytest.raises((TypeError, LookupError), match='method="blackbox"'):
        subgrad.minimize(
            np.sum, bounds=[(0, 2)], constraints=NonlinearConstraint(fun, 0, 2), trace=False
        )
    result = subgrad.minimize(fun, bounds=[(0, 2)], method="blackbox")
    assert result.success and result.fun == min(fun(np.array([k])) for k in range(3))


def test_another_exception_is_left_as_it_is():
    with pytest.raises(ZeroDivisionError) as caught:
        subgrad.minimize(lambda x: 1 / 0, [0])
    assert not hasattr(caught.value, "__notes__") and caught.value.args == ("division by zero",)


@pytest.mark.parametrize("method", ["auto", "subgradient"])
@pytest.mark.parametrize("holds", [lambda x: x.min() > 95, lambda x: (abs(x - 50) < 2).all()])
def test_a_level_constraint_is_not_called_infeasible(method, holds):
    row = NonlinearConstraint(lambda x: float(holds(x)), 0.8, np.inf)
    result = subgrad.minimize(
        np.sum, bounds=[(0, 100)] * 5, constraints=row, method=method, trace=False, maxfev=1200
    )
    assert result.x is not None and holds(result.x) and result.bound <= result.fun
