"""``method="blackbox"`` against enumeration, and what it promises about its calls."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import subgrad
from subgrad import AllDifferent, Cardinality, Status


class Logged:
    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.append(tuple(x.tolist()))
        return self.fun(x)

    @property
    def repeats(self):
        return len(self.points) - len(set(self.points))


def noise(x):
    """A function with no structure at all."""
    return float(np.sin(1e3 * (np.sqrt(np.arange(2, len(x) + 2)) @ x + 0.3)))


def blackbox(fun, *args, solve=subgrad.minimize, **options):
    return solve(fun, *args, method="blackbox", **options)


def random_problem(seed):
    """Bounds, constraints, and tests of the known rules and of the nonlinear row."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 6))
    lower = rng.integers(-2, 1, n)
    bounds = np.column_stack([lower, lower + rng.integers(0, 5, n)])
    constraints, tests = [], []
    if rng.random() < 0.5:
        A = rng.integers(-3, 4, (rng.integers(1, 3), n))
        low = A @ rng.integers(bounds[:, 0], bounds[:, 1] + 1) - rng.integers(2)
        high = low + rng.choice([0, 3, np.inf])
        constraints.append(LinearConstraint(A, low, high))
        tests.append(lambda x: ((low <= A @ x) & (A @ x <= high)).all())
    if rng.random() < 0.3:
        k, some = int(rng.integers(n)), rng.random(n) < 0.8
        constraints.append(Cardinality(k, some))
        tests.append(lambda x: np.count_nonzero(x[some]) <= k)
    for _ in range(rng.choice([0, 0, 1, 2])):
        group = rng.random(n) < 0.7
        constraints.append(AllDifferent(group))
        tests.append(lambda x, group=group: len(set(x[group])) == group.sum())
    side = rng.choice([np.inf, 0.5, -0.7])
    return bounds, constraints, lambda x: all(test(x) for test in tests), side


@pytest.mark.parametrize("seed", range(150))
def test_small_problems_against_enumeration(seed):
    bounds, constraints, allowed, side = random_problem(seed)
    sign, solve = ((1, subgrad.minimize), (-1, subgrad.maximize))[seed % 2]
    fun = Logged(lambda x: np.nan if seed % 3 == 0 and x.sum() % 4 == 1 else noise(x))
    row = Logged(lambda x: noise(x + 1))
    if side < np.inf:
        constraints.append(NonlinearConstraint(row, -np.inf, side))
    lattice = map(np.array, itertools.product(*(range(a, b + 1) for a, b in bounds)))
    points = [x for x in lattice if allowed(x) and row.fun(x) <= side]
    values = sorted(sign * v for v in map(fun.fun, points) if v == v)
    options = {"bounds": bounds, "constraints": constraints, "solutions": 3, "seed": seed}
    if points and not values:
        with pytest.raises(ValueError, match="no value"):
            blackbox(fun, solve=solve, **options)
        return
    result = blackbox(fun, solve=solve, **options)
    assert result.status == (Status.OPTIMAL if values else Status.INFEASIBLE)
    assert [sign * value for _, value in result.solutions] == values[:3]
    assert sorted(fun.points) == [tuple(x) for x in points] and result.nfev == len(points)
    # The first call only finds the number of rows.
    assert len(set(row.points[1:])) == len(row.points[1:]) and not result.assumptions


@pytest.mark.parametrize("constraints", [(), AllDifferent(), LinearConstraint([1, 2, 3], 2, 9)])
def test_the_last_point_makes_the_proof(constraints):
    options = {"bounds": [(0, 4)] * 3, "constraints": constraints}
    count = blackbox(noise, **options).nfev
    assert blackbox(noise, maxfev=count, **options).status == Status.OPTIMAL
    short = blackbox(noise, maxfev=count - 1, **options)
    assert (short.status, short.nfev, short.bound) == (Status.LIMIT, count - 1, -np.inf)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("maxfev", [1, 7, 500])
def test_maxfev_is_exact(maxfev, threads):
    fun = Logged(noise)
    result = blackbox(fun, bounds=[(0, 30)] * 6, maxfev=maxfev, threads=threads)
    assert result.nfev == len(fun.points) == maxfev and not fun.repeats
    assert result.fun == min(noise(np.array(x)) for x in fun.points)
    assert result.status == Status.LIMIT and result.method == "blackbox"
    assert blackbox(subgrad.Quadratic(np.eye(6)), maxfev=maxfev, threads=threads).nfev == maxfev


def test_the_seed_decides_the_calls():
    logs = [Logged(noise) for _ in range(3)]
    for fun, seed in zip(logs, (4, 4, 5), strict=True):
        blackbox(fun, bounds=[(0, 30)] * 4, maxfev=600, seed=seed)
    assert logs[0].points == logs[1].points != logs[2].points


@pytest.mark.parametrize(
    ("row", "best"),
    [
        (lambda x: 0.1 * x[0] - 0.3, 3),  # It is missed by rounding alone.
        (lambda x: 10.0 ** (x[0] - 20) - 2e-15, 5),  # It is tiny here, and large far away.
    ],
)
def test_a_narrow_miss_is_judged_on_the_lattice(row, best):
    row = Logged(row)
    constraint = NonlinearConstraint(row, -np.inf, 0)
    result = blackbox(lambda x: -x[0], bounds=[(0, 20)], constraints=constraint)
    assert result.success and result.x[0] == best
    assert sorted(row.points[1:]) == [(k,) for k in range(21)]


