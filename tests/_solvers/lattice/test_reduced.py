"""Norms and maxima of planes on free integers, against enumeration in a basis known to be good."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import subgrad
from subgrad import MaxAffine, Norm, Status

ORDERS = [1, 1.5, 3, np.inf, "planes"]


def objective(A, b, order):
    if order == "planes":
        return MaxAffine(np.vstack([A, -A]), np.append(-b, b) + 5)
    return Norm(A, b, order)


def scrambler(rng, n, steps):
    U = np.eye(n)
    for _ in range(steps if n > 1 else 0):
        i, j = rng.choice(n, 2, replace=False)
        U[i] += rng.integers(-3, 4) * U[j]
    return U


def values(B, b, order, radius=5):
    grid = np.array(list(itertools.product(range(-radius, radius + 1), repeat=B.shape[1])))
    norms = np.linalg.norm(b - grid @ B.T, np.inf if order == "planes" else order, axis=1)
    return np.sort(norms) + 5 * (order == "planes")


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("seed", range(12))
def test_scrambled_and_rank_deficient(seed, order):
    rng = np.random.default_rng(seed)
    rank, extra, k = 1 + seed % 3, seed % 4 // 2 * 2, 1 + seed % 2 * 3
    B = 8 * np.eye(rank + 1, rank) + rng.integers(-2, 3, (rank + 1, rank))
    b = rng.integers(-64, 64, rank + 1) / 8
    A = np.hstack([B, np.zeros((rank + 1, extra))]) @ scrambler(rng, rank + extra, 12)
    far = A @ rng.integers(-1000, 1000, rank + extra)
    res = subgrad.minimize(objective(A, b + far, order), solutions=k, node_limit=5000)
    best = values(B, b, order)
    assert res.status == Status.OPTIMAL
    assert [f for _, f in res.solutions] == pytest.approx([best[0]] * k if extra else best[:k])
    assert len({tuple(x) for x, _ in res.solutions}) == k


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_rounded_data(scale, order):
    rng = np.random.default_rng(3)
    B, b = 4 * np.eye(5, 3) + rng.normal(size=(5, 3)), 2 * rng.normal(size=5)
    f = objective(scale * B @ scrambler(rng, 3, 12), scale * b, order)
    offset = 5 * (order == "planes")
    res = subgrad.minimize(f, node_limit=5000)
    assert res.status == Status.OPTIMAL
    assert (res.fun - offset) / scale == pytest.approx(values(B, b, order)[0] - offset, rel=1e-5)


def test_equations_bounds_and_inequalities():
    f = Norm([[2, -2, 4, 1]], [1], 1)
    fixed = [(None, None)] * 3 + [(2, 2)]
    assert subgrad.minimize(f, bounds=fixed, node_limit=100).fun == 1
    res = subgrad.minimize(f, constraints=LinearConstraint([0, 0, 2, -1], 0, 0), node_limit=100)
    assert (res.status, res.fun) == (Status.OPTIMAL, 1)
    res = subgrad.minimize(f, constraints=LinearConstraint([2, -2, 4, 1], 7.5), node_limit=100)
    assert (res.status, res.fun) == (Status.OPTIMAL, 7)
    res = subgrad.minimize(f, bounds=[(None, None)] * 3 + [(4, 5)], node_limit=100)
    assert (res.status, res.fun, res.x[3]) == (Status.OPTIMAL, 0, 5)
    res = subgrad.minimize(f, constraints=LinearConstraint([6, -4, 0, 0], 1, 1))
    assert res.status == Status.INFEASIBLE


def test_unbounded_and_dense():
    assert subgrad.minimize(MaxAffine([[1, 2], [2, 4]], [0, 1])).status == Status.UNBOUNDED
    res = subgrad.closest_vector([[1, 2**0.5, np.pi]], [0.123], 1, node_limit=1000)
    assert res.status == Status.UNPROVEN
    assert res.bound == 0 and res.fun < 1e-3


def test_a_checkpoint_is_taken_up(tmp_path):
    rng = np.random.default_rng(0)
    f = Norm(rng.normal(size=(16, 14)) @ scrambler(rng, 14, 30), 9 * rng.normal(size=16), 1)
    whole = subgrad.minimize(f, threads=1)
    options = {"threads": 1, "checkpoint": tmp_path / "state"}
    first = subgrad.minimize(f, node_limit=whole.nodes * 3 // 4, **options)
    assert first.status == Status.LIMIT and first.bound <= whole.fun
    rest = subgrad.minimize(f, **options)
    assert (rest.status, rest.fun) == (Status.OPTIMAL, whole.fun)
    assert rest.nodes < whole.nodes


@pytest.mark.parametrize(
    ("f", "best"),
    [
        (Norm([[2, -2, 4]], [1], 1), 1),
        (Norm([[2, -2, 4], [3, 0, 3]], [1, 1.25], np.inf), 1.25),
        (Norm([[0.2, 0.6, 0.4]], [0.13], 2), 0.07),
    ],
)
def test_algorithm_1_ends_along_a_flat_line(f, best):
    res = subgrad.minimize(f, method="subgradient", node_limit=20000)
    assert (res.status, res.fun) == (Status.OPTIMAL, pytest.approx(best))


def test_algorithm_1_gives_way_where_its_minimax_problem_is_too_long(monkeypatch):
    monkeypatch.setattr("subgrad._solvers.paper.minimax.master.FREE_NODES", 0.2)
    rng = np.random.default_rng(0)
    f = Norm(rng.normal(size=(4, 3)), 9 * rng.normal(size=4), 1)
    res = subgrad.minimize(f, method="subgradient")
    assert (res.status, res.fun) == (Status.OPTIMAL, subgrad.minimize(f).fun)
    assert "did not end" in res.message


@pytest.mark.parametrize("seed", range(8))
def test_algorithm_1_ends_where_rounding_tilts_its_planes(seed):
    rng = np.random.default_rng(seed)
    B, b = 8 * np.eye(3, 2) + rng.normal(size=(3, 2)), 4 * rng.normal(size=3)
    A = np.hstack([B, np.zeros((3, 1))]) @ scrambler(rng, 3, 6)
    res = subgrad.closest_vector(A, b, 1.5, method="subgradient", node_limit=10**6, maxiter=10**4)
    assert (res.status, res.fun) == (Status.OPTIMAL, pytest.approx(values(B, b, 1.5)[0]))
