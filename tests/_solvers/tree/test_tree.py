"""The minimax and Newton bounders against plain enumeration."""

import numpy as np
import pytest
from reference import assert_best, enumerate_values, lattice
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.special import logsumexp, softmax

import subgrad
from subgrad import MaxAffine, Norm, Quadratic, Status

pytestmark = pytest.mark.usefixtures("untraced")


def domain(rng, n):
    lower = rng.integers(-3, 2, n)
    upper = lower + rng.integers(0, 5 if n < 5 else 3, n)
    rows = None
    if rng.random() < 0.6:
        A = rng.integers(-3, 4, (rng.integers(1, 4), n))
        middle = A @ rng.integers(lower, upper + 1) + rng.integers(-1, 2, len(A))
        below, above = rng.choice([0, 2, np.inf], (2, len(A)))
        rows = LinearConstraint(A, middle - below, middle + above)
    return lower, upper, rows


def data(rng, *shape):
    return rng.integers(-4, 5, shape) * 1.0 if rng.random() < 0.4 else rng.normal(size=shape) * 3


def structured(rng, n):
    m = rng.integers(1, 2 * n + 2)
    A, b = data(rng, m, n), data(rng, m)
    choices = [
        MaxAffine(A, b),
        *(Norm(A, b, p) for p in (1, 2, 3, np.inf)),
        Quadratic(A.T @ A, data(rng, n)),
        Quadratic(data(rng, n, n), data(rng, n)),
    ]
    return choices[rng.integers(len(choices))]


def callables(rng, n):
    m = rng.integers(1, 2 * n + 2)
    A, b = data(rng, m, n), data(rng, m)
    choices = [
        lambda x: (logsumexp(A @ x + b), softmax(A @ x + b) @ A),
        lambda x: (((A @ x - b) ** 4).sum(), 4 * (A @ x - b) ** 3 @ A),
        lambda x: (np.abs(A @ x - b).sum(), np.sign(A @ x - b) @ A),
        lambda x: ((A @ x + b).max(), A[(A @ x + b).argmax()]),
        lambda x: (np.exp(A @ x / 3).sum() - A[0] @ x, np.exp(A @ x / 3) @ A / 3 - A[0]),
    ]
    return choices[rng.integers(len(choices))]


@pytest.mark.parametrize("block", range(10))
@pytest.mark.parametrize("method", ["auto", "tree"])
def test_objectives(block, method):
    for seed in range(100 * block, 100 * block + 100):
        rng = np.random.default_rng([seed, method == "tree"])
        n, k = rng.integers(1, 7), rng.choice([1, 1, 4])
        lower, upper, rows = domain(rng, n)
        objective, sign = structured(rng, n), rng.choice([1, 1, 1, -1])
        values = sign * enumerate_values(lambda x: sign * objective(x), lower, upper, rows)  # noqa: B023
        result = (subgrad.minimize if sign > 0 else subgrad.maximize)(
            objective, bounds=Bounds(lower, upper), constraints=rows, solutions=k, method=method
        )
        assert_best(result, values, k)


@pytest.mark.parametrize("block", range(5))
def test_callables(block):
    for seed in range(60 * block, 60 * block + 60):
        rng = np.random.default_rng(seed)
        n, k = rng.integers(1, 6), rng.choice([1, 1, 3])
        lower, upper, rows = domain(rng, n)
        both = callables(rng, n)

        def value(x, both=both):
            return both(x)[0]

        given = {"fun": both, "jac": True} if seed % 4 else {"fun": value}
        result = subgrad.minimize(
            **given, bounds=Bounds(lower, upper), x0=np.zeros(n), constraints=rows, solutions=k
        )
        assert_best(result, enumerate_values(value, lower, upper, rows), k)
        assert result.method == "tree" or not seed % 4


