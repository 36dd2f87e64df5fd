"""Algorithm 1 against enumeration, the paper's iteration counts, and the hard cases."""

import itertools

import numpy as np
import pytest
from reference import assert_best, enumerate_values, lattice
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, lsq_linear
from scipy.special import expit

import subgrad
from subgrad import MaxAffine, Norm, Quadratic, Status
from subgrad.bench import families, iterations

pytestmark = pytest.mark.usefixtures("untraced")

INF = np.inf


def solve(fun, x0=None, **arguments):
    """Algorithm 1, which must not have passed the problem on."""
    result = subgrad.minimize(fun, x0, method="subgradient", **arguments)
    assert result.method == "subgradient" or result.nit + result.nfev == 0, result.message
    return result


def attempt(fun, x0=None, **arguments):
    return subgrad.minimize(fun, x0, method="subgradient", **arguments)


def squares(A, b):
    return lambda x: (((A @ x - b) ** 2).sum(), 2 * (A @ x - b) @ A)


def random_objective(rng, centre, scale):
    """The objective, its arguments, and its value by plain NumPy."""
    n, kind = len(centre), rng.integers(7)
    A = rng.integers(-4, 5, (rng.choice([max(n - 1, 1), 3 * n]), n)).astype(float)
    b = A @ centre + rng.integers(-2, 3, len(A))
    if kind < 3:
        p = (rng.choice([1.5, 2]), 1, INF)[kind]
        return Norm(scale * A, scale * b, p), {}, lambda x: scale * np.linalg.norm(A @ x - b, p)
    if kind == 3:
        return MaxAffine(scale * A, -scale * b), {}, lambda x: scale * (A @ x - b).max()
    if kind == 4:
        fun = Quadratic(2 * scale * A.T @ A, -2 * scale * b @ A, scale * b @ b)
        return fun, {}, lambda x: scale * ((A @ x - b) ** 2).sum()

    def loss(x):
        return scale * np.logaddexp(0, A @ x - b).sum()

    return loss, {"jac": lambda x: scale * expit(A @ x - b) @ A} if kind == 5 else {}, loss


@pytest.mark.parametrize("seed", range(90))
def test_the_best_points_are_those_of_enumeration(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 7 if seed % 2 else 4))
    lower = np.zeros(n) if seed % 2 else rng.integers(-3, 2, n).astype(float)
    upper = lower + (1 if seed % 2 else rng.integers(0, 5, n))
    scale, k = 10.0 ** rng.choice([-9, 0, 9]), int(rng.choice([1, 1, 4]))
    fun, arguments, value = random_objective(rng, np.round(rng.uniform(lower, upper), 1), scale)
    rows = None
    if seed % 3 == 0:
        C = rng.integers(-3, 4, (2, n))
        side = C @ np.rint(rng.uniform(lower, upper)) + rng.integers(-1, 2, 2)
        rows = LinearConstraint(C, [-INF, side[1] - rng.integers(2)], side)
    result = solve(
        fun, rng.uniform(lower, upper) if seed % 5 else None, bounds=np.c_[lower, upper],
        constraints=rows or (), solutions=k, lifting=seed % 7 > 0, **arguments,
    )  # fmt: skip
    values = enumerate_values(value, lower, upper, rows)
    assert_best(result, values, k, scale)
    best = values.min(initial=INF)
    assert all(entry["bound"] <= best + 1e-9 * scale for entry in result.history)


@pytest.mark.parametrize("seed", range(16))
def test_free_integers(seed):
    rng = np.random.default_rng(seed)
    n, p = 1 + seed % 3, (1, 2, INF, 3)[seed % 4]
    A = np.vstack([3 * np.eye(n), rng.integers(-2, 3, (n, n))])
    centre = rng.integers(-9, 10, n) * 10.0 ** rng.choice([0, 3, 8])
    fun = Norm(A, A @ centre + rng.integers(-4, 5, 2 * n), p)
    result = solve(fun, centre + 1000 if seed % 2 else None, solutions=2)
    assert_best(result, enumerate_values(fun, centre - 6, centre + 6), 2)


