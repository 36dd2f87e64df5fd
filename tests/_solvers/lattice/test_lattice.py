import functools
import itertools
import json
from fractions import Fraction

import numpy as np
import pytest
from reference import assert_best, lattice
from scipy.optimize import Bounds, LinearConstraint

import subgrad
from subgrad import Norm, Quadratic, Status
from subgrad._solvers.lattice import products
from subgrad.bench.families import closest_l2


@pytest.fixture(params=products.paths())
def path(request):
    products.choose(request.param)
    yield
    products.choose(products.paths()[-1])


@pytest.fixture(params=["at once", "in steps"])
def both_ways(request, monkeypatch):
    if request.param == "in steps":
        monkeypatch.setattr("subgrad._solvers.lattice.solver._AT_ONCE", 0)


def unimodular(rng, n, steps):
    U = np.eye(n)
    for _ in range(steps if n > 1 else 0):
        i, j = rng.choice(n, 2, replace=False)
        U[:, i] += rng.integers(-2, 3) * U[:, j]
    return U


@functools.cache
def cube(reach, n):
    return lattice([-reach] * n, [reach] * n)


def squares(A, b, reach, rows=None):
    """Sorted |b - Ax|^2 over the box of half-width ``reach``."""
    points = cube(reach, A.shape[1])
    if rows is not None:
        activity = points @ rows.A.T
        points = points[((activity >= rows.lb) & (activity <= rows.ub)).all(axis=1)]
    return np.sort(((points @ A.T - b) ** 2).sum(axis=1))


def round_problem(rng, n):
    """A in eighths with singular values near 1, so that the best points lie near the origin."""
    m = n + rng.integers(0, 3)
    A = np.round(8 * np.linalg.qr(rng.normal(size=(m, n)))[0] * rng.uniform(0.8, 1.5, n)) / 8
    return A, rng.integers(-8, 9, m) / rng.choice([16, 16, 2]) / 2


def as_quadratic(A, b):
    return Quadratic(2 * A.T @ A, -2 * A.T @ b, b @ b)


def values(result):
    return [value for _, value in result.solutions]


@pytest.mark.parametrize(
    "name", ["lambda_3d", "lambda_6d", "lambda_12d", "rtklib_utest1", "rtklib_utest2"]
)
def test_gnss(both_ways, data, name):
    case = json.loads((data / "gnss" / f"{name}.json").read_text())
    A = np.linalg.inv(np.linalg.cholesky(case["Q"]))
    result = subgrad.closest_vector(A, A @ case["ahat"], solutions=2)
    assert result.success and result.method == "lattice"
    (best, first), (second, runner_up) = result.solutions
    assert best.tolist() == case["best"]
    if "second_best" in case:
        assert second.tolist() == case["second_best"]
    if "ratio_best_over_second" in case:
        assert (first / runner_up) ** 2 == pytest.approx(case["ratio_best_over_second"], rel=1e-3)


@pytest.mark.parametrize(
    ("suffix", "square"), [("", 8590), ("2", 0), ("3", 7632), ("4", 31880), ("5", 0)]
)
def test_published_lattices(data, suffix, square):
    def rows(name):
        text = (data / "lattices" / f"example_cvp_{name}{suffix}").read_text()
        return np.array(text.replace("[", " ").replace("]", " ").split(), float)

    b = rows("in_target")
    A = rows("in_lattice").reshape(-1, len(b)).T
    result = subgrad.closest_vector(A, b)
    assert result.success and result.fun**2 == pytest.approx(square)
    assert (A @ result.x == rows("out")).all()


def test_unreduced_and_tall_bases(both_ways):
    result = subgrad.closest_vector([[17, 12], [7, 5]], [5.4, 1.7])
    assert result.success and result.x.tolist() == [1, -1] and result.fun == pytest.approx(0.5)
    result = subgrad.closest_vector([[4], [1], [-2]], [9, 1, -2])
    assert result.success and result.x.tolist() == [2] and result.fun == pytest.approx(6**0.5)


def test_ties(both_ways):
    result = subgrad.minimize(Quadratic(2 * np.eye(3), -np.ones(3), 0.75), solutions=9)
    assert_best(result, [0.75] * 8 + [2.75], 9)


