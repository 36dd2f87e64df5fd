"""What a solve makes of a traced function."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import subgrad
from subgrad import MaxAffine, Norm, Quadratic, Status
from subgrad._dispatch import tracing
from subgrad._run.known_optimum import known_optimum

rng = np.random.default_rng(3)
A, b, Q = rng.normal(size=(24, 12)), rng.normal(0, 3, 24), rng.integers(-9, 10, (12, 12))


def enumerated(fun, bounds, holds=lambda x: True):
    points = map(np.array, itertools.product(*(np.arange(lo, hi + 1.0) for lo, hi in bounds)))
    with np.errstate(all="ignore"):
        return sorted(v for x in points if holds(x) and math.isfinite(v := float(fun(x))))


def assert_proved(result, values):
    assert result.success and result.assumptions == () and " traced" in result.message
    assert "not traced" not in result.message
    found = [value for _, value in result.solutions]
    assert found == pytest.approx(values[: len(found)], rel=1e-10, abs=1e-10)


@pytest.mark.parametrize(
    ("fun", "twin"),
    [
        (lambda x: x @ Q @ x, Quadratic(2 * Q)),
        (
            lambda x: sum(Q[i, j] * x[i] * x[j] for i in range(12) for j in range(12)),
            Quadratic(2 * Q),
        ),
        (lambda x: (Q * np.outer(x, x)).sum() / 3 + 1e3, Quadratic(2 * Q)),
        (lambda x: np.linalg.norm(A @ x - b), Norm(A, b)),
        (lambda x: np.log(np.mean((b - A @ x) ** 2)) - 7, Norm(A, b)),
        (lambda x: (A @ x - b) @ (A @ x - b), Norm(A, b)),
        (lambda x: np.abs(A @ x - b).mean(), Norm(A, b, 1)),
        (lambda x: max(abs(A[i] @ x - b[i]) for i in range(24)), Norm(A, b, np.inf)),
        (lambda x: np.linalg.norm(A @ x - b, np.inf), Norm(A, b, np.inf)),
        (lambda x: np.sum(np.abs(A @ x - b) ** 3), Norm(A, b, 3)),
        (lambda x: np.max(A @ x + b), MaxAffine(A, b)),
        (lambda x: -np.min(-b - A @ x), MaxAffine(A, b)),
    ],
)
@pytest.mark.parametrize("bounds", [(0, 1), (-2, 2)])
def test_a_structure_gets_the_solver_of_its_object(fun, twin, bounds):
    ours = subgrad.minimize(fun, np.zeros(12), bounds=bounds, threads=1)
    theirs = subgrad.minimize(twin, np.zeros(12), bounds=bounds, threads=1)
    assert_proved(ours, [fun(theirs.x.astype(float))])
    assert ours.method == theirs.method and ours.nodes <= 2 * theirs.nodes + 10
    assert ours.bound == ours.fun == fun(ours.x.astype(float))


@pytest.mark.parametrize("gap", [1e-6, 0.01, 0.3])
@pytest.mark.parametrize(
    "outer", [np.sqrt, np.square, np.log, lambda v: v - 150, lambda v: v + 1e4]
)
def test_a_gap_is_that_of_the_function(outer, gap):
    def fun(x):
        return outer(np.sum((A @ x - b) ** 2))

    kinds = [1] * 9 + [0] * 3
    best = outer(subgrad.minimize(Norm(A, b), integrality=kinds, bounds=(-3, 3), gap=1e-9).fun ** 2)
    result = subgrad.minimize(fun, integrality=kinds, bounds=(-3, 3), gap=gap)
    assert result.success and result.gap <= gap and result.bound <= best + 1e-9 * abs(best)


def test_hinges_and_a_linear_term_are_a_1_norm():
    def fun(x):
        return np.maximum(0, 1 - A[:, :4] @ x).sum() + 0.3 * abs(x).sum() + b[:4] @ x

    result = subgrad.minimize(fun, bounds=[(-3, 3)] * 4, solutions=5)
    assert_proved(result, enumerated(fun, [(-3, 3)] * 4))


@pytest.mark.parametrize(
    "objective", [lambda x: np.sum((x - 2.4) ** 4), Norm(np.eye(3), [2.4] * 3)]
)
@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        (NonlinearConstraint(lambda x: x @ x, 0, 9), lambda x: x @ x <= 9),
        (NonlinearConstraint(lambda x: x[0] * x[1], 8, 8), lambda x: x[0] * x[1] == 8),
        (NonlinearConstraint(np.diff, 1, np.inf), lambda x: (np.diff(x) >= 1).all()),
        (
            NonlinearConstraint(lambda x: (x @ x, 2 * x), 30, 40, jac=True),
            lambda x: 30 <= x @ x <= 40,
        ),
        (
            {"type": "ineq", "fun": lambda x, k: k - np.count_nonzero(x), "args": (1,)},
            lambda x: (x != 0).sum() <= 1,
        ),
        (
            {"type": "eq", "fun": lambda x: [x[0] % 2 - 1, 0.1 * x[1] - 0.3]},
            lambda x: x[0] % 2 and x[1] == 3,
        ),
        (NonlinearConstraint(lambda x: np.log(x[0]), -np.inf, -1), lambda x: x[0] == 0),
    ],
)
def test_constraints_are_traced(objective, constraint, holds):
    bounds = [(0, 8)] * 3
    result = subgrad.minimize(objective, bounds=bounds, constraints=constraint, solutions=4)
    assert_proved(result, enumerated(objective, bounds, holds))


def test_a_linear_function_becomes_a_linear_row():
    weights = rng.integers(1, 9, 12)
    row = {"type": "ineq", "fun": lambda x: 20 - weights @ x}
    result = subgrad.minimize(Quadratic(2 * Q), bounds=(0, 1), constraints=row)
    twin = subgrad.minimize(
        Quadratic(2 * Q), bounds=(0, 1), constraints=LinearConstraint(weights, ub=20)
    )
    assert_proved(result, [twin.fun])
    assert result.method == "binary" and "the constraints were traced" in result.message


def test_args_and_a_gradient_beside_the_value():
    def fun(x, A, shift):
        r = A @ x - shift["b"]
        return np.cosh(r / 4).sum(), np.sinh(r / 4) @ A / 4

    result = subgrad.minimize(fun, bounds=[(-4, 4)] * 3, args=(A[:, :3], {"b": b}), jac=True)
    assert_proved(result, enumerated(lambda x: fun(x, A[:, :3], {"b": b})[0], [(-4, 4)] * 3))


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x[0] - 99 * (0.1 * x[0] + 0.2 * x[1] == 0.9) + x[1],
        lambda x: x[0] + x[1] - 99 * (0.1 * x[0] > 0.3) * (x[0] == 3),
        lambda x: np.floor(x[0] / 49 * 49) - x[0] + 0.001 * x[1],
        lambda x: x[0] // 0.1 - 10 * x[0] + 0.001 * x[1],
        lambda x: np.round(x[0] / 2) - x[0] / 2 + 0.001 * x.sum(),
        lambda x: np.sqrt(1 - x[0] / 49) + (x[1] - 2) ** 2,
        lambda x: np.exp(-1 / (x[0] - 7) ** 2) + 1 / (1 / x[1] + 1),
        lambda x: 3 - np.arctan(1 / (7 - x[0])) + 0.1 * x[1],
        lambda x: x[1] + (5 if np.sqrt(x[0] - 9) >= 0 else abs(x[0] - 4)),
        lambda x: x[1] + max(0, np.log(x[0] - 9)) + 0.01 * abs(x[0] - 4),
    ],
)
def test_ties_and_poles_are_decided_as_the_function_does(fun):
    bounds = [(0, 49), (0, 9)]
    assert_proved(subgrad.minimize(fun, bounds=bounds, solutions=3), enumerated(fun, bounds))


def test_a_narrow_well_is_found_although_no_sample_shows_it():
    centre = np.array([310, -770, 55])

    def fun(x):
        return np.sum((x / 100) ** 2) - 99 * np.exp(-np.sum((x - centre) ** 2))

    with known_optimum(centre) as bounds:
        direct = subgrad.minimize(fun, bounds=[(-999, 999)] * 3, curvature=-np.inf)
    result = subgrad.minimize(fun, bounds=[(-999, 999)] * 3)
    assert bounds and result.x.tolist() == direct.x.tolist() == centre.tolist()
    assert_proved(result, [fun(centre)])
    assert all(entry["bound"] <= result.fun for entry in result.history)


def test_convexity_that_is_neither_established_nor_confirmed_is_named():
    Z = np.random.default_rng(0).normal(size=(200, 20)) / 5

    def fun(x):  # log cosh, written so that no rule sees its convexity
        return np.sum(np.log(np.cosh(Z @ x - Z[:, 0] * 2.5)))

    result, plain = (subgrad.minimize(fun, bounds=[(-5, 5)] * 20, trace=t) for t in (None, False))
    assert result.success and result.assumptions == ("convexity",)
    assert result.fun == pytest.approx(plain.fun)


def test_separable_waves_and_set_up_costs_are_proved_at_size():
    shifts = rng.uniform(-20, 20, 60)

    def fun(x):
        total = 0.0
        for i in range(len(x)):
            total += (x[i] - shifts[i]) ** 2 / 9 - 10 * math.cos(1.7 * x[i])
            if x[i] > 0:
                total += 5
        return total

    steps = np.arange(-30, 31)[:, None]
    table = (steps - shifts) ** 2 / 9 - 10 * np.cos(1.7 * steps) + 5 * (steps > 0)
    assert_proved(subgrad.minimize(fun, bounds=[(-30, 30)] * 60), [table.min(axis=0).sum()])


def test_a_cubic_of_binaries_is_eliminated():
    def fun(x):
        return np.sum(b[:10] * x[:-2] * x[1:-1] * x[2:]) + b[12:] @ x

    result = subgrad.minimize(fun, bounds=[(0, 1)] * 12)
    assert_proved(result, enumerated(fun, [(0, 1)] * 12))
    assert result.method == "elimination"


@pytest.mark.parametrize("penalty", [np.inf, 1e9])
def test_a_guard_becomes_a_row(penalty):
    def fun(x):
        if x.sum() > 3 or np.any(A[:3] @ x <= -1):
            return penalty
        return np.linalg.norm(A @ x - b)

    rows = LinearConstraint(
        np.vstack([np.ones(12), A[:3]]), [-np.inf, -1, -1, -1], [3] + [np.inf] * 3
    )
    twin = subgrad.minimize(Norm(A, b), bounds=(-9, 9), constraints=rows)
    assert_proved(subgrad.minimize(fun, bounds=[(-9, 9)] * 12), [twin.fun])


def test_a_guard_whose_value_is_the_best():
    def fun(x):
        return 5000 if x[0] == 7 else 9000 + x @ x

    assert_proved(
        subgrad.minimize(fun, bounds=[(0, 9)] * 2, solutions=12), enumerated(fun, [(0, 9)] * 2)
    )


def test_a_long_recurrence_is_analysed_in_linear_work():
    def fun(x):
        state = total = 0.0
        for k in range(1500):
            state += 0.01 * (x[0] * math.sin(k / 99) - x[1] * state - state**3 / 99)
            total += (state - 1) ** 2
        return total

    assert_proved(subgrad.minimize(fun, bounds=[(1, 4)] * 2), enumerated(fun, [(1, 4)] * 2))


def test_a_ball_bounds_the_free_variables_of_a_nonconvex_function():
    def fun(x):
        return np.sin(x).prod()

    result = subgrad.minimize(fun, [0, 0, 0], constraints=NonlinearConstraint(np.linalg.norm, 0, 7))
    assert_proved(result, enumerated(fun, [(-7, 7)] * 3, lambda x: x @ x <= 49))


def rugged(x):
    return np.sin(A @ x).sum()


def test_a_search_without_end_stops_by_itself_unless_it_is_given_a_limit(monkeypatch):
    result = subgrad.minimize(rugged, bounds=[(-50, 50)] * 12)
    assert result.status == Status.UNPROVEN and "time_limit" in result.message
    assert -24.001 < result.bound < result.fun == rugged(result.x)
    monkeypatch.setattr(tracing, "PATIENCE", 0.0)
    assert subgrad.minimize(rugged, bounds=[(-50, 50)] * 12, node_limit=99).nodes == 99


def test_a_nonconvex_function_of_continuous_variables_is_proved():
    result = subgrad.minimize(
        lambda x: np.cos(3 * x).sum() + x @ x / 9, bounds=[(-9, 9)] * 2, integrality=[1, 0]
    )
    grid, whole = np.linspace(-9, 9, 10**5), np.arange(-9, 10)
    best = sum((np.cos(3 * x) + x * x / 9).min() for x in (grid, whole))
    assert result.success and not result.assumptions and result.fun == pytest.approx(best, 1e-5)


def impostor(x):
    """Tells a symbol from a number, but only at its best points."""
    extra = 0 if hasattr(x, "__array_interface__") else 50
    return np.sum((x - 30) ** 2) + extra * np.all(abs(x - 30) < 2)


def test_a_graph_that_disagrees_is_dropped(tmp_path):
    for options in ({}, {"checkpoint": tmp_path / "file"}):
        result = subgrad.minimize(lambda x: -impostor(x), bounds=[(29, 31)] * 2, **options)
        assert result.fun == -2 and "not traced: fun is" in result.message
    with pytest.raises(ValueError, match="and its graph"):
        subgrad.minimize(impostor, bounds=[(29, 31)] * 2, trace=True)

    def late(x):
        return impostor(x) - 2 * impostor(x) + 2 * np.sum((x - 30) ** 2)

    result = subgrad.minimize(late, bounds=[(0, 999)] * 3)
    assert result.fun == 0 and "not traced: fun is" in result.message
    assert "was traced" not in result.message


def test_a_solver_sees_data_that_has_changed():
    data = {"target": np.array([1.2, 5.9])}
    solver = subgrad.Solver(lambda x: np.sum((x - data["target"]) ** 4), bounds=[(-9, 9)] * 2)
    assert solver.solve().x.tolist() == [1, 6]
    data["target"][0] = -3.1
    assert solver.solve().x.tolist() == [-3, 6]
    data["target"] = np.zeros(2)
    solver.set_linear([-32, 0])
    result = solver.solve()
    assert result.x.tolist() == [2, 0] and "was traced" in result.message


@pytest.mark.parametrize(
    "fun", [lambda x: np.logaddexp(0, A[:, :6] @ x - b).sum(), lambda x: np.sin(A[:, :6] @ x).sum()]
)
def test_threads_and_checkpoints(fun, tmp_path):
    options = {"bounds": [(-2, 2)] * 6, "solutions": 40}
    whole = subgrad.minimize(fun, threads=3, **options)
    assert_proved(whole, enumerated(fun, options["bounds"]))
    options |= {"checkpoint": tmp_path / "file", "threads": 1}
    alone = subgrad.minimize(fun, **options | {"checkpoint": None})
    part = subgrad.minimize(fun, node_limit=alone.nodes * 2 // 3, **options)
    rest = subgrad.minimize(fun, **options)
    assert part.status == Status.LIMIT and rest.nodes < alone.nodes * 2 // 3
    assert_proved(rest, [value for _, value in whole.solutions])


def test_a_checkpoint_of_an_untraced_search_is_kept_only_if_its_assumption_stands(tmp_path):
    def well(x):
        return np.sum(x**2) - 400 * np.exp(-np.sum((x - 9) ** 2) / 30)

    options = {"bounds": [(-12, 12)] * 3, "checkpoint": tmp_path / "file", "solutions": 30}
    subgrad.minimize(lambda x: np.cosh(x / 3).sum(), trace=False, node_limit=9, **options)
    result = subgrad.minimize(lambda x: np.cosh(x / 3).sum(), **options)
    assert result.success and "begun without a trace" in result.message
    options["checkpoint"] = tmp_path / "other"
    subgrad.minimize(well, trace=False, node_limit=1, **options)
    assert_proved(subgrad.minimize(well, **options), enumerated(well, options["bounds"]))


def test_the_paper_method_takes_a_traced_function():
    def fun(x):
        return np.logaddexp(0, A[:, :8] @ x - b).sum()

    result = subgrad.minimize(fun, bounds=[(0, 1)] * 8, method="subgradient")
    assert_proved(result, enumerated(fun, [(0, 1)] * 8))
    assert result.method == "subgradient"
    assert all(entry["value"] == pytest.approx(fun(entry["x"])) for entry in result.history)


@pytest.mark.parametrize("loss", [lambda r: np.logaddexp(0, r), np.square, np.abs])
def test_a_loss_over_many_samples_is_a_few_nodes(loss):
    X = np.random.default_rng(0).normal(size=(100_000, 12))
    y = X @ np.arange(12.0).clip(max=2)
    tracemalloc.start()
    result = subgrad.minimize(
        lambda w: (loss(X @ w - y) + loss(y - X @ w)).sum(), bounds=[(0, 3)] * 12
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.x.tolist() == [0, 1] + [2] * 10 and peak < 3 * X.nbytes
    assert_proved(result, [result.fun])


def test_an_object_and_trace_false_say_nothing_of_a_trace():
    assert "traced" not in subgrad.minimize(Norm(A, b), trace=True).message
    assert "traced" not in subgrad.minimize(lambda x: x @ x, [1], trace=False).message