@pytest.mark.parametrize("seed", range(40))
def test_free_integers(seed):
    rng = np.random.default_rng(seed)
    n, k = rng.integers(1, 4), rng.choice([1, 3])
    A = np.vstack([rng.normal(size=(2, n)), np.eye(n)])
    offset = rng.integers(-1000, 1000, n)
    b = A @ (offset + rng.normal(size=n)) + 0.3 * rng.normal(size=n + 2)
    p = [1, 2, 3, np.inf][seed % 4]
    values = enumerate_values(Norm(A, b, p), offset - 9, offset + 9)
    assert_best(subgrad.minimize(Norm(A, b, p), solutions=k, method="tree"), values, k)

    def fun(x):
        r = A @ x - b
        if p == np.inf:
            return np.abs(r).max(), np.sign(r[np.abs(r).argmax()]) * A[np.abs(r).argmax()]
        return (np.abs(r) ** p).sum(), p * np.sign(r) * np.abs(r) ** (p - 1) @ A

    result = subgrad.minimize(fun, np.zeros(n), jac=True, solutions=k)
    assert_best(result, values ** (p if p < np.inf else 1), k)


@pytest.mark.parametrize("seed", range(60))
def test_nonlinear_rows(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 5)
    lower, upper, _ = domain(rng, n)
    objective, centre = structured(rng, n), rng.integers(lower, upper + 1)
    low, high = [(-np.inf, 4), (3, np.inf), (2, 2), (1, 5)][seed % 4]
    ball = NonlinearConstraint(
        lambda x: (x - centre) @ (x - centre), low, high, jac=lambda x: 2 * (x - centre)
    )
    points = [x for x in lattice(lower, upper) if low <= ball.fun(x) <= high]
    result = subgrad.minimize(objective, bounds=Bounds(lower, upper), constraints=ball, solutions=2)
    assert_best(result, sorted(map(objective, points)), 2)


@pytest.mark.parametrize("seed", range(30))
def test_curvature_proves_nonconvex_callables(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 5)
    a, c = rng.uniform(0.5, 3, n), rng.normal(size=n)

    def fun(x):
        return np.sin(a * x).sum() + 0.1 * (c @ x) ** 2, a * np.cos(a * x) + 0.2 * (c @ x) * c

    result = subgrad.minimize(fun, np.zeros(n), jac=True, bounds=(-3, 3), curvature=-(max(a) ** 2))
    assert result.method == "tree"
    assert_best(result, enumerate_values(lambda x: fun(x)[0], [-3] * n, [3] * n))


def test_positive_curvature_saves_nodes():
    def solve(curvature):
        return subgrad.minimize(
            lambda x: (((x - 0.45) ** 2).sum(), 2 * (x - 0.45)), np.zeros(12), jac=True,
            bounds=(-3, 3), curvature=curvature,
        )  # fmt: skip

    plain, strong = solve(0), solve(2)
    assert plain.fun == strong.fun == pytest.approx(12 * 0.45**2)
    assert strong.nodes * 20 < plain.nodes


def test_overstated_curvature_is_noticed():
    result = subgrad.minimize(
        lambda x: (0.01 * (x - 7.2) @ (x - 7.2), 0.02 * (x - 7.2)), [0, 0], jac=True,
        bounds=(0, 9), curvature=50,
    )  # fmt: skip
    assert result.x.tolist() == [7, 7] and result.method == "exhaustive"


@pytest.mark.parametrize("curvature", [0, -np.inf])
def test_large_nonconvex_callable_gets_a_good_point_and_no_proof(curvature):
    Q = np.random.default_rng(0).normal(size=(30, 30))
    Q += Q.T
    result = subgrad.minimize(
        lambda x: (0.5 * x @ Q @ x, Q @ x), np.zeros(30), jac=True, bounds=(0, 1),
        curvature=curvature,
    )  # fmt: skip
    assert result.status == Status.UNPROVEN and result.bound == -np.inf
    assert result.fun == pytest.approx(subgrad.minimize(Quadratic(Q), bounds=(0, 1)).fun, rel=0.01)


def barely_indefinite(n, seed):
    """A quadratic with one small negative eigenvalue, which scattered points do not show."""
    rng = np.random.default_rng(seed)
    U = np.linalg.qr(rng.normal(size=(n, n)))[0]
    Q = U * np.append(-0.01, rng.uniform(2, 5, n - 1)) @ U.T
    centre = rng.integers(0, 2, n) + rng.uniform(-0.1, 0.1, n)
    return lambda x: 0.5 * (x - centre) @ Q @ (x - centre), lambda x: Q @ (x - centre)


