"""Quadratic assignments in each of their forms, against all permutations and published optima."""

import functools
import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment

import subgrad
from subgrad import AllDifferent, Quadratic, Status
from subgrad._heuristics.company import Company
from subgrad._solvers.assignment import solver
from subgrad._solvers.assignment.matching import best_assignment
from subgrad.formats.qaplib import read_qaplib
from subgrad.formats.records import Records


@pytest.fixture(params=["with swaps", "search alone"])
def either_start(request, monkeypatch):
    """Without good points at the start, a wrong bound or symmetry loses the optimum."""
    monkeypatch.setattr(solver, "_FEW", 0)
    if request.param == "search alone":
        monkeypatch.setattr(Company, "open", lambda *_: None)
        monkeypatch.setattr(Company, "beside", lambda self, make, share: make)


@functools.cache
def orders(items, places):
    return np.array(list(itertools.permutations(range(places), int(items))))


def numbers(rng, shape):
    kind = rng.integers(4)
    if kind == 0:
        return rng.normal(size=shape) * 10.0 ** rng.integers(-6, 7)
    return rng.integers(-2 * (kind == 1), (9, 2, 30)[kind - 1], shape) / (10 if kind == 3 else 1)


def square(rng, n):
    """Often with symmetries: distances on a ring or a line, or rows that repeat."""
    steps, M = np.abs(np.arange(n)[:, None] - np.arange(n)), numbers(rng, (n, n))
    kinds = rng.integers(0, 3, n)
    return [M, M + M.T, steps, np.minimum(steps, n - steps), M[kinds % n][:, kinds % n]][
        rng.integers(5)
    ] * 1.0


def assert_agrees(result, values, sign, k, seed):
    assert result.status == (Status.OPTIMAL if len(values) else Status.INFEASIBLE), seed
    found = [sign * value for _, value in result.solutions]
    tie = 1e-11 * np.abs(values).max(initial=0)
    assert found == pytest.approx(list(np.sort(sign * values)[:k]), rel=0, abs=tie), seed


def one_each(items, places, rng):
    A = np.vstack([np.kron(np.eye(items), np.ones(places)), np.tile(np.eye(places), items)])
    low = np.append(np.ones(items), np.full(places, 1 if items == places else -np.inf))
    order = rng.permutation(len(A))
    return A[order], low[order]


def test_equations_of_binaries_agree_with_all_permutations(either_start):
    taken = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        places = rng.integers(3, 8)
        items = places - rng.choice([0, 0, 1]) * rng.integers(1, places - 1)
        size = items * places
        Q, c = np.kron(square(rng, items), square(rng, places)), np.zeros(size)
        if rng.random() < 0.4:
            Q, c = numbers(rng, (size, size)), numbers(rng, size)
        lower, upper = np.zeros(size), np.ones(size)
        if rng.random() < 0.3:
            upper = 1.0 * (rng.random(size) < 0.7)
            lower = upper * (rng.random(size) < 0.05)
        X = np.eye(places)[orders(items, places)].reshape(-1, size)
        X = X[((lower <= X) & (upper >= X)).all(axis=1)]
        values = ((X @ Q) * X).sum(axis=1) / 2 + X @ c
        (A, low), mixed = one_each(items, places, rng), rng.permutation(size)
        sign, k = rng.choice([1, 1, -1]), rng.choice([1, 1, 1, 6])
        result = (subgrad.minimize if sign > 0 else subgrad.maximize)(
            Quadratic(Q[mixed][:, mixed], c[mixed]),
            bounds=Bounds(lower[mixed], upper[mixed]),
            constraints=LinearConstraint(A[:, mixed], low, 1),
            solutions=k,
            threads=1,
        )
        assert_agrees(result, values, sign, k, seed)
        taken += result.method == "assignment"
    assert taken > 105


def look_ups(F, D, L, first):
    n = len(F)

    def by_arrays(x):
        p = x.astype(int) - first
        return (F * D[p][:, p]).sum()

    def with_singles(x):
        p = x.astype(int) - first
        return np.sum(F * D[np.ix_(p, p)]) + L[np.arange(n), p].sum() + 3

    def by_loops(x):
        p = [int(v) - first for v in x]
        return sum(
            F[i, j] * (D[p[i], p[j]] if i < j else D[p[i]][p[j]])
            for i in range(n)
            for j in range(n)
        )

    def tour(x):
        p = x.astype(int) - first
        return D[p, np.roll(p, 1)].sum() + x[0]

    return by_arrays, with_singles, by_loops, tour


def test_look_ups_agree_with_all_permutations(either_start):
    taken = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        places, first = rng.integers(4, 7), int(rng.choice([0, 0, 1]))
        items = places - rng.choice([0, 0, 1])
        data = square(rng, items), square(rng, places), numbers(rng, (items, places))
        fun = look_ups(*data, first)[seed % 4]
        values = np.array([fun(p + first) for p in orders(items, places)])
        sign, k = rng.choice([1, 1, -1]), rng.choice([1, 1, 1, 4])
        result = (subgrad.minimize if sign > 0 else subgrad.maximize)(
            fun,
            bounds=[(first, first + places - 1)] * items,
            constraints=AllDifferent(),
            solutions=k,
            threads=1,
        )
        assert_agrees(result, values, sign, k, seed)
        taken += result.method == "assignment"
    assert taken > 35


def test_the_linear_assignment_agrees_with_scipy():
    rng = np.random.default_rng(0)
    for n in rng.integers(1, 30, 200):
        cost = rng.integers(-3, rng.choice([2, 10, 10**9]), (n, n))
        total, places = best_assignment(cost)
        assert total == cost[linear_sum_assignment(cost)].sum() == cost[range(n), places].sum()
        assert sorted(places) == list(range(n))


def as_file(F, D):
    return f"{len(F)}\n\n" + "\n".join(" ".join(map(str, row)) for row in [*F, *D])


def test_a_large_assignment_gets_its_planted_optimum_and_a_bound():
    """The flows fall as the distances rise, so the best assignment meets the first bound."""
    rng, n = np.random.default_rng(0), 45
    D = np.triu(rng.integers(1, 50, (n, n)), 1)
    D, order = D + D.T, rng.permutation(n)
    F = ((50 - D) * (D > 0))[order][:, order]
    result = subgrad.solve(read_qaplib(Records(as_file(F, D), "f")), node_limit=3000, threads=1)
    assert (result.status, result.fun) == (Status.OPTIMAL, ((50 - D) * D).sum())


@pytest.mark.parametrize(
    ("name", "value"),
    [("chr15a", 9896), ("els19", 17212548), ("esc16j", 8), ("had14", 2724), ("nug12", 578)],
)
def test_published_optima_are_proved(data, name, value):
    path = data.parent / "more-data" / "qaplib" / f"{name}.dat"
    if not path.exists():
        pytest.skip("the QAPLIB files are not in ../shared/more-data")
    result = subgrad.solve(read_qaplib(Records(path.read_text(), name)), threads=2)
    assert (result.status, result.fun, result.method) == (Status.OPTIMAL, value, "assignment")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2\n0 1 1 0\n0 2 2", "ends here, before entry 8 of the 8"),
        ("2\n0 1 1 0\n0 2 2 0 5", "goes on after two 2 by 2"),
        ("2 7\n0 1 1 0\n0 2 2 0", "alone on its line"),
        ("2\n0 1e200 1 0\n0 1e200 2 0", "overflow"),
        ("100000\n1 2", "limit"),
    ],
)
def test_a_bad_file_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        read_qaplib(Records(text, "f.dat"))
