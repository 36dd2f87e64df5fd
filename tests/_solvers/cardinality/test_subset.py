"""`best_subset` against least squares on every subset."""

import itertools

import numpy as np
import pytest

from subgrad import Status
from subgrad._solvers.cardinality import solver as subset
from subgrad.applications import best_subset
from subgrad.bench.sparse import diabetes


def enumerated(X, y, k, ridge=0.0):
    values = []
    for chosen in itertools.combinations(range(X.shape[1]), min(k, X.shape[1])):
        A = np.vstack([X[:, chosen], ridge**0.5 * np.eye(len(chosen))])
        A /= np.maximum(np.linalg.norm(A, axis=0), 1e-300)
        b = np.append(y, np.zeros(len(chosen)))
        values.append(np.sum((b - A @ np.linalg.lstsq(A, b, rcond=1e-12)[0]) ** 2))
    return np.sort(values)


def regression(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 11), rng.integers(1, 25)
    X = rng.normal(size=(m, n)) + rng.choice([0, 1, 30]) * rng.normal(size=(m, 1))
    match seed % 6:
        case 1:
            X = rng.integers(-1, 2, (m, n)).astype(float)
        case 2:
            X[:, 0] = rng.choice([0, 1, -2]) * X[:, -1]
        case 3:
            X[:, 0] = X[:, -1] + 10 ** rng.uniform(-6, -2) * X[:, 0]
        case 4:
            X = np.eye(m, n)
    y = X @ rng.integers(-1, 2, n) + rng.choice([0, 1e-3, 1]) * rng.normal(size=m)
    unit = 10 ** rng.uniform(-9, 9)
    X *= unit * 10 ** (rng.choice([0, 4]) * rng.uniform(-1, 1, n))
    ridge = rng.choice([0, 0, 1e-6, 0.1, 10]) * unit**2
    return X, y * 10 ** rng.uniform(-9, 9), int(rng.integers(0, n + 2)), ridge


def check(seed, **options):
    X, y, k, ridge = regression(seed)
    count = 1 + 3 * (seed % 5 == 0)
    result = best_subset(X, y, k, ridge=ridge, solutions=count, **options)
    values, room = enumerated(X, y, k, ridge), 1e-9 * (y @ y)
    assert result.bound <= values[0] + room, seed
    for w, value in result.solutions:
        assert np.count_nonzero(w) <= k
        assert np.sum((y - X @ w) ** 2) + ridge * w @ w == pytest.approx(value, abs=room), seed
    if not (options and result.status == Status.LIMIT):
        assert result.success, (seed, result.message)
        assert [v for _, v in result.solutions] == pytest.approx(values[:count], abs=room), seed
    return result


@pytest.mark.parametrize("few", [subset.FEW_SUBSETS, 0])
def test_agrees_with_enumeration(monkeypatch, few):
    monkeypatch.setattr(subset, "FEW_SUBSETS", few)
    methods = {check(seed).method for seed in range(120)}
    assert methods == ({"dropping"} if few else {"dropping", "perspective"})


@pytest.mark.parametrize("few", [np.inf, 0])
def test_without_tables_agrees_with_enumeration(monkeypatch, few):
    for name, value in {"LARGEST_GRAM": 0, "WIDEST_FACTORISED": 0, "WORKING_SET": 2}.items():
        monkeypatch.setattr(subset, name, value)
    monkeypatch.setattr(subset, "FEW_SUBSETS", few)
    wide = (seed for seed in range(600) if np.less(*regression(seed)[0].shape))
    methods = {check(seed).method for seed in wide}
    assert methods == ({"dropping"} if few else {"dropping", "perspective"})


@pytest.mark.parametrize(("k", "ridge"), [(1, 0), (1, 1e-3), (2, 0), (2, 1e-3), (2, 30)])
def test_memory_is_not_that_of_all_pairs(k, ridge):
    # A table of all pairs would take 320 GB.
    X = np.random.default_rng(0).normal(size=(30, 200_000)).astype(np.float32)
    result = best_subset(
        X, 9 * X[:, 7] + np.sin(np.arange(30)), k, ridge=ridge, node_limit=2, threads=1
    )
    assert result.x[7] > 0