@pytest.mark.parametrize("k", [1, 5])
def test_ties_are_not_enumerated(k):
    weights = np.random.default_rng(0).uniform(1, 3, 80)
    objective = Quadratic(2 * np.diag(weights), -weights, weights.sum() / 4)
    assert_best(
        subgrad.minimize(objective, solutions=k, node_limit=1e5), [weights.sum() / 4] * k, k
    )


def test_parity():
    row = LinearConstraint([[6, -4]], 1, 1)
    assert subgrad.minimize(Quadratic(2 * np.eye(2)), constraints=row).status == Status.INFEASIBLE


def test_agrees_with_enumeration_in_any_basis_scale_and_place(both_ways):
    rng = np.random.default_rng(1)
    for _ in range(100):
        n, k = rng.integers(1, 5), rng.choice([1, 2, 5])
        A, b = round_problem(rng, n)
        expected = squares(A, b, 4)
        scale = 2.0 ** rng.integers(-30, 31)
        B = A @ unimodular(rng, n, rng.integers(0, 12))
        far = b + A @ rng.integers(-(10**9), 10**9, n)
        result = subgrad.closest_vector(scale * B, scale * far, solutions=k)
        assert_best(result, scale * expected**0.5, k, scale)
        result = subgrad.minimize(as_quadratic(scale * B, scale * b), solutions=k)
        assert_best(result, scale**2 * expected, k, scale**2)


def test_a_basis_whose_gram_matrix_is_singular_to_a_double():
    rng = np.random.default_rng(2)
    A, b = round_problem(rng, 4)
    B = A @ unimodular(rng, 4, 170)
    assert np.linalg.cond(B) > 1e15 and np.abs(B).max() < 2.0**45
    assert_best(subgrad.closest_vector(B, b, solutions=3), squares(A, b, 4) ** 0.5, 3)


def test_bounds_rows_and_fixed_variables(both_ways):
    rng = np.random.default_rng(3)
    taken = 0
    for _ in range(100):
        n, k = rng.integers(2, 5), rng.choice([1, 3])
        A, b = round_problem(rng, n)
        A = A @ unimodular(rng, n, 2)
        C = rng.integers(-3, 4, (2, n)).astype(float)
        side = rng.integers(-2, 3, 2)
        rows = LinearConstraint(C, side - [rng.integers(0, 2), np.inf], side)
        lower, upper = np.full(n, -4.0), np.full(n, 4.0)
        if rng.random() < 0.3:
            lower[0] = upper[0] = rng.integers(-1, 2)
        both = LinearConstraint(np.vstack([C, np.eye(n)]), [*rows.lb, *lower], [*rows.ub, *upper])
        result = subgrad.minimize(
            as_quadratic(A, b), bounds=Bounds(lower, upper), constraints=rows, solutions=k
        )
        assert_best(result, squares(A, b, 4, both), k)
        taken += result.method == "lattice"
    assert taken > 50


def test_equations_on_free_integers():
    rng = np.random.default_rng(4)
    for _ in range(100):
        A, b = round_problem(rng, 4)
        C = rng.integers(-4, 5, (rng.integers(1, 5), 4)).astype(float)
        side = C @ rng.integers(-1, 2, 4)
        unit = rng.choice([1, 0.1, 1e-7, 1 / 3])
        rows = LinearConstraint(unit * C, unit * side, unit * side)
        result = subgrad.closest_vector(A, b, constraints=rows)
        assert result.method == "lattice"
        assert_best(result, squares(A, b, 4, LinearConstraint(C, side, side)) ** 0.5)


def test_an_empty_equation(both_ways):
    rows = LinearConstraint([[0, 0], [1, 1]], [0, 9], [0, 9])
    assert subgrad.closest_vector(np.eye(2), [1, 0], constraints=rows).x.tolist() == [5, 4]


def test_equations_with_large_coefficients():
    rng = np.random.default_rng(5)
    C, x = rng.integers(-(10**6), 10**6, (4, 16)), rng.integers(-3, 4, 16)
    rows = LinearConstraint(C, C @ x, C @ x)
    result = subgrad.closest_vector(np.eye(16), x + rng.normal(size=16), constraints=rows)
    assert result.success and (result.x == x).all()


