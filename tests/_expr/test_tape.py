"""The tape: values, derivatives and ranges of every operator, and deep nesting."""

import math

import numpy as np
import pytest
from nl_models import INF, OPERATORS, Model, X, affine, value

import subgrad

INNER = ("sum", ("*", X[0], X[1]), ("*", 0.3, X[2]))
OTHER = ("sum", ("*", X[2], X[2]), ("*", 0.7, X[0]))
FORMULAS = {
    **{name: (name, INNER) for name in OPERATORS},
    **{name: (name, INNER, OTHER) for name in ("+", "-", "*", "/", "^", "less")},
    **{name: (name, INNER, OTHER, X[1]) for name in ("min", "max", "sum")},
    **{f"power {p}": ("^", INNER, p) for p in (-2, -0.5, 0, 1, 2, 2.5, 3)},
    **{f"base {b}": ("^", b, INNER) for b in (0.5, 1, 10)},
    "acosh": ("acosh", ("+", INNER, 1)),
    "odd power of a negative": ("^", ("neg", INNER), 3),
}


def oracle(formula, folder):
    problem = Model(formula, [(-INF, INF)] * 3, continuous=3).read(folder)
    return problem.objective._oracle(1.0, problem.lower, problem.upper)


def differences(f, x, step=1e-6):
    return np.array([(f(x + h) - f(x - h)) / (2 * step) for h in step * np.eye(len(x))])


@pytest.mark.parametrize("name", FORMULAS)
def test_values_and_derivatives(name, tmp_path):
    formula = "*", FORMULAS[name], ("exp", X[1])
    tape = oracle(formula, tmp_path)
    for x in np.random.default_rng(0).uniform(0.2, 0.8, (5, 3)):
        f, gradient = tape.tangent(x)
        assert f == pytest.approx(value(formula, x), rel=1e-13)
        assert gradient == pytest.approx(differences(lambda y: value(formula, y), x), 1e-6, 1e-8)
        if tape.has_hessian:
            expected = differences(lambda y: tape.tangent(y)[1], x)
            assert tape.curvature(x) == pytest.approx(expected, 1e-6, 1e-7)


@pytest.mark.parametrize("name", FORMULAS)
def test_every_operator_is_minimised_and_bounded_exactly(name, tmp_path):
    """A range that left out a value would lose an optimum, or a feasible point."""
    formula = FORMULAS[name]
    scaled = [affine([0.3 * (i == j) for i in range(3)], 0.01) for j in range(3)]

    def put(node):
        if isinstance(node, tuple):
            return node[0], *map(put, node[1:])
        return scaled[X.index(node)] if isinstance(node, str) else node

    box, linear = [(-4, 4)] * 3, affine([1, -0.3, 0.11])
    level = float(np.median(Model(put(formula), box).values()))
    for model in (
        Model(("+", put(formula), ("*", 0.1, linear)), box, sense="max"),
        Model(linear, box, [(level - 0.013, put(formula), level + 0.017)]),
    ):
        result = model.solve(tmp_path, solutions=3)
        assert result.status == 0, result.message
        assert [f for _, f in result.solutions] == pytest.approx(model.values()[:3], 1e-9)


def test_sparse_jacobian_of_rows_that_share_terms(tmp_path):
    rows = [("exp", INNER), ("+", ("exp", INNER), ("log", X[2])), ("sin", X[1])]
    model = Model(0, [(0, 1)] * 3, [(-INF, row, 9) for row in rows])
    (block,) = model.read(tmp_path).nonlinear
    x = np.array([0.3, 0.5, 0.7])
    jacobian = block.pattern.copy()
    values, jacobian.data = block.oracle(x, x).sparse(x)
    assert values == pytest.approx([value(row, x) for row in rows])
    expected = differences(lambda y: np.array([value(row, y) for row in rows]), x).T
    assert jacobian.toarray() == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize(
    "formula", [("log", X[0]), ("/", 1, X[0]), ("^", X[0], -2), ("sqrt", ("-", X[0], 1))]
)
def test_outside_the_domain_the_objective_is_infinite(formula, tmp_path):
    assert oracle(formula, tmp_path).value(np.zeros(3)) == INF


@pytest.mark.parametrize("order", [None, "<"])
def test_deep_nesting(order, tmp_path):
    depth = 5000
    formula = X[0]
    for _ in range(depth):
        formula = "sin", ("+", formula, 0.001)
    problem = Model(formula, [(-2, 2)]).read(tmp_path, order)

    def f(x):
        for _ in range(depth):
            x = math.sin(x + 0.001)
        return x

    result = subgrad.solve(problem, threads=1)
    assert result.status == 0
    assert result.fun == pytest.approx(min(map(f, range(-2, 3))))


def test_a_long_chain_of_sums(tmp_path):
    formula = ("square", ("-", X[0], 1.2))
    for i in range(10_000):
        formula = "-", ("*", i % 2, X[0]), ("neg", formula)
    result = Model(formula, [(-INF, INF)]).solve(tmp_path)
    assert (result.status, result.x[0]) == (0, -2499)