@pytest.mark.parametrize("seed", range(4))
def test_nonconvex_binary_objectives_are_shifted(seed):
    rng = np.random.default_rng(seed)
    fun = Quadratic(rng.integers(-9, 10, (6, 6)), rng.normal(size=6))
    values = enumerate_values(fun, np.zeros(6), np.ones(6))
    assert_best(solve(fun, bounds=(0, 1), solutions=2), values, 2)
    least = np.linalg.eigvalsh(fun.Q)[0]
    called = solve(
        lambda x: (fun(x), fun.Q @ x + fun.c), np.zeros(6), jac=True, bounds=(0, 1), curvature=least
    )
    assert_best(called, values)
    assert_best(subgrad.maximize(fun, bounds=(0, 1), method="subgradient"), values[::-1])


def test_positive_curvature_saves_iterations():
    fun = families.well_conditioned(10, 0).fun
    least = 2 * np.linalg.eigvalsh(fun.A.T @ fun.A)[0]
    plain, curved = (
        solve(
            squares(fun.A, fun.b), np.zeros(10), jac=True, bounds=(0, 1), lifting=False, curvature=m
        )
        for m in (0, least)
    )
    assert curved.fun == plain.fun and curved.nit < plain.nit


@pytest.mark.parametrize("seed", range(16))
def test_nonlinear_rows_give_feasibility_cuts(seed):
    rng = np.random.default_rng(seed)
    centre, radius = rng.uniform(-2, 2, 3), rng.choice([0.3, 1.5, 2.5])
    fun = Norm(rng.normal(size=(4, 3)), rng.normal(0, 5, 4))
    ball = NonlinearConstraint(
        lambda x: radius**2 - (x - centre) @ (x - centre), 0, INF,
        jac=(lambda x: 2 * (centre - x)) if seed % 2 else "2-point",
    )  # fmt: skip
    values = sorted(fun(x) for x in lattice([-5] * 3, [5] * 3) if ball.fun(x) >= 0)
    bounds = (-5, 5) if seed % 4 else None
    assert_best(solve(fun, bounds=bounds, constraints=ball, solutions=2), values, 2)


def mixed_optimum(fun, x, rows, bounds):
    """The least maximum over the two continuous variables, by HiGHS; +-inf without one."""
    A, C = fun.A, rows.A
    found = linprog(
        [0, 0, 1],
        np.block([[A[:, 2:], -np.ones((len(A), 1))], [C[:, 2:], np.zeros((len(C), 1))]]),
        np.r_[-fun.b - A[:, :2] @ x, rows.ub - C[:, :2] @ x],
        bounds=[bounds, bounds, (None, None)],
        options={"presolve": False},
    )
    return {0: found.fun, 2: INF, 3: -INF}[found.status]


@pytest.mark.parametrize("seed", range(40))
def test_the_value_function_with_infeasible_and_unbounded_inner_problems(seed):
    rng = np.random.default_rng(seed)
    fun = MaxAffine(rng.integers(-4, 5, (m := rng.integers(1, 6), 4)), rng.normal(size=m))
    rows = LinearConstraint(rng.integers(-3, 4, (4, 4)), -INF, rng.normal(-1, 3, 4))
    inner = (-2, 2) if seed % 2 else (-INF, INF)
    values = sorted(mixed_optimum(fun, x, rows, inner) for x in lattice([-1, -1], [1, 2]))
    result = solve(
        fun, bounds=[(-1, 1), (-1, 2), inner, inner], integrality=[1, 1, 0, 0], constraints=rows,
        solutions=2,
    )  # fmt: skip
    assert result.status == {INF: 2, -INF: 3}.get(values[0], 0), result.message
    if result.success:
        expected = [value for value in values[:2] if value < INF]
        assert [value for _, value in result.solutions] == pytest.approx(expected, 1e-5, 1e-5)
        assert (rows.A @ result.x <= rows.ub + 1e-6).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_value_function_of_a_smooth_objective(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(8, 5)), rng.normal(0, 3, 8)
    inner = (-0.5, 0.5) if seed % 2 else (-INF, INF)
    best = min(
        2 * lsq_linear(A[:, 3:], b - A[:, :3] @ x, inner, "bvls").cost
        for x in lattice([-2] * 3, [2] * 3)
    )
    fun = squares(A, b) if seed % 3 else Quadratic(2 * A.T @ A, -2 * b @ A, b @ b)
    result = solve(fun, jac=True, bounds=[(-2, 2)] * 3 + [inner] * 2, integrality=[1, 1, 1, 0, 0])
    assert result.success and result.fun == pytest.approx(best, rel=2e-6)
    assert result.bound <= best * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_the_value_function_under_a_nonlinear_row(seed):
    rng = np.random.default_rng(seed)
    c, centre, squared = rng.normal(size=4), rng.uniform(-2, 2, 4), (0.01, 2, 5, 9)[seed % 4]
    ball = NonlinearConstraint(
        lambda z: (z - centre) @ (z - centre), -INF, squared, jac=lambda z: 2 * (z - centre)
    )
    points = lattice([-3, -3], [3, 3])
    room = squared - ((points - centre[:2]) ** 2).sum(axis=1)
    values = (
        points[room > 0] @ c[:2] + c[2:] @ centre[2:] - np.hypot(*c[2:]) * room[room > 0] ** 0.5
    )
    result = solve(
        MaxAffine([c], [0]), bounds=[(-3, 3)] * 2 + [(None, None)] * 2, integrality=[1, 1, 0, 0],
        constraints=ball,
    )  # fmt: skip
    assert result.status == (0 if len(values) else 2), result.message
    assert result.fun == pytest.approx(values.min(initial=INF), rel=1e-5, abs=1e-5)


