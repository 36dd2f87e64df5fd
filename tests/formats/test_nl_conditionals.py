"""Conditionals and comparisons in .nl files, against enumeration and a fine grid."""

import itertools

import numpy as np
import pytest
from nl_models import INF, Model, X, affine

import subgrad
from subgrad.bench.campaign.expressions import evaluate


def drawn(rng, reals):
    """Some branches have no value at points where they are not taken, or at any point."""

    def line():
        return affine(rng.choice([-2, -1, 1, 2], 3) * (rng.random(3) < 0.6), rng.integers(-2, 3))

    def test(depth):
        kind = rng.integers(8 if depth else 5)
        if kind < 5:
            return str(rng.choice(["<", "<=", "==", ">=", ">", "!="])), line(), X[rng.integers(3)]
        if kind == 5:
            return "not", test(depth - 1)
        return ("and", "or")[kind - 6], test(depth - 1), test(depth - 1)

    def branch(depth):
        kind, x = rng.integers(7 if depth else 6), X[rng.integers(3)]
        shifted = "+", x, float(rng.choice([0.3, 1.3, -9.7]))
        if kind == 6:
            return choice(depth - 1)
        simple = [rng.normal(), line(), ("square", line()), ("*", x, line())]
        return [*simple, ("log", shifted), ("sqrt", shifted)][kind]

    def choice(depth):
        return "if", test(1), branch(depth), branch(depth)

    objective = "sum", affine(rng.normal(size=3)), choice(1), choice(1)
    rows = [(-INF, ("+", choice(0), line()), rng.uniform(0, 4))] * int(rng.integers(2))
    return Model(objective, [(-3, 3)] * 3, rows, reals)


def check(seed, reals, folder):
    model = drawn(np.random.default_rng(seed), reals)
    first = np.arange(-3, 3.01, 2**-5 if reals else 1)
    points = np.array(list(itertools.product(first, range(-3, 4), range(-3, 4))), float)
    values = evaluate(model.objective, points)
    for _, body, side in model.rows:
        values = np.where(evaluate(body, points) <= side, values, np.nan)
    least = np.nanmin(np.append(values, np.inf))
    result = model.solve(folder, node_limit=2000, threads=1)
    assert result.bound <= least + 1e-9
    if result.x is not None:
        assert evaluate(model.objective, result.x.astype(float)) == pytest.approx(result.fun)
    if not reals:
        assert result.status == (
            subgrad.Status.OPTIMAL if least < INF else subgrad.Status.INFEASIBLE
        )
    return result


@pytest.mark.parametrize("reals", [0, 1])
@pytest.mark.parametrize("seed", range(25))
def test_random_conditionals(seed, reals, tmp_path):
    check(seed, reals, tmp_path)


def test_a_fixed_charge_beside_a_continuous_variable(tmp_path):
    charges = [("if", (">=", X[j], 1), fixed, 0) for j, fixed in ((1, 9), (2, 4))]
    objective = "sum", ("square", X[0]), affine([0, 1, 3]), *charges
    model = Model(objective, [(0, 8)] * 3, [(5.5, affine([1, 1, 1]), INF)], 1)
    result = model.solve(tmp_path)
    assert result.success and result.fun == pytest.approx(14.25, rel=2e-6)
