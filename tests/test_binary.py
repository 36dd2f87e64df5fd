"""The method for binary quadratics against plain enumeration and published optima."""

import numpy as np
import pytest
from reference import published
from scipy.optimize import Bounds, LinearConstraint

import subgrad
from subgrad import Norm, Quadratic, Status
from subgrad.bench import families
from subgrad.core.cube import instruction_sets
from subgrad.methods import binary


@pytest.fixture(params=instruction_sets())
def kernels(request, monkeypatch):
    monkeypatch.setattr(binary, "INSTRUCTIONS", instruction_sets().index(request.param))


def random_numbers(rng, kind, shape):
    if kind == "whole":
        return rng.integers(-9, 10, shape).astype(float)
    if kind == "ties":
        return rng.integers(-1, 2, shape).astype(float)
    if kind == "decimal":
        return rng.integers(-30, 31, shape) / 10
    if kind == "spread":
        return rng.normal(size=shape) * 10 ** rng.uniform(-4, 4, shape)
    return rng.normal(size=shape)


def random_rows(rng, inside):
    """Up to three rows that pass near a point: equalities, one-sided and two-sided."""
    count = rng.integers(1, 4)
    A = rng.integers(-4, 5, (count, len(inside))) * (rng.random((count, len(inside))) < 0.7)
    middle = A @ inside + (rng.random(count) < 0.2)
    below, above = rng.choice([0, 0, 2.5, np.inf], (2, count))
    return A, middle - below, middle + above


def check_random_problem(seed, largest=14):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, largest + 1)
    kind = rng.choice(["whole", "ties", "decimal", "spread", "normal"])
    scale = rng.choice([1, 1, 1e-9, 1e9, 1 / 3])
    lower = rng.choice([0, 0, 0, 1, 3, 1000]) * rng.integers(-1, 2, n).astype(float)
    free = rng.random(n) < 0.92
    bits = np.arange(2 ** free.sum())[:, None] >> np.arange(free.sum()) & 1
    points = np.tile(lower, (len(bits), 1)).astype(np.longdouble)
    points[:, free] += bits
    density = rng.choice([0.15, 0.4, 1, 1])
    if rng.random() < 0.6:
        Q = scale * random_numbers(rng, kind, (n, n)) * (rng.random((n, n)) < density)
        c = scale * random_numbers(rng, kind, n) * rng.integers(2) - (Q + Q.T) @ lower / 2
        fun = Quadratic(Q, c, scale * rng.choice([0, 1e3]))
        values = ((points @ fun.Q) * points).sum(axis=1) / 2 + points @ c + fun.constant
    else:
        shape = rng.integers(1, 2 * n + 1), n
        A = scale * random_numbers(rng, kind, shape) * (rng.random(shape) < density)
        fun = Norm(A, A @ (lower + np.round(rng.random(n), rng.choice([0, 1, 15]))))
        values = np.sqrt(((points @ A.T - fun.b) ** 2).sum(axis=1))
    tie = 1e-12 * np.ptp(values) + 1e-14 * abs(values).max()
    rows = []
    if rng.random() < 0.4:
        A, low, high = random_rows(rng, points[rng.integers(len(points))].astype(float))
        values = values[((points @ A.T >= low) & (points @ A.T <= high)).all(axis=1)]
        unit = rng.choice([1, 2.0**-30, 2.0**30])
        rows = [LinearConstraint(unit * A, unit * low, unit * high)]
    sign, k = rng.choice([1, 1, -1]), rng.choice([1, 1, 2, 7, 40])
    solve = subgrad.minimize if sign > 0 else subgrad.maximize
    bounds = Bounds(lower, lower + free)
    result = solve(fun, bounds=bounds, constraints=rows, solutions=k, threads=1)

    assert result.status == (Status.OPTIMAL if len(values) else Status.INFEASIBLE), seed
    found = [sign * value for _, value in result.solutions]
    best = np.sort(sign * values)[:k].astype(float)
    assert found == pytest.approx(list(best), rel=0, abs=float(tie)), seed
    assert len({tuple(x) for x, _ in result.solutions}) == len(found), seed


def test_small_problems_agree_with_enumeration(kernels):
    for seed in range(400):
        check_random_problem(seed)


@pytest.mark.parametrize("name", ["be", "bqp", "gka", "g05_60", "g05_80", "pm1s", "w01", "g05_100"])
def test_published_optima_are_proved(data, name):
    rows = published(data, f"biqmac/{name}")
    assert rows
    for row in rows:
        result = subgrad.solve(subgrad.read(data / row["file"]), threads=1)
        assert (result.status, result.fun) == (Status.OPTIMAL, float(row["value"])), row["file"]
        assert result.method == "binary"


@pytest.mark.parametrize("nodes", [1, 1000, 300_000])
def test_a_node_limit_leaves_a_valid_bound(nodes):
    instance = families.qubo(100, 0)
    result = instance.solve(node_limit=nodes, threads=1)
    assert result.status == Status.LIMIT
    assert -np.inf < result.bound < instance.solve().fun <= result.fun
    assert result.nodes < nodes + 1000
