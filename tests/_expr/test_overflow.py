"""An overflow or an underflow leaves a point undecided. It never makes it infeasible."""

import math

import numpy as np
import pytest
from nl_models import INF, Model, X, affine

import subgrad


def exp(rate, j):
    return "exp", ("*", rate, X[j])


def smooth_maximum(rate):
    return "log", ("+", exp(rate, 0), exp(rate, 1))


BOX, ROW = [(0, 20)] * 2, [(16, affine([1, 1]), INF)]
HIDDEN = {
    "softplus": (Model(("-", ("log", ("+", 1, exp(100, 0))), ("*", 200, X[0])), [(0, 10)]), -1000),
    "every point": (Model(smooth_maximum(100), BOX, ROW), 800 + math.log(2)),
    "underflow": (Model(smooth_maximum(-100), BOX), -2000 + math.log(2)),
    "in a row": (Model(affine([-1, -1]), BOX, [(-INF, smooth_maximum(100), 1050)]), -20),
    "finite but wrong": (
        Model(("neg", ("/", exp(1, 0), exp(1, 1))), [(709, 709), (710, 712)]),
        -1 / math.e,
    ),
}


@pytest.mark.parametrize("method", ["auto", "tree", "subgradient"])
@pytest.mark.parametrize("name", HIDDEN)
def test_a_hidden_optimum_is_not_pruned(tmp_path, name, method):
    model, best = HIDDEN[name]
    result = model.solve(tmp_path, method=method, time_limit=2)
    assert result.bound <= best + 1e-9 and result.fun >= best - 1e-9
    assert result.status != 2 and (result.fun == pytest.approx(best) or not result.success)


@pytest.mark.parametrize("method", ["auto", "tree"])
@pytest.mark.parametrize(
    ("model", "best"),
    [
        (Model(("-", exp(1, 0), ("*", 100, X[0])), [(0, 5000)], start=[4000]), math.exp(5) - 500),
        (Model(affine([-1]), [(0, 5000)], [(-INF, exp(1, 0), 100)]), -4),
        (Model(affine([-1]), [(0, 5000)], [(5, exp(1, 0), INF)]), -5000),
        (Model(("-", ("/", 1, ("+", 1, exp(1, 0))), X[0]), [(0, 900)]), -900),
    ],
)
def test_an_overflow_that_hides_nothing_costs_no_proof(tmp_path, model, best, method):
    result = model.solve(tmp_path, method=method)
    assert result.success and result.fun == pytest.approx(best)


@pytest.mark.parametrize("curvature", [0, -np.inf])
def test_a_callable_that_overflows_in_numpy(curvature):
    def softplus(x):
        return np.log(1 + np.exp(100 * x[0])) - 200 * x[0]

    result = subgrad.minimize(softplus, bounds=[(0, 10)], curvature=curvature)
    assert result.status == subgrad.Status.UNPROVEN and result.bound <= -1000


def test_an_objective_object_that_overflows_everywhere_is_not_infeasible():
    result = subgrad.minimize(subgrad.Quadratic([[1e308]]), bounds=(5, 9))
    assert result.status == subgrad.Status.UNPROVEN


def test_a_norm_whose_square_underflows_is_not_proved():
    result = subgrad.closest_vector([[1e-200]], [3.3e-200], bounds=(0, 9))
    assert result.status == subgrad.Status.UNPROVEN and result.bound <= 3e-201


def test_a_term_that_rounds_to_zero_cuts_off_no_point(tmp_path):
    tiny = "log", ("sum", 1, exp(-100, 0), exp(-100, 1))
    model = Model(("+", tiny, affine([100, 7])), [(4, 9)] * 2, start=[7, 7])
    result = model.solve(tmp_path, solutions=3)
    assert result.success and [value for _, value in result.solutions] == [428, 435, 442]
