"""Code as people write it is traced, and its best points are those of enumeration."""

import importlib.util
import itertools

import numpy as np
import pytest
from idioms import CONVEX, OTHERS

import subgrad
from subgrad._presolve.traced import Traced
from subgrad._trace.tracer import trace
from subgrad.model.problem import build_problem


def assert_enumerated(fun, low, high, sense=subgrad.minimize):
    sign = 1 if sense is subgrad.minimize else -1
    result = sense(fun, bounds=[(low, high)] * 4, solutions=3, trace=True)
    with np.errstate(all="ignore"):
        points = itertools.product(range(low, high + 1), repeat=4)
        values = np.array([sign * fun(np.array(x, float)) for x in points], float)
    best = np.sort(values[np.isfinite(values)])[:3]
    assert result.success and result.assumptions == () and "fun was traced" in result.message
    assert [sign * value for _, value in result.solutions] == pytest.approx(best, 1e-11, 1e-11)


@pytest.mark.parametrize("name", CONVEX | OTHERS)
def test_the_three_best_points(name):
    assert_enumerated((CONVEX | OTHERS)[name], 1, 6)


@pytest.mark.parametrize(
    "name", [name for name in CONVEX | OTHERS if name not in ("penalised", "design")]
)
def test_the_three_worst_points(name):
    assert_enumerated((CONVEX | OTHERS)[name], 1, 5, subgrad.maximize)


@pytest.mark.parametrize("name", CONVEX)
def test_convexity_is_established(name):
    stated = build_problem(CONVEX[name], bounds=[(1, 6)] * 4)
    objective = Traced(stated, trace(stated, lambda: None), 0.0).problem.objective
    assert objective._convex(1.0) and not objective._trusted


@pytest.mark.parametrize("name", CONVEX | OTHERS)
def test_the_graph_has_the_values_of_the_function(name):
    fun, rng = (CONVEX | OTHERS)[name], np.random.default_rng(0)
    stated = build_problem(fun, bounds=[(1, 6)] * 4)
    form = Traced(stated, trace(stated, lambda: None), 0.0)
    for x in rng.integers(1, 7, (60, 4)).astype(float):
        with np.errstate(all="ignore"):
            value = float(fun(x.copy()))
        form.confirm(x, [value])
    with pytest.raises(Exception, match="its graph"):
        for x in rng.integers(1, 7, (60, 4)).astype(float):
            with np.errstate(all="ignore"):
                form.confirm(x, [float(fun(x.copy())) * 1.001 + 0.001])


def test_the_public_samples(data):
    spec = importlib.util.spec_from_file_location("samples", data.parent / "cases" / "functions.py")
    spec.loader.exec_module(samples := importlib.util.module_from_spec(spec))
    for fun in samples.TRACEABLE.values():
        assert_enumerated(fun, 1, 7)