def test_a_mixed_objective_that_is_nonconvex_in_its_binaries():
    Q = np.array([[0, -5, 1], [-5, 0, 2], [1, 2, 2.0]])
    fun = Quadratic(Q, [3, 4, -1])
    best = min(fun([*x, (1 - Q[2, :2] @ x) / 2]) for x in lattice([0, 0], [1, 1]))
    result = solve(fun, bounds=[(0, 1), (0, 1), (None, None)], integrality=[1, 1, 0])
    assert result.success and result.fun == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("start", ["rounded", "origin"])
def test_lifting_takes_a_quarter_of_the_iterations(start):
    counts = np.zeros(3)
    for seed in range(3):
        fun = families.well_conditioned(16, seed).fun
        x0 = np.zeros(16) if start == "origin" else lsq_linear(fun.A, fun.b, (0, 1)).x
        results = [
            solve(fun, x0, bounds=(0, 1), lifting=False),
            solve(fun, x0, bounds=(0, 1)),
            solve(squares(fun.A, fun.b), x0, jac=True, bounds=(0, 1)),
        ]
        assert all(r.success and (r.x == results[0].x).all() for r in results)
        counts += [r.nit for r in results]
    assert (4 * counts[1:] <= counts[0]).all()


@pytest.mark.parametrize(("n", "seed"), list(itertools.product([32, 64], range(3))))
def test_at_most_n_iterations_from_a_rounded_start(n, seed):
    instance = families.well_conditioned(n, seed)
    best = instance.solve()
    for fun in (instance.fun, squares(instance.fun.A, instance.fun.b)):
        result = solve(fun, jac=True, bounds=[(0, 1)] * n, maxiter=n)
        assert result.success and (result.x == best.x).all()


def test_the_table_of_iterations(capsys):
    iterations.main(["--sizes", "5", "--seeds", "2", "--time-limit", "60"])
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 5 and all(line.count(" s") == 4 for line in lines[2:])


@pytest.mark.parametrize("cases", [iterations.CALLS, iterations.MIXED])
def test_the_tables_of_calls_and_of_mixed_problems(cases):
    lines = list(iterations.comparison([(name, 4, make) for name, _, make in cases], 1, 60))
    unit = " calls" if cases is iterations.CALLS else " s"
    assert [line.split(" 4 |")[1].count(unit) for line in lines[2:]] == [3] * len(cases)


def test_the_well_conditioned_family_is_solved_from_zero_at_100():
    instance = families.well_conditioned(100, 0)
    result = solve(instance.fun, np.zeros(100), bounds=(0, 1), maxiter=20)
    assert result.success and (result.x == instance.solve().x).all()


def test_a_quadratic_callable_takes_n_calls_for_each_plane():
    norm = families.well_conditioned(24, 0).fun
    result = solve(squares(norm.A, norm.b), np.zeros(24), jac=True, bounds=(0, 1))
    assert result.success and result.nfev <= 25 * (result.nit + 4)


def test_the_message_names_the_optimality_test():
    assert "Fact 1" in solve(Quadratic(np.eye(2), [1, -3]), [0, 0], bounds=(0, 1)).message
    assert "Fact 2" in solve(Quadratic([[2]], [-5.2]), [0], bounds=(0, 9)).message