def test_dependent_columns():
    rng = np.random.default_rng(6)
    for _ in range(100):
        n, k = rng.integers(1, 4), rng.choice([1, 3])
        A, b = round_problem(rng, n)
        B = np.hstack([A, np.zeros((len(A), 2))]) @ unimodular(rng, n + 2, 6)
        best = squares(A, b, 4)[0]
        unit = rng.choice([1, 0.1])
        result = subgrad.closest_vector(unit * B, unit * b, solutions=k)
        assert_best(result, [unit * best**0.5] * k, k)
        assert_best(subgrad.minimize(as_quadratic(B, b), solutions=k), [best] * k, k)


def test_large_whole_numbers_are_not_taken_for_a_dependency():
    result = subgrad.closest_vector([[1e15 + 1, 1e15]], [5])
    assert not result.success or result.fun == 0
    assert result.bound == 0


def test_a_dense_lattice_gets_a_good_point_and_no_claim():
    rng = np.random.default_rng(7)
    result = subgrad.closest_vector(rng.normal(size=(2, 5)), rng.normal(size=2))
    assert result.status == Status.UNPROVEN and result.bound == 0 and result.fun < 1e-4
    result = subgrad.closest_vector([[*rng.normal(size=4), 0], [0, 0, 0, 0, 1]], [0.3, 0.1])
    assert result.bound <= 0.1 and result.fun == pytest.approx(0.1)


def test_unbounded():
    rng = np.random.default_rng(8)
    G, whole = rng.normal(size=(5, 8)), rng.integers(-9, 10, (29, 30))
    for objective in [
        Quadratic([[2, -2], [-2, 2]], [-1, -1]),
        Quadratic([[0]], [1e-9]),
        Quadratic([[1, 2], [2, 1]]),
        Quadratic(G.T @ G, rng.normal(size=8)),
        Quadratic(whole.T @ whole, np.ones(30)),
    ]:
        result = subgrad.minimize(objective)
        assert result.status == Status.UNBOUNDED and result.bound == -np.inf
    row = LinearConstraint([[1, 1]], 3, 3)
    assert subgrad.minimize(Quadratic([[2, -2], [-2, 2]], [-1, -1]), constraints=row).fun == -2


def test_an_optimum_beyond_the_doubles_is_not_claimed():
    result = subgrad.minimize(Quadratic(np.diag([1, 1e-30]), [0, 1]))
    assert result.status in (Status.UNPROVEN, Status.LIMIT)


def test_maximising(both_ways):
    result = subgrad.maximize(Quadratic(-2 * np.eye(2), [2.6, 5.2], 10 - 1.3**2 - 2.6**2))
    assert result.x.tolist() == [1, 3] and result.bound >= result.fun == pytest.approx(9.75)


def test_continuous_variables_are_eliminated():
    rng = np.random.default_rng(9)
    for _ in range(60):
        n, k = rng.integers(1, 4), rng.choice([1, 3])
        A, b = round_problem(rng, n)
        # The continuous columns absorb two more rows; the last repeats the others.
        C = rng.integers(1, 4, (2, 2)) + 4 * np.eye(2)
        B = np.block([[A, np.zeros((len(A), 3))], [rng.normal(size=(2, n)), C, C.sum(1)[:, None]]])
        target, size = np.append(b, rng.normal(size=2)), n + rng.choice([2, 3])
        objective = as_quadratic(B[:, :size], target)
        result = subgrad.minimize(
            objective, integrality=np.arange(size) < n, solutions=k, gap=1e-10
        )
        assert result.method == "lattice"
        assert_best(result, squares(A, b, 4), k, 10)


def test_no_integer_variable():
    A, b = round_problem(np.random.default_rng(12), 3)
    result = subgrad.minimize(Norm(A, b), integrality=0)
    assert result.success and result.x == pytest.approx(np.linalg.lstsq(A, b)[0])


