"""Traced regressions with a count, against SciPy's minimum on every subset."""

import itertools

import numpy as np
import pytest
from scipy import optimize, sparse, special

import subgrad
from subgrad import Cardinality, Status
from subgrad._run.known_optimum import known_optimum
from subgrad._solvers.cardinality import solver
from subgrad._trace import algebra
from subgrad.applications import best_subset
from subgrad.bench.wide import synthetic


def minimize(fun, n, count, **options):
    return subgrad.minimize(fun, np.zeros(n), integrality=0, constraints=count, **options)


class Model:
    """A random loss with weights, offsets, a linear term and up to two uncounted variables."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        n, m, outside = rng.integers(4, 10), rng.integers(6, 30), rng.integers(3)
        self.n, self.logistic = n, seed % 2 == 1
        self.kept, self.counted = np.split(rng.permutation(n), [outside])
        self.k = int(rng.integers(seed % 7 > 0, min(4, len(self.counted))))
        A = rng.normal(size=(m, n)) + rng.choice([0, 1, 5]) * rng.normal(size=(m, 1))
        if seed % 5 == 0:
            A[:, self.counted[0]] = rng.choice([0, 1, -2]) * A[:, self.counted[1]]
        A[:, self.kept[:1]] = 1
        # Rows of both signs give an intercept a minimum.
        self.A = A * (-1) ** np.arange(m)[:, None]
        self.b, self.c = rng.normal(size=m) * rng.choice([0.1, 2]), rng.uniform(0.5, 2, m)
        self.ridge = rng.uniform(0.5, 2, n) * rng.choice([1e-4, 0.1, 10])
        self.slope = rng.choice([0, 1]) * rng.normal(size=n) * self.ridge**0.5
        self.ridge[self.kept[:1]] = self.slope[self.kept[:1]] = 0
        self.units, self.constant = 10 ** (rng.choice([0, 3]) * rng.uniform(-1, 1, n)), seed % 3

    def __call__(self, x):
        w = self.units * x
        u = (self.A * self.units) @ x + self.b
        losses = np.logaddexp(0, u) if self.logistic else u**2
        return self.c @ losses + self.ridge @ w**2 + self.slope @ w + self.constant

    def least(self, chosen):
        A, ridge, slope = self.A[:, chosen], self.ridge[chosen], self.slope[chosen]

        def point(w):
            return np.bincount(np.array(chosen, int), w, self.n) / self.units

        def gradient(w):
            u = A @ w + self.b
            return (
                self.c * (special.expit(u) if self.logistic else 2 * u) @ A + 2 * ridge * w + slope
            )

        def hessian(w):
            u = A @ w + self.b
            bend = special.expit(u) * special.expit(-u) if self.logistic else 2
            return A.T * (self.c * bend) @ A + 2 * np.diag(ridge)

        w = np.zeros(len(chosen))
        if chosen:
            given = {"jac": gradient, "hess": hessian, "method": "trust-exact", "tol": 1e-9}
            w = optimize.minimize(lambda w: self(point(w)), w, **given).x
        return point(w)

    def best(self):
        subsets = itertools.combinations(self.counted, self.k)
        return min((self.least([*chosen, *self.kept]) for chosen in subsets), key=self)


def check(seed, **options):
    model = Model(seed)
    best = model.best()
    value, room = model(best), 1e-8 * (1 + abs(model(best)))
    with known_optimum(best):
        result = minimize(model, model.n, Cardinality(model.k, model.counted), **options)
    assert result.bound <= value + room, seed
    assert np.count_nonzero(result.x[model.counted]) <= model.k
    assert result.fun == model(result.x)
    if not ("node_limit" in options and result.status == Status.LIMIT):
        assert (result.status, result.method) == (0, "perspective"), (seed, result.message)
        assert result.fun <= value + options.get("gap", 1e-6) * abs(result.fun) + room, seed
    return result


@pytest.mark.parametrize(("room", "gap"), [(solver.WORKING_SET, 0), (1, 0), (2, 0.05)])
def test_agrees_with_enumeration(monkeypatch, room, gap):
    monkeypatch.setattr(solver, "WORKING_SET", room)
    for seed in range(room, room + 30):
        check(seed, gap=gap)


def test_limits_leave_a_valid_bound(monkeypatch):
    monkeypatch.setattr(solver, "WORKING_SET", 1)
    assert Status.LIMIT in {check(seed, node_limit=seed % 4).status for seed in range(20)}


def wide(rows=40, p=600):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, p)) + 0.3 * rng.normal(size=(rows, 1))
    return X, X[:, :3].sum(axis=1) + rng.normal(size=rows)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("room", [20, 1000])
def test_the_best_pairs_of_many_columns(monkeypatch, threads, room):
    monkeypatch.setattr(solver, "WORKING_SET", room)
    monkeypatch.setattr(solver, "FEW_SUBSETS", 0)
    X, y = wide()
    # An entry that dwarfs the others leaves nothing of them in the screen.
    X[0, 1::3] *= 300
    G, b = X.T @ X + 20 * np.eye(600), X.T @ y
    i, j = np.triu_indices(600, 1)
    gains = b[i] ** 2 * G[j, j] - 2 * b[i] * b[j] * G[i, j] + b[j] ** 2 * G[i, i]
    values = np.sort(y @ y - gains / (G[i, i] * G[j, j] - G[i, j] ** 2))
    result = best_subset(X, y, 2, ridge=20, solutions=20, threads=threads)
    assert (result.status, result.method) == (0, "perspective")
    assert [value for _, value in result.solutions] == pytest.approx(values[:20], rel=1e-9)


def test_ways_to_write_least_squares():
    X, y = wide()
    S, expected = sparse.csr_array(X), best_subset(X, y, 3, ridge=10).fun
    for fun in (
        lambda w: np.sum((y - X @ w) ** 2) + 10 * w @ w,
        lambda w: np.linalg.norm(S @ w - y) ** 2 + 10 * np.linalg.norm(w) ** 2,
        lambda w: 40 * np.mean((w @ X.T - y) ** 2) + np.sum(10 * w[::-1] ** 2),
        lambda w: np.sum((X[:, :9] @ w[:9] + X[:, 9:] @ w[9:] - y) ** 2) + 10 * w.dot(w),
        lambda w: sum((row @ w - v) ** 2 for row, v in zip(X, y, strict=True)) + 10 * w @ w,
    ):
        result = minimize(fun, 600, Cardinality(3))
        assert (result.status, result.method) == (0, "perspective")
        assert result.fun == pytest.approx(expected, rel=1e-6)


def test_ways_to_write_a_logistic_loss(monkeypatch):
    monkeypatch.setattr(algebra, "_HUGE", 0)
    X, y = wide(80, 200)
    signs, labels = np.sign(y), (y > 0) * 1.0
    Z = signs[:, None] * np.column_stack([np.ones(80), X])

    def with_labels(w):
        u = X @ w[1:] + w[0]
        return np.sum(np.logaddexp(0, u) - labels * u)

    losses = (
        lambda w: np.logaddexp(0, -Z @ w).sum(),
        lambda w: 80 * np.log1p(np.exp(-signs * (X @ w[1:] + w[0]))).mean(),
        lambda w: sum(np.logaddexp(0, -Z[y * side > 0] @ w).sum() for side in (1, -1)),
        with_labels,
    )
    count = Cardinality(3, slice(1, None))
    results = [minimize(lambda w, f=f: f(w) + 3 * w[1:] @ w[1:], 201, count) for f in losses]
    assert {(result.status, result.method) for result in results} == {(0, "perspective")}
    assert [result.fun for result in results] == pytest.approx([results[0].fun] * 4, rel=1e-6)


def test_maximize_and_several_solutions():
    X, y = wide(20, 30)
    expected = best_subset(X, y, 2, ridge=1).fun
    result = subgrad.maximize(
        lambda w: 5 - np.sum((y - X @ w) ** 2) - w @ w,
        np.zeros(30),
        integrality=0,
        constraints=Cardinality(2),
        solutions=2,
    )
    assert (result.status, result.method) == (0, "perspective")
    assert result.fun == pytest.approx(5 - expected)


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        (lambda w: w[1:] @ w[1:], {}),
        (lambda w: w @ w - w[0] ** 2 / 4 + np.sum(w**4), {}),
        (lambda w: w @ w, {"bounds": (-0.1, 0.1)}),
    ],
)
def test_other_problems_are_left_to_the_tree(extra, options):
    X, y = wide(20, 5)
    result = minimize(lambda w: np.sum((y - X @ w) ** 2) + extra(w), 5, Cardinality(2), **options)
    assert result.method != "perspective"


def test_an_intercept_without_a_minimum_is_left_to_the_tree():
    X = wide(20, 3)[0]
    result = minimize(
        lambda w: np.logaddexp(0, X @ w[1:] + w[0]).sum() + w[1:] @ w[1:],
        4,
        Cardinality(1, [1, 2, 3]),
        node_limit=20,
    )
    assert result.method != "perspective"
    assert result.bound <= 1e-9


def test_a_checkpoint_resumes(tmp_path):
    X, y = wide()

    def solve(**options):
        return minimize(
            lambda w: np.sum((y - X @ w) ** 2) + 5 * w @ w, 600, Cardinality(3), **options
        )

    whole = solve(threads=1)
    stopped = solve(checkpoint=tmp_path / "state", node_limit=whole.nodes // 2, threads=1)
    resumed = solve(checkpoint=tmp_path / "state", threads=1)
    assert (stopped.status, resumed.status) == (Status.LIMIT, Status.OPTIMAL)
    assert stopped.bound <= whole.fun == pytest.approx(resumed.fun, rel=1e-6)


def test_the_planted_features_are_proved():
    X, y = synthetic(4000, seed=1)
    result = best_subset(X, y, 10, ridge=0.1, gap=0.01)
    assert result.success
    assert np.flatnonzero(result.x).tolist() == list(range(0, 4000, 400))
