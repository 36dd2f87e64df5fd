"""`sparse_portfolio` against the enumeration of active sets, and on OR-Library's data."""

import itertools

import numpy as np
import pytest

from subgrad import Status
from subgrad.applications import sparse_portfolio
from subgrad.bench.sparse import read_assets


def least_variance(mean, C, target, least):
    """The best weights >= ``least``, from the optimality conditions of every active set."""
    n, best, weights = len(mean), np.inf, None
    unit = C / max(np.abs(C).max(), 1e-300)
    excess = np.zeros(n) if target is None else mean - target
    rows = np.array([np.ones(n), excess / max(np.abs(excess).max(), 1e-300)])
    for resting in itertools.product([False, True], repeat=n):
        for tight in range(1, 2 + (target is not None)):
            resting = np.array(resting)
            E = np.vstack([rows[:tight], np.eye(n)[resting]])
            sides = np.concatenate([np.zeros(n), [1, 0][:tight], least[resting]])
            system = np.block([[unit, E.T], [E, np.zeros((len(E), len(E)))]])
            w = np.linalg.lstsq(system, sides, rcond=1e-15)[0][:n]
            feasible = abs(w.sum() - 1) < 1e-11 and rows[1] @ w > -1e-11
            if feasible and (w > least - 1e-11).all() and w @ C @ w < best:
                best, weights = w @ C @ w, w
    return best, weights


def enumerated(mean, C, k, target, least):
    """The variance of each set of assets whose best portfolio holds them all."""
    values = []
    for size in range(1, k + 1):
        for chosen in map(list, itertools.combinations(range(len(mean)), size)):
            value, w = least_variance(mean[chosen], C[chosen][:, chosen], target, least[chosen])
            if w is not None and (w > 1e-9).all():
                values.append(value)
    return np.sort(values)


def market(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    G = rng.normal(size=(rng.integers(1, n + 1) if seed % 4 == 1 else n + 2, n))
    G += rng.choice([0, 1, 10]) * rng.normal(size=(len(G), 1))
    if seed % 4 == 2:
        G[:, 0] = rng.choice([0, 1, 2]) * G[:, -1]
    G *= 10 ** (rng.choice([0, 1.5]) * rng.uniform(-1, 1, n))
    C = (np.eye(n) if seed % 11 == 0 else G.T @ G) * 10 ** rng.uniform(-9, 9)
    mean = rng.integers(0, 3, n) + rng.choice([0, 1]) * rng.random(n)
    target = [None, mean.max(), mean[0], rng.uniform(0, 2.5), mean.mean() + 0.01][rng.integers(5)]
    least = [np.zeros(n), np.zeros(n), np.full(n, 0.25), rng.random(n) / 2][rng.integers(4)]
    unit = 2.0 ** rng.integers(-30, 30)
    return mean * unit, C, int(rng.integers(1, 5)), target and target * unit, least


def assert_feasible(w, mean, k, target, least):
    assert np.count_nonzero(w) <= k
    assert w.sum() == pytest.approx(1, abs=1e-12)
    assert ((w == 0) | (w >= least)).all()
    assert target is None or mean @ w >= target - 1e-12 * np.abs(mean).max()


def check(seed, **options):
    mean, C, k, target, least = market(seed)
    # With a singular covariance the best weights of a set, and so the sets, are not unique.
    count = 3 if seed % 4 == 3 else 1
    result = sparse_portfolio(
        mean, C, k, target_return=target, min_holding=least, solutions=count, **options
    )
    values, room = enumerated(mean, C, k, target, least), 1e-9 * C.max()
    assert result.bound <= values.min(initial=np.inf) + room, seed
    for w, value in result.solutions:
        assert_feasible(w, mean, k, target, least)
        assert w @ C @ w == pytest.approx(value, abs=room), seed
    if not (options and result.status == Status.LIMIT):
        assert result.status == (0 if len(values) else 2), (seed, result.message)
        assert [v for _, v in result.solutions] == pytest.approx(values[:count], abs=room), seed
    return result


def test_agrees_with_enumeration():
    statuses = {check(seed).status for seed in range(100, 180)}
    assert statuses == {Status.OPTIMAL, Status.INFEASIBLE}


def test_limits_leave_a_valid_bound():
    assert Status.LIMIT in {check(seed, node_limit=seed % 3).status for seed in range(30)}


@pytest.mark.parametrize("number", range(1, 6))
def test_orlib_is_proved(data, number):
    mean, C = read_assets(data / "orlib" / f"port{number}.txt")
    target = mean.max() / 2
    values = []
    for k in (5, 10, len(mean)):
        result = sparse_portfolio(mean, C, k, target_return=target, min_holding=0.01)
        assert result.success
        assert_feasible(result.x, mean, k, target, 0.01)
        assert result.x @ C @ result.x == pytest.approx(result.fun, rel=1e-12)
        values.append(result.fun)
    assert values[0] > values[1] >= values[2] * (1 - 1e-12)


def test_the_published_frontier(data):
    mean, C = read_assets(data / "orlib" / "port1.txt")
    frontier = np.loadtxt(data / "orlib" / "portef1.txt")[::10]
    results = [sparse_portfolio(mean, C, 31, target_return=target) for target in frontier[:, 0]]
    assert all(result.success for result in results)
    # The file has ten decimals.
    assert [result.fun for result in results] == pytest.approx(frontier[:, 1], abs=2e-10)


@pytest.mark.parametrize("noise", [0, 1e-15, 1e-10, 1e-6])
@pytest.mark.parametrize("target", [None, 0.006])
def test_a_riskless_asset(noise, target):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        returns = rng.normal(0.01, 0.05, (60, 5))
        # Even without noise, rounding leaves this asset a variance.
        returns[:, 3] = 0.002 + noise * rng.normal(size=60)
        mean, C = returns.mean(axis=0), np.cov(returns, rowvar=False)
        result = sparse_portfolio(mean, C, 3, target_return=target)
        assert result.success
        assert_feasible(result.x, mean, 3, target, 0)
        best = enumerated(mean, C, 3, target, np.zeros(5))[0]
        assert result.fun == pytest.approx(best, rel=1e-8, abs=1e-18)


def test_a_singular_covariance_in_single_precision():
    returns = np.random.default_rng(1).normal(0.01, 0.05, (8, 20))
    returns[:, 0] = 0
    mean, C = returns.mean(axis=0), np.cov(returns, rowvar=False)
    exact, single = (
        sparse_portfolio(mean, C.astype(kind), 3, target_return=0.01) for kind in (float, "f4")
    )
    assert single.success
    assert single.fun == pytest.approx(exact.fun, abs=1e-6 * C.max())
    with pytest.raises(ValueError, match="semidefinite"):
        sparse_portfolio([1, 2], np.array([[1, 1.001], [1.001, 1]], "f4"), 1)


def test_no_assets_allowed():
    assert sparse_portfolio([1, 2], np.eye(2), 0).status == Status.INFEASIBLE


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariance": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"covariance": np.eye(3)}, r"shape \(2, 2\)"),
        ({"min_holding": 5}, "between 0 and 1"),
        ({"target_return": np.nan}, "target_return is NaN"),
        ({"mean": []}, "at least one entry"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        sparse_portfolio(**({"mean": [1, 2], "covariance": np.eye(2), "k": 1} | change))