def test_the_vector_kernels_find_what_the_walk_finds(path):
    for seed in range(3):
        instance = closest_l2(28, seed)
        # Under a node limit this small, the walk works alone.
        walked = instance.solve(solutions=20, node_limit=1.5e7, threads=1)
        sifted = instance.solve(solutions=20)
        assert walked.success and sifted.success
        assert values(sifted) == pytest.approx(values(walked), rel=1e-12)


def test_a_change_of_basis_keeps_the_optimum(path):
    norm = closest_l2(38, 0).fun
    U = unimodular(np.random.default_rng(10), 38, 200)
    first = subgrad.minimize(norm, solutions=2)
    second = subgrad.closest_vector(norm.A @ U, norm.b, solutions=2)
    assert first.success and second.success
    assert [(U @ x).tolist() for x, _ in second.solutions] == [
        x.tolist() for x, _ in first.solutions
    ]


def test_the_shifted_frame_keeps_the_best_points(monkeypatch):
    rng = np.random.default_rng(11)
    nodes = np.zeros(2)
    for noise in (0, 0.01, 0.02, 0.04):
        norm = Norm(np.eye(26) + noise * rng.normal(size=(26, 26)), rng.uniform(-9, 9, 26))
        shifted = subgrad.minimize(norm, solutions=6)
        with monkeypatch.context() as patch:
            patch.setattr("subgrad._solvers.lattice.solver.shifted_frame", lambda frame: None)
            plain = subgrad.minimize(norm, solutions=6)
        assert_best(shifted, values(plain), 6)
        nodes += shifted.nodes, plain.nodes
    assert nodes[0] < nodes[1] / 5


@pytest.mark.parametrize("limit", [{"node_limit": 1000}, {"time_limit": 0.002}, {"maxiter": 1}])
def test_a_limit_leaves_a_valid_bound(limit):
    instance = closest_l2(44, 1)
    stopped, optimum = instance.solve(**limit), instance.solve().fun
    assert stopped.bound <= optimum <= stopped.fun < np.inf
    assert stopped.status == Status.LIMIT or stopped.fun == optimum


def test_threads_and_checkpoints_lose_no_subtree(tmp_path):
    instance = closest_l2(32, 1)
    expected = values(instance.solve(solutions=30, threads=1))
    assert_best(instance.solve(solutions=30, threads=3), expected, 30)
    options = {"solutions": 30, "checkpoint": tmp_path / "state"}
    assert instance.solve(node_limit=1e5, **options).status == Status.LIMIT
    assert_best(instance.solve(**options), expected, 30)


def test_a_large_problem_stops_with_a_point():
    instance = closest_l2(200, 0)
    result = instance.solve(node_limit=1000)
    rounded = np.round(np.linalg.solve(instance.fun.A, instance.fun.b))
    assert result.status == Status.LIMIT and 0 < result.bound < result.fun < instance.fun(rounded)


def test_a_barely_definite_form_is_solved_as_stored():
    """After Lagrange's reduction, in fractions, the optimum is next to the rounded centre."""
    proved = 0
    for seed in range(40):
        a, b = np.split(np.random.default_rng(seed).normal(size=3), [2])
        f = subgrad.Quadratic(2 * np.outer(a, a), -2 * b * a, b[0] ** 2)
        res = subgrad.minimize(f)
        if not res.success:
            continue
        proved += 1
        Q, c = (np.vectorize(Fraction)(array) for array in (f.Q, f.c))
        u, v = np.array([[1, 0], [0, 1]], dtype=object)
        while (v := v - round((u @ Q @ v) / (u @ Q @ u)) * u) @ Q @ v < u @ Q @ u:
            u, v = v, u
        U = np.array([u, v])
        (p, q), (_, r) = U @ Q @ U.T
        assert p > 0 and p * r > q * q
        centre = np.array([[-r, q], [q, -p]]) @ U @ c / (p * r - q * q)
        near = itertools.product(*(range(round(t) - 2, round(t) + 3) for t in centre))
        x, *others = [res.x.astype(object), *(np.array(y, dtype=object) @ U for y in near)]
        assert x @ Q @ x / 2 + c @ x == min(z @ Q @ z / 2 + c @ z for z in others)
    assert proved >= 5
