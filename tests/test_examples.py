"""Runs the scripts in examples/, and checks their answers by other means."""

import itertools
import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__"))


def test_best_subset_finds_the_planted_features():
    result = run("best_subset").result
    assert result.success
    assert np.flatnonzero(result.x).tolist() == [3, 11, 20, 37]


def test_portfolio_has_the_best_weights_for_its_assets():
    example = run("portfolio")
    held = np.flatnonzero(example.result.x)
    C, mean = example.covariance[np.ix_(held, held)], example.mean[held]
    rows = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: mean @ w - 0.08},
    ]
    best = minimize(
        lambda w: w @ C @ w, np.full(5, 0.2), bounds=[(0.1, 1)] * 5, constraints=rows, tol=1e-14
    )
    assert example.result.success
    assert example.result.fun == pytest.approx(best.fun, rel=1e-7)


def test_scoring_beats_every_rounding_of_the_continuous_fit():
    example = run("logistic_scoring")
    fit = minimize(example.loss, np.zeros(11), bounds=[(-5, 5)] * 10 + [(-20, 20)])
    roundings = itertools.product(*zip(np.floor(fit.x), np.ceil(fit.x), strict=True))
    best = min(example.loss(np.array(points)) for points in roundings)
    assert example.result.success
    assert fit.fun <= example.result.fun <= best + 1e-9


def test_design_is_an_orthogonal_array():
    example = run("d_optimal_design")
    assert example.result.success
    design = np.repeat(example.settings, example.result.x, axis=0)
    for pair in itertools.combinations(range(3), 2):
        assert len(np.unique(design[:, pair], axis=0)) == 9


def test_gnss_recovers_what_rounding_misses():
    example = run("gnss")
    assert (example.fixed == example.truth).all()
    assert (np.round(example.estimate) != example.truth).any()


@pytest.mark.parametrize("name", ["rtklib_utest1", "rtklib_utest2"])
def test_gnss_gives_the_published_candidates(data, name):
    case = json.loads((data / "gnss" / f"{name}.json").read_text())
    found = run("gnss").fix_ambiguities(np.array(case["ahat"]), np.array(case["Q"]))
    assert [z.tolist() for z, _ in found] == [case["best"], case["second_best"]]
    assert [square for _, square in found] == pytest.approx(case["sqnorm"], abs=1e-4)
