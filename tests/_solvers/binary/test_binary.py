"""The method for binary quadratics against plain enumeration and published optima."""

import itertools

import numpy as np
import pytest
from reference import assert_best, published
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint

import subgrad
from subgrad import Norm, Quadratic, Status
from subgrad._solvers.binary import solver as binary
from subgrad._solvers.binary.cube import instruction_sets
from subgrad._solvers.cut import solver as cut
from subgrad.bench import families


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


def check_random_problem(seed, largest=12):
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


@pytest.mark.parametrize("scale", [1, 0.02, 0.002])
def test_small_problems_agree_with_enumeration(kernels, monkeypatch, scale):
    monkeypatch.setattr(binary, "SCALE", scale)
    for seed in range(150):
        check_random_problem([seed, binary.INSTRUCTIONS, int(1 / scale)])


def test_reductions_and_blocks_agree_with_enumeration(monkeypatch):
    monkeypatch.setattr(cut, "SMALL", 0)
    monkeypatch.setattr(binary, "SCALE", 0.02)
    for seed in range(400):
        check_random_problem(seed)


def best_of_a_band(Q, c, width, k):
    """The k least values by dynamic programming; Q is zero beyond ``width`` from its diagonal."""
    states = np.arange(2**width)
    recent = states[:, None] >> np.arange(width) & 1
    values = np.full((2**width, k), np.inf)
    values[0, 0] = 0
    for j in range(len(c)):
        earlier = Q[j, max(j - width, 0) : j][::-1]
        rise = c[j] + Q[j, j] / 2 + recent[:, : len(earlier)] @ earlier
        both = np.stack([values, values + rise[:, None]], axis=1).reshape(2, 2**width, k)
        values = np.sort(np.hstack(both), axis=1)[:, :k]
    return np.sort(values, axis=None)[:k]


def shuffled_band(n, width, seed, k, whole):
    rng = np.random.default_rng(seed)
    Q = np.triu(np.tril(rng.normal(0, 9, (n, n)), width), 1)
    Q = np.rint(Q + Q.T) if whole else Q + Q.T
    c = -Q.sum(axis=1) / 2 + rng.integers(-1, 2, n)
    order = rng.permutation(n)
    return Quadratic(Q[np.ix_(order, order)], c[order]), best_of_a_band(Q, c, width, k)


@pytest.mark.parametrize(("n", "scale"), [(31, 1), (32, 1), (65, 0.02), (100, 1), (127, 1)])
def test_the_best_points_of_a_band_agree_with_dynamic_programming(kernels, monkeypatch, n, scale):
    monkeypatch.setattr(binary, "SCALE", scale)
    fun, values = shuffled_band(n, 8, n, 30, whole=n % 2)
    assert_best(subgrad.minimize(fun, bounds=(0, 1), solutions=30, threads=2), values, 30)


@pytest.mark.parametrize("width", [1, 2])
def test_long_chains_are_solved_by_elimination(width):
    fun, values = shuffled_band(600, width, 0, 1, whole=False)
    result = subgrad.minimize(fun, bounds=(0, 1), node_limit=10)
    assert_best(result, values)


def test_separate_blocks_are_solved_one_by_one():
    blocks, values = zip(*(shuffled_band(40, 8, s, 1, whole=False) for s in range(10)), strict=True)
    fun = Quadratic(-block_diag(*(b.Q for b in blocks)), -np.concatenate([b.c for b in blocks]))
    result = subgrad.maximize(fun, bounds=(0, 1), node_limit=10**7)
    assert (result.status, result.fun) == (Status.OPTIMAL, pytest.approx(-np.sum(values)))

    stopped = subgrad.maximize(fun, bounds=(0, 1), node_limit=result.nodes // 2)
    assert stopped.status == Status.LIMIT
    assert 0.9 * result.fun < stopped.fun <= result.fun < stopped.bound < np.inf


def test_an_assignment_agrees_with_all_permutations():
    n = 7
    flow, distance = np.random.default_rng(0).integers(0, 10, (2, n, n))
    orders = np.array(list(itertools.permutations(range(n))))
    values = np.sort((distance[orders[:, :, None], orders[:, None, :]] * flow).sum(axis=(1, 2)))
    each_once = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    result = subgrad.minimize(
        Quadratic(2 * np.kron(flow, distance)),
        bounds=(0, 1),
        constraints=LinearConstraint(each_once, 1, 1),
        solutions=10,
    )
    assert result.method == "assignment"
    assert_best(result, values, 10)


@pytest.mark.parametrize("k", [1, 5])
def test_countless_ties_in_real_data_are_not_enumerated(k):
    d = np.random.default_rng(0).random(60)
    result = subgrad.minimize(Norm(np.diag(d), d / 2), bounds=(0, 1), solutions=k, maxiter=5000)
    assert_best(result, [np.linalg.norm(d / 2)] * k, k)


def test_variables_that_do_not_occur_only_repeat_the_best_value():
    fun, values = shuffled_band(30, 8, 0, 1, whole=False)
    padded = Quadratic(np.pad(fun.Q, (0, 30)), np.pad(fun.c, (0, 30)))
    result = subgrad.minimize(padded, bounds=(0, 1), solutions=3, maxiter=5000)
    assert_best(result, [values[0]] * 3, 3)


def test_a_huge_penalty_hides_no_small_difference():
    n, weight = 20, 2.0**36
    G = np.rint(np.random.default_rng(1).normal(size=(n, n)) * 2**10) / 2**12
    penalised = Quadratic(G + 2 * weight, np.full(n, -8 * weight))
    values = [G[np.ix_(s, s)].sum() / 2 for s in itertools.combinations(range(n), 4)]
    result = subgrad.minimize(penalised, bounds=(0, 1))
    assert result.status == Status.OPTIMAL
    assert result.fun + 16 * weight == pytest.approx(min(values), abs=2e-3)


def test_a_nearly_linear_knapsack_needs_few_boxes():
    rng = np.random.default_rng(0)
    weights, values = rng.integers(10, 100, (2, 60))
    best = np.zeros(weights.sum() // 2 + 1)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    fun = Quadratic(rng.uniform(-1e-4, 1e-4, (60, 60)), values)
    row = LinearConstraint(weights[None], ub=len(best) - 1)
    result = subgrad.maximize(fun, bounds=(0, 1), constraints=row, maxiter=300)
    assert (result.status, result.x @ values) == (Status.OPTIMAL, best[-1])


def test_a_well_conditioned_problem_is_proved_without_branching():
    instance = families.well_conditioned(400, 0)
    result = instance.solve(maxiter=1)
    assert result.status == Status.OPTIMAL
    assert (result.x == np.rint(np.linalg.lstsq(instance.fun.A, instance.fun.b)[0])).all()


@pytest.mark.parametrize("name", ["be", "bqp", "gka", "g05_60", "g05_80", "pm1s", "w01", "g05_100"])
def test_published_optima_are_proved(data, name):
    rows = published(data, f"biqmac/{name}")
    assert rows
    for row in rows:
        result = subgrad.solve(subgrad.read(data / row["file"]), threads=1)
        assert (result.status, result.fun) == (Status.OPTIMAL, float(row["value"])), row["file"]
        assert result.method == "binary"


@pytest.mark.parametrize("nodes", [1, 1000, 20_000])
def test_a_node_limit_leaves_a_valid_bound(nodes):
    instance = families.qubo(100, 0)
    result = instance.solve(node_limit=nodes, threads=1)
    assert result.status == Status.LIMIT
    assert -np.inf < result.bound < instance.solve().fun <= result.fun
    assert result.nodes < nodes + 1000
