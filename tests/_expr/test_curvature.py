"""Convexity that is established from formulas: what is recognised, and that it is true."""

import math

import numpy as np
import pytest
from nl_models import INF, Model, X, affine, quadratic, random_formula, value

from subgrad._presolve.presolved import Presolved

x, y, z = X[:3]
FREE, POSITIVE = [(-INF, INF)] * 3, [(0.01, INF)] * 3
SQUARES = ("sum", ("square", x), ("square", y), 1)
CONVEX = {
    "eigenvalues": (quadratic(np.array([[1, 1.9, 0], [0, 1, 0], [0, 0, 0]]), [0, 0, 1]), FREE),
    "singular": (quadratic(np.ones((3, 3)), [0, 0, 0]), FREE),
    "norm": (("sqrt", SQUARES), FREE),
    "p-norm": (("^", ("+", ("^", ("abs", x), 3), ("^", ("abs", y), 3)), 1 / 3), FREE),
    "log-sum-exp": (("log", ("sum", ("exp", x), ("exp", ("neg", y)), 1)), FREE),
    "maximum": (("max", ("exp", x), ("abs", y), z), FREE),
    "geometric mean": (("neg", ("*", ("^", x, 0.4), ("^", y, 0.6))), POSITIVE),
    "signomial": (("*", ("^", x, -0.4), ("^", y, -2)), POSITIVE),
    "square over linear": (("/", ("square", x), y), POSITIVE),
    "entropy": (("*", x, ("log", x)), POSITIVE),
    "relative entropy": (("*", x, ("log", ("/", x, y))), POSITIVE),
    "perspective": (("*", z, ("exp", ("/", affine([1, 2]), z))), POSITIVE),
    "saturation": (("neg", ("/", x, ("+", x, 1))), POSITIVE),
    "cube": (("^", x, 3), POSITIVE),
    "fixed factor": (("*", z, ("exp", x)), [(-1, 1), (-1, 1), (2, 2)]),
}
NOT_CONVEX = {
    "eigenvalues": (quadratic(np.array([[1, 2.001, 0], [0, 1, 0], [0, 0, 0]]), [0, 0, 0]), FREE),
    "root of too little": (("sqrt", ("-", SQUARES, 2)), FREE),
    "degree above one": (("neg", ("*", ("^", x, 0.5), ("^", y, 0.6))), POSITIVE),
    "cube": (("^", x, 3), FREE),
    "pole": (("^", x, -2), FREE),
    "square of a convex function": (("square", ("-", ("square", x), 1)), FREE),
}


def established(model, folder):
    return Presolved(model.read(folder).formulas).problem.obstacle is None


@pytest.mark.parametrize("name", CONVEX)
def test_recognised(name, tmp_path):
    formula, box = CONVEX[name]
    assert established(Model(formula, box, [(-INF, formula, 9)], 3), tmp_path)
    assert established(Model(("neg", formula), box, continuous=3, sense="max"), tmp_path)
    assert not established(Model(formula, box, continuous=3, sense="max"), tmp_path)
    assert not established(Model(0, box, [(9, formula, INF)], 3), tmp_path)


@pytest.mark.parametrize("name", NOT_CONVEX)
def test_not_claimed(name, tmp_path):
    assert not established(Model(*NOT_CONVEX[name], continuous=3), tmp_path)


def check_claim(seed, folder):
    """Whether convexity was claimed. If so, no chord and no plane may contradict it."""
    rng = np.random.default_rng(seed)
    formula = random_formula(rng, 2, rng.integers(1, 5))
    lower = rng.choice([-3, -0.5, 0, 0, 0.2, 1], 2)
    upper = lower + rng.choice([0.5, 1, 4], 2)
    model = Model(formula, list(zip(lower, upper, strict=True)), continuous=2)
    try:
        problem = Presolved(model.read(folder).formulas).problem
    except ValueError:  # a constant such as log(0)
        return False
    if problem.obstacle is not None:
        return False
    tape = problem.objective._oracle(1.0, lower, upper)
    points = np.clip(rng.uniform(lower - 0.1, upper + 0.1, (20, 2)), lower, upper)
    inside = [(p, f) for p in points if abs(f := value(formula, p)) < 1e12]
    for p, f in inside:
        slope = tape.tangent(p)[1]
        for q, g in inside:
            slack = 1e-7 * (1 + abs(f) + abs(g))
            assert not value(formula, (p + q) / 2) > (f + g) / 2 + slack, formula
            if math.isfinite(slope.sum()):
                assert f + slope @ (q - p) <= g + slack * (1 + abs(slope).sum()), formula
    return True


def test_random_claims_hold(tmp_path):
    assert sum(check_claim(seed, tmp_path) for seed in range(120)) > 25


@pytest.mark.parametrize("method", ["auto", "tree", "subgradient"])
@pytest.mark.parametrize("box", [(0, 4), (-4, 0)])
def test_an_absolute_value_on_one_side_of_its_kink(tmp_path, box, method):
    """It is linear there, so it may be used as concave. Its slope at the kink is then not 0."""
    falling = Model(("+", ("*", -2, ("abs", X[0])), ("*", 0.1, ("square", X[0]))), [box])
    assert falling.solve(tmp_path, method=method).fun == pytest.approx(-6.4)
    outside = Model(("square", X[0]), [box], [(1.5, ("+", ("abs", X[0]), ("exp", -9)), INF)], 1)
    assert outside.solve(tmp_path, method=method).fun == pytest.approx(2.25, rel=1e-3)