def test_the_history_holds_each_iterate_with_its_value_and_bound():
    fun, calls = families.ill_conditioned(8, 0).fun, []
    result = solve(fun, np.zeros(8), bounds=(0, 1), callback=lambda r: calls.append(r.nit))
    history = result.history
    assert (
        [entry["nit"] for entry in history] == list(range(1, result.nit + 1)) == sorted(set(calls))
    )
    assert len({tuple(entry["x"]) for entry in history}) == result.nit > 3
    assert not history[0]["x"].any()
    assert [entry["value"] for entry in history] == [fun(entry["x"]) for entry in history]
    bounds = [entry["bound"] for entry in history]
    assert bounds == sorted(bounds) and bounds[-1] == result.bound == result.fun


def stop_at_three(result):
    if result.nit >= 3:
        raise StopIteration


@pytest.mark.parametrize(
    "limit",
    [{"maxiter": 5}, {"node_limit": 50}, {"time_limit": 0.05}, {"callback": stop_at_three}],
)
def test_a_limit_leaves_the_best_point_and_a_valid_bound(limit):
    instance = families.qubo(30, 0)
    result = solve(instance.fun, np.zeros(30), bounds=(0, 1), **limit)
    assert result.status == Status.LIMIT and result.nit == limit.get("maxiter", result.nit)
    assert result.bound <= instance.solve().fun <= result.fun


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_in_the_objective(error):
    norm, calls = families.ill_conditioned(12, 0).fun, itertools.count()

    def fun(x):
        if next(calls) == 500:
            raise error
        return squares(norm.A, norm.b)(x)

    if error is KeyboardInterrupt:
        result = solve(fun, np.zeros(12), jac=True, bounds=(0, 1))
        assert result.status == Status.LIMIT
        assert result.bound <= subgrad.minimize(norm, bounds=(0, 1)).fun ** 2 <= result.fun + 1e-9
    else:
        with pytest.raises(error):
            solve(fun, np.zeros(12), jac=True, bounds=(0, 1))


def test_a_checkpoint_keeps_the_planes(tmp_path):
    fun, options = families.ill_conditioned(9, 1).fun, {"bounds": (0, 1), "lifting": False}
    whole = solve(fun, **options)
    first = solve(fun, maxiter=10, checkpoint=tmp_path / "planes", **options)
    second = solve(fun, checkpoint=tmp_path / "planes", **options)
    assert (first.status, second.status, second.fun) == (1, 0, whole.fun)
    assert len(first.history) + len(second.history) == whole.nit


def test_threads_lift_the_same_planes():
    fun = families.well_conditioned(12, 1).fun
    one, two = (solve(fun, np.zeros(12), bounds=(0, 1), threads=t) for t in (1, 2))
    assert [e["value"] for e in one.history] == [e["value"] for e in two.history]