@pytest.mark.parametrize("method", ["auto", "subgradient"])
@pytest.mark.parametrize(("n", "outcome"), [(10, "exhaustive"), (26, "local search")])
def test_one_negative_eigenvalue_is_noticed(method, n, outcome):
    fun, jac = barely_indefinite(n, n)
    result = subgrad.minimize(fun, np.zeros(n), jac=jac, bounds=(0, 1), method=method)
    assert result.method == outcome and result.success == (outcome == "exhaustive")


def test_one_negative_eigenvalue_of_a_constraint_is_noticed():
    fun, jac = barely_indefinite(30, 0)
    result = subgrad.minimize(
        MaxAffine(np.ones((1, 30)), [0]), bounds=(0, 1), integrality=[1] + [0] * 29,
        constraints=NonlinearConstraint(fun, -np.inf, 1, jac=jac), node_limit=200,
    )  # fmt: skip
    assert not result.success and result.bound < result.fun and fun(result.x) <= 1 + 1e-6


@pytest.mark.parametrize("method", ["auto", "subgradient"])
def test_a_needle_in_a_tiny_lattice_is_found(method):
    for needle in lattice([0] * 5, [1] * 5):
        result = subgrad.minimize(
            lambda x, at: (-1.0 if (x == at).all() else x.sum(), np.ones(5)), np.zeros(5),
            args=(needle,), jac=True, bounds=(0, 1), method=method,
        )  # fmt: skip
        assert result.success and result.x.tolist() == needle.tolist()
        assert all(entry["bound"] <= -1 for entry in result.history)


def test_linear_equation_as_a_function_is_proved():
    equation = {"type": "eq", "fun": lambda x: x.sum() - 7.5}
    result = subgrad.minimize(Quadratic(np.eye(3)), integrality=[1, 1, 0], constraints=equation)
    assert result.success and result.fun == pytest.approx(0.5 * (4 + 9 + 2.5**2))


def test_nonlinear_equation_with_a_continuous_variable_is_not_proved():
    circle = NonlinearConstraint(lambda x: x @ x, 7, 7, jac=lambda x: 2 * x)
    result = subgrad.minimize(
        Norm(np.eye(2), [0.4, 1]), bounds=(-3, 3), integrality=[1, 0], constraints=circle
    )
    assert result.status == Status.UNPROVEN and "nonlinear equality" in result.message
    assert result.x == pytest.approx([1, 6**0.5], abs=1e-5)


@pytest.mark.parametrize(
    ("objective", "rows", "status"),
    [
        (MaxAffine([[1, -2], [-1, 1]], [0, 0]), None, Status.UNBOUNDED),
        (Quadratic([[-1, 0], [0, 1]]), None, Status.UNBOUNDED),
        (MaxAffine([[1, 1]], [0]), LinearConstraint([[2, -2]], 0.5, 1.5), Status.INFEASIBLE),
    ],
)
def test_rays(objective, rows, status):
    assert subgrad.minimize(objective, constraints=rows, method="tree").status == status


def test_row_that_is_undefined_on_most_of_the_box():
    objective = Norm([[2, 1, 0], [1, -3, 1], [0, 1, 2]], [-4.2, 1.3, 0.6])
    row = NonlinearConstraint(lambda x: np.log(x[0] - 2.5), -1, np.inf)
    result = subgrad.minimize(objective, bounds=(-3, 3), constraints=row)
    assert_best(result, enumerate_values(objective, [3, -3, -3], [3, 3, 3]))


def test_a_fractional_start_is_rounded_by_largest_remainders():
    share = np.random.default_rng(0).uniform(0.1, 0.45, 200)
    share *= 55 / share.sum()
    result = subgrad.minimize(
        lambda x: ((x - share) @ (x - share), 2 * (x - share)), share, jac=True, bounds=(0, 50),
        constraints=LinearConstraint(np.ones(200), 55, 55), node_limit=0,
    )  # fmt: skip
    assert np.flatnonzero(result.x).tolist() == sorted(np.argsort(share)[-55:])