def test_an_overflow_proves_nothing():
    result = blackbox(subgrad.Quadratic([[-1e308]]), bounds=(0, 5))
    assert result.status == Status.UNPROVEN


def test_unbounded_variables():
    target = np.array([123456, -789, 0, 41])
    result = blackbox(lambda x: np.abs(x - target).sum(), np.zeros(4), maxfev=1000)
    assert result.x.tolist() == target.tolist() and result.status == Status.LIMIT
    assert blackbox(lambda x: abs(x[0] - 7), np.zeros(1), maxfev=400).nfev == 400
    endless = blackbox(lambda x: float(x[0]), np.zeros(1), maxfev=300)
    assert endless.fun < -1e15 and endless.status == Status.LIMIT


def test_points_out_of_reach_are_not_claimed():
    result = blackbox(lambda x: -x[0], bounds=[(2.0**52, 2.0**52 + 9)])
    assert result.status == Status.UNPROVEN


def test_it_ends_without_a_limit_or_without_a_feasible_point(monkeypatch):
    monkeypatch.setattr("subgrad._solvers.blackbox.strict.usual_points", lambda run: 300)
    result = blackbox(lambda x: abs(x[0] - 7), np.zeros(1))
    assert result.status == Status.UNPROVEN and result.x[0] == 7
    never = LinearConstraint([[2, 2]], 1, 1)
    result = blackbox(noise, np.zeros(2), constraints=never, maxfev=10)
    assert result.x is None and result.nfev == 0 and not result.success


def test_continuous_variables_under_an_equation():
    def fun(x):
        assert x[0] % 1 == 0 and abs(x.sum() - 4) < 1e-6
        return (x[0] - 2.2) ** 2 + (x[1] - 1) ** 2 + (x[2] - 2) ** 2

    row = LinearConstraint(np.ones(3), 4, 4)
    result = blackbox(fun, bounds=(-9, 9), integrality=[1, 0, 0], constraints=row, maxfev=1000)
    assert result.x == pytest.approx([2, 0.5, 1.5], abs=1e-3) and not result.success


def test_a_tour_of_points_on_a_circle():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 20)
    cities = np.exp(1j * angles)

    def length(x):
        assert sorted(x) == list(range(20))
        return np.abs(cities[x] - cities[np.roll(x, 1)]).sum()

    result = blackbox(length, bounds=[(0, 19)] * 20, constraints=AllDifferent(), maxfev=4000)
    assert result.fun == pytest.approx(length(np.argsort(angles)))


def test_a_planted_support():
    A = np.random.default_rng(1).normal(size=(40, 20))
    planted = np.zeros(20, int)
    planted[[3, 11, 17]] = 4, -2, 5

    def fun(x):
        assert np.count_nonzero(x) <= 3
        return np.abs(A @ (x - planted)).sum()

    result = blackbox(fun, bounds=[(-6, 6)] * 20, constraints=Cardinality(3), maxfev=2000)
    assert result.x.tolist() == planted.tolist()


def test_a_row_that_holds_only_near_a_corner():
    need = np.array([27, 44, 60, 91, 76, 49, 33, 18])
    row = NonlinearConstraint(lambda x: float((x >= need).all()), 1, np.inf)
    result = blackbox(np.sum, bounds=[(0, 100)] * 8, constraints=row, maxfev=200)
    assert result.x.tolist() == need.tolist()


@pytest.mark.parametrize("stop", ["callback", "interrupt"])
def test_a_stop_returns_the_best_point(stop):
    def fun(x):
        if stop == "interrupt" and len(logged.points) == 40:
            logged.points.pop()
            raise KeyboardInterrupt
        return float(((x - 3.3) ** 2).sum())

    def callback(result):
        if stop == "callback" and result.nfev > 20:
            raise StopIteration

    logged = Logged(fun)
    result = blackbox(logged, bounds=[(-90, 50)] * 9, callback=callback)
    assert result.status == Status.LIMIT and len(logged.points) < 100
    assert result.fun == min(((np.array(x) - 3.3) ** 2).sum() for x in logged.points)


def test_a_checkpoint_keeps_the_visited_points(tmp_path):
    options = {"bounds": [(0, 5)] * 3, "solutions": 2, "checkpoint": tmp_path / "saved"}
    searched = []
    for turn in range(9):
        fun = Logged(noise)
        result = blackbox(fun, maxfev=60, **options)
        assert len(fun.points) == result.nfev <= 60
        # Two calls identify the function, and a third checks the saved best point.
        searched += fun.points[3 if turn else 2 :]
        if result.status != Status.LIMIT:
            break
    lattice = list(itertools.product(range(6), repeat=3))
    assert result.success and turn == 3 and sorted(searched) == lattice
    assert [v for _, v in result.solutions] == sorted(noise(np.array(x)) for x in lattice)[:2]