class TestHardCases:
    @pytest.mark.parametrize("start", [0, 1])
    @pytest.mark.parametrize("curvature", [0, -2, -INF])
    def test_a_nonconvex_callable(self, start, curvature):
        result = attempt(lambda x: -((x[0] - 1) ** 2), [start], bounds=(0, 3), curvature=curvature)
        assert (result.x[0], result.fun, result.status) == (3, -4, 0)
        assert all(entry["bound"] <= -4 for entry in result.history)

    def test_a_general_integer_that_no_shift_covers_is_passed_on(self):
        result = attempt(Quadratic([[-2]], [2]), bounds=(0, 3))
        assert result.success and result.fun == -3 and "gave way" in result.message

    def test_a_nonlinear_equality_is_never_proved_wrongly(self):
        circle = NonlinearConstraint(lambda x: x @ x, 25, 25, jac=lambda x: 2 * x)
        result = attempt(Norm(np.eye(2), [1, 2]), bounds=(-9, 9), constraints=circle)
        assert result.status == Status.UNPROVEN or result.x.tolist() == [3, 4]

    def test_maximising(self):
        result = subgrad.maximize(
            lambda x: 10 - (x[0] - 1.3) ** 2 - (x[1] - 2.6) ** 2, [0, 0], bounds=(0, 4),
            method="subgradient",
        )  # fmt: skip
        assert result.success and result.x.tolist() == [1, 3]
        assert result.bound >= result.fun == pytest.approx(9.75)

    def test_unbounded(self):
        fun = Quadratic([[2, -2], [-2, 2]], [-1, -1])
        assert attempt(fun).status == attempt(fun, [0, 0]).status == Status.UNBOUNDED
        called = attempt(lambda x: (fun(x), fun.Q @ x + fun.c), [0, 0], jac=True)
        assert called.status in (Status.UNBOUNDED, Status.UNPROVEN)

    @pytest.mark.parametrize("jac", [None, lambda x: 2 * (x - 1234567.7)])
    def test_a_far_optimum(self, jac):
        result = solve(lambda x: (x[0] - 1234567.7) ** 2, [0], jac=jac)
        assert result.success and result.x[0] == 1234568

    def test_a_tolerance_hides_no_row(self):
        row = LinearConstraint([[1e7, 1e7]], 1, INF)
        result = solve(Quadratic(np.diag([2, 6])), bounds=(0, 3), constraints=row)
        assert result.success and result.x.tolist() == [1, 0]

    @pytest.mark.parametrize("s", [1e-12, 1, 1e12])
    def test_scale(self, s):
        def fun(x):
            return s * ((x[0] + 2 * x[1] - 3.4) ** 2 + 0.5 * (x[0] - x[1] - 0.8) ** 2)

        result = solve(fun, [0, 0], bounds=(-5, 5))
        assert result.success and result.x.tolist() == [2, 1]

    @pytest.mark.parametrize(
        "empty",
        [
            {"constraints": LinearConstraint([[0, 0]], 2, INF)},
            {"bounds": Bounds(0.2, 0.8)},
            {"constraints": LinearConstraint([[6, -4]], 1, 1)},
        ],
    )
    def test_empty_sets(self, empty):
        assert attempt(Quadratic(2 * np.eye(2)), **empty).status == Status.INFEASIBLE

    @pytest.mark.parametrize("jac", [None, lambda x: -np.array([1, 2]) / x])
    def test_f_infinite_on_part_of_the_box(self, jac):
        row = LinearConstraint([[1, 1]], -INF, 5)
        result = solve(
            lambda x: -np.log(x) @ [1, 2], [0, 0], jac=jac, bounds=(0, 5), constraints=row
        )
        assert result.success and result.x.tolist() == [2, 3]

    def test_a_domain_without_a_barrier(self):
        def fun(x):
            return (x @ [-1, -2] if x @ x <= 10 else INF), np.array([-1.0, -2])

        result = solve(fun, [0, 0], jac=True, bounds=(-4, 4))
        assert result.success and result.x.tolist() == [1, 3]

    @pytest.mark.parametrize("jac", [None, lambda x: (x - [1, 2]) / np.linalg.norm(x - [1, 2])])
    def test_no_gradient_at_the_optimum(self, jac):
        result = solve(lambda x: np.linalg.norm(x - [1, 2]), [0, 0], jac=jac)
        assert result.success and (result.x.tolist(), result.fun) == ([1, 2], 0)

    def test_unreduced_and_tall_bases(self):
        assert solve(Norm([[17, 12], [7, 5]], [5.4, 1.7])).x.tolist() == [1, -1]
        assert solve(Norm([[4], [1], [-2]], [9, 1, -2])).fun == pytest.approx(6**0.5)

    def test_ties(self):
        result = solve(Quadratic(2 * np.eye(3), -np.ones(3), 0.75), solutions=9)
        assert_best(result, [0.75] * 8 + [2.75], 9)

    def test_ties_on_a_whole_face_are_not_listed(self):
        row = LinearConstraint(np.ones((1, 30)), 15, 15)
        result = solve(MaxAffine(np.full((1, 30), 0.1), [0.3]), bounds=(0, 1), constraints=row)
        assert result.success and result.nit <= 2

    def test_a_limit_before_any_point(self):
        row = LinearConstraint([[3, 5, 7]], 10, 10)
        result = attempt(Quadratic(np.eye(3)), bounds=(0, 1), constraints=row, time_limit=0)
        assert result.status == Status.LIMIT and result.x is None


def test_an_underflow_is_no_optimum():
    faded = subgrad.minimize(lambda x: np.exp(x[0]), [0], jac=np.exp, method="subgradient")
    assert faded.status == subgrad.Status.UNPROVEN and "underflows" in faded.message
    level = subgrad.minimize(lambda x: max(x[0], 0) ** 2, [9], method="subgradient")
    assert level.success and level.fun == 0