def test_limits_leave_a_valid_bound(monkeypatch):
    monkeypatch.setattr(subset, "FEW_SUBSETS", 0)
    statuses = {check(seed, node_limit=seed % 3).status for seed in range(60)}
    assert Status.LIMIT in statuses


@pytest.mark.parametrize("threads", [1, 3])
def test_the_two_bounds_agree_on_deep_trees(monkeypatch, threads):
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=(60, 36)) + rng.normal(size=(60, 1)), rng.normal(size=60)
    found = {}
    for few in (0, np.inf):
        monkeypatch.setattr(subset, "FEW_SUBSETS", few)
        result = best_subset(X, y, 9, ridge=5, solutions=5, threads=threads)
        assert result.success
        found[result.method] = [value for _, value in result.solutions]
    assert found["dropping"] == pytest.approx(found["perspective"], rel=1e-12)


@pytest.mark.parametrize("ridge", [0, 100])
def test_many_more_columns_than_rows(ridge):
    X = np.random.default_rng(0).normal(size=(320, 1000))
    y = X[:, [5, 500, 999]].sum(axis=1)
    result = best_subset(X, y, 3 if ridge else 1, ridge=ridge, threads=1)
    assert result.success
    assert result.fun == pytest.approx(
        enumerated(X[:, [5, 500, 999]], y, 3 if ridge else 1, ridge)[0]
    )


def test_diabetes_is_proved_up_to_eight_terms():
    X, y = diabetes()
    assert X.shape == (442, 64)
    results = [best_subset(X, y, k) for k in range(1, 9)]
    assert all(result.success for result in results)
    assert [np.count_nonzero(result.x) for result in results] == list(range(1, 9))
    for k in (1, 2):
        assert results[k - 1].fun == pytest.approx(enumerated(X, y, k)[0], rel=1e-12)
    for result in results[2:]:
        # No exchange of one column helps.
        for leaving in np.flatnonzero(result.x):
            kept = np.linalg.qr(X[:, (result.x != 0) & (np.arange(64) != leaving)])[0]
            rest, residual = X - kept @ (kept.T @ X), y - kept @ (kept.T @ y)
            gains = (residual @ rest) ** 2 / ((rest**2).sum(axis=0) + 1e-14)
            assert residual @ residual - gains.max() == pytest.approx(result.fun, rel=1e-9)


def test_a_fit_that_rounding_decides_is_not_proved():
    rng = np.random.default_rng(0)
    a, y, other = rng.normal(size=(3, 20))
    result = best_subset(np.column_stack([a, a + 1e-11 * y, other]), y, 2)
    assert result.status == Status.UNPROVEN
    assert "rounding" in result.message


def test_no_columns_and_no_rows():
    assert best_subset(np.zeros((2, 0)), [3, 4], 1).fun == 25
    assert best_subset(np.zeros((0, 2)), [], 1).fun == 0


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"k": -1}, ValueError, "k must not be negative"),
        ({"k": 1.5}, TypeError, "k must be an integer"),
        ({"ridge": -1}, ValueError, "ridge must not be negative"),
        ({"y": [1, 2, 3]}, ValueError, "y must have 2 entries"),
        ({"X": [[1, np.nan], [0, 1]]}, ValueError, r"X\[0, 1\] is NaN"),
        ({"X": 1e200 * np.eye(2)}, ValueError, "overflow"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        best_subset(**({"X": np.eye(2), "y": [1, 2], "k": 1} | change))


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1], [1, 2, 0]])
def test_a_zero_column_is_among_the_best_subsets(order):
    result = best_subset((np.eye(4, 3) * [1, 1, 0])[:, order], [1, 2, 3, 4], 1, solutions=3)
    assert [value for _, value in result.solutions] == pytest.approx([26, 29, 30])
