"""Elimination keeps the feasible points, also where coefficients cancel."""

import numpy as np
import pytest

from subgrad._expr.formulas import Formulas, Row
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op
from subgrad._presolve.presolved import Presolved
from subgrad.model.compiled import Model


@pytest.mark.parametrize("seed", range(40))
def test_a_coefficient_that_has_cancelled_is_no_pivot(seed):
    """Once u has gone, the second row holds v only through rounding. v is any number."""
    rng, graph = np.random.default_rng(seed), Graph()
    a, b, c = rng.uniform(0.1, 9, 3).tolist()
    x, y, u, v = ~0, ~1, ~2, ~3
    f, g = graph.unary(Op.EXP, x), graph.unary(Op.POWER, y, 2.0)
    point = np.array([0.5, 1.5, 0.0, rng.uniform(1, 4)])
    point[2] = (np.exp(0.5) - b * point[3]) / a
    side = c * np.exp(0.5) + 1.5**2
    rows = [
        Row(Form({u: a, v: b, f: -1.0}), 0.0, 0.0),
        Row(Form({u: c * a, v: c * b, g: 1.0}), side, side),
    ]
    lower, upper = np.array([0, 0, -np.inf, 0]), np.array([1, 2, np.inf, 5])
    objective = Form({v: 1.0, x: 1.0})
    model = Formulas(graph, objective, "min", rows, lower, upper, np.zeros(4, bool), np.arange(4))
    form = Presolved(model)
    assert form.problem.n == 3
    assert Model(form.problem).is_feasible(form.presolve(point))
    assert form.postsolve(form.presolve(point))[0] == pytest.approx(point)
