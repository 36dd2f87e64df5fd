"""`Cardinality` and `AllDifferent`, against the enumeration of supports and of permutations."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, linprog, lsq_linear, minimize

import subgrad
from subgrad import AllDifferent, Cardinality, Norm, Quadratic, Status


@pytest.mark.parametrize("side", [np.inf, 0.8])
@pytest.mark.parametrize("seed", range(8))
def test_a_count_of_continuous_variables(seed, side):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(14, 7)), rng.normal(0, 3, 14)

    def logistic(w, columns=slice(None)):
        return np.logaddexp(0, np.sign(b) * (A[:, columns] @ w)).sum() + w @ w / 9

    def least(columns):
        B, box = A[:, columns], [(-side, side)] * 3
        rows = np.block([[B, -np.ones((14, 1))], [-B, -np.ones((14, 1))]])
        return (
            (2 * lsq_linear(B, b, (-side, side), "bvls").cost) ** 0.5,
            linprog([0, 0, 0, 1], rows, np.r_[b, -b], bounds=[*box, (0, None)]).fun,
            minimize(logistic, np.zeros(3), (columns,), bounds=box, tol=1e-13).fun,
        )

    # Variable 0 is an intercept, which does not count.
    supports = [[0, *pair] for pair in itertools.combinations(range(1, 7), 2)]
    expected = np.min([least(columns) for columns in supports], axis=0)
    for fun, value in zip([Norm(A, b), Norm(A, b, np.inf), logistic], expected, strict=True):
        result = subgrad.minimize(
            fun, np.zeros(7), bounds=(-side, side), integrality=0,
            constraints=Cardinality(2, slice(1, None)), trace=None if seed % 2 else False,
        )  # fmt: skip
        assert result.success and result.fun == pytest.approx(value, rel=3e-6)
        assert np.count_nonzero(result.x[1:]) <= 2


@pytest.mark.parametrize(
    ("row", "is_count"),
    [
        (lambda w: 2 - np.count_nonzero(w[1:]), True),
        (lambda w: 2.5 - np.sum(w[1:] != 0), True),
        (lambda w: 4 - 2 * sum(abs(a) > 0 for a in w[1:]), True),
        (lambda w: 2 - np.linalg.norm(w[1:], 0), True),
        (lambda w: 2 - np.sum(w[1:] > 0), False),
        (lambda w: 2 - np.sum(np.abs(w[1:]) > 1), False),
        (lambda w: 3 - np.sum((w[1:] != 0) * [1, 2, 1, 1]), False),
        (lambda w: np.count_nonzero(w[1:]) - 4, False),
    ],
)
def test_a_traced_count_becomes_a_cardinality(monkeypatch, row, is_count):
    from subgrad._presolve import traced

    A, found, find = np.random.default_rng(2).normal(size=(9, 5)), [], traced.as_counts
    monkeypatch.setattr(traced, "as_counts", lambda m: found.append(find(m)) or found[-1])
    fit = Norm(A, A @ [1, 2, -2, 0, 1.4])
    result = subgrad.minimize(fit, bounds=(-2, 2), constraints={"type": "ineq", "fun": row})
    points = map(np.array, itertools.product(range(-2, 3), repeat=5))
    assert result.success and result.fun == pytest.approx(
        min(fit(w) for w in points if row(w) >= 0)
    )
    assert [(k, own.tolist()) for k, own in found[0][0]] == [(2, [1, 2, 3, 4])] * is_count


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("side", [7, np.inf])
@pytest.mark.parametrize("rows", [(), Cardinality(3)])
def test_the_unit_of_continuous_variables_does_not_matter(rows, side, order):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(12, 6)), rng.normal(0, 5, 12)
    plain, tiny = (
        subgrad.minimize(
            Norm(A / u, b, order), bounds=(-side * u, side * u), integrality=0, constraints=rows
        )
        for u in (1, 1e-9)
    )
    assert plain.success and tiny.bound <= plain.fun * (1 + 1e-9)
    assert not tiny.success or tiny.fun == pytest.approx(plain.fun, rel=1e-5)


def test_a_count_of_binaries_is_a_row_of_the_binary_solver():
    Q = np.random.default_rng(0).normal(size=(12, 12))
    result = subgrad.minimize(Quadratic(Q), bounds=(0, 1), constraints=Cardinality(3))
    supports = (c for k in range(4) for c in itertools.combinations(range(12), k))
    assert result.method == "binary"
    assert result.fun == pytest.approx(min(Q[np.ix_(c, c)].sum() / 2 if c else 0 for c in supports))


def test_a_ray_that_a_count_blocks_is_not_unbounded():
    fun = Quadratic([[2, -2], [-2, 2]], [-4, -4])
    assert subgrad.minimize(fun, bounds=(0, None)).status == Status.UNBOUNDED
    result = subgrad.minimize(fun, bounds=(0, None), constraints=Cardinality(1))
    assert result.status != Status.UNBOUNDED and result.bound <= result.fun == -4


@pytest.mark.parametrize("trace", [None, False])
def test_an_assignment(trace):
    cost = np.random.default_rng(3).random((6, 8))
    result = subgrad.minimize(
        lambda p: cost[np.arange(6), p.astype(int)].sum(), bounds=[(0, 7)] * 6,
        constraints=AllDifferent(), trace=trace, curvature=-np.inf,
    )  # fmt: skip
    assert result.success and result.x.tolist() == linear_sum_assignment(cost)[1].tolist()


def test_a_convex_function_of_a_permutation():
    rng = np.random.default_rng(4)
    fit = Norm(rng.normal(size=(9, 7)), rng.normal(0, 9, 9))
    result = subgrad.minimize(fit, bounds=(1, 7), constraints=AllDifferent(), solutions=4)
    expected = sorted(map(fit, itertools.permutations(range(1, 8))))[:4]
    assert result.success and [value for _, value in result.solutions] == pytest.approx(expected)
    crowded = subgrad.minimize(Quadratic(np.eye(30)), bounds=(1, 29), constraints=AllDifferent())
    assert crowded.status == Status.INFEASIBLE and crowded.nodes == 0


@pytest.mark.parametrize(
    ("make", "error", "text"),
    [
        (lambda: Cardinality(-1), ValueError, "k must not be negative"),
        (lambda: Cardinality(1.5), TypeError, "k must be an integer"),
        (lambda: Cardinality(1, [0.5]), TypeError, "variables must be a list"),
        (lambda: AllDifferent(3), TypeError, "variables must be a list"),
        (lambda: Cardinality(1, [0, 3]), ValueError, r"constraints\[0\].variables does not fit"),
        (lambda: Cardinality(1, [True, False]), ValueError, "does not fit 3 variables"),
        (lambda: AllDifferent([0, -3]), ValueError, "names variable 0 twice"),
        (AllDifferent, ValueError, "has the continuous variable 2"),
    ],
)
def test_bad_input_is_named(make, error, text):
    with pytest.raises(error, match=text):
        subgrad.minimize(Quadratic(np.eye(3)), integrality=[1, 1, 0], constraints=make())
