"""Models given by formulas, against enumeration and published optima."""

import itertools
import math

import numpy as np
import pytest
from nl_models import INF, Model, X, affine, quadratic, random_formula, value
from reference import assert_best, published
from scipy.optimize import minimize_scalar

import subgrad
from subgrad import Status
from subgrad._presolve.presolved import Presolved

x, y, z = X[:3]


def random_quadratic(rng, n, convex):
    A = rng.integers(-3, 4, (rng.integers(1, n + 2), n)) * rng.choice([1, 0.37])
    Q = A.T @ A if convex else rng.integers(-4, 5, (n, n)) * rng.choice([1, 0.37])
    return quadratic(Q, rng.integers(-9, 10, n) * rng.choice([1, 0.37]))


def random_row(rng, formula, bounds):
    """A row whose side lies near a value that the formula takes."""
    level = value(formula, [rng.integers(low, high + 1) for low, high in bounds])
    level = level if abs(level) < 1e6 else 0.0
    width = 0.0123 * (1 + abs(level))
    low, high = rng.choice([(-INF, 1), (-INF, 1), (-1, INF), (-1, 1), (-INF, -1)])
    return level + low * width, formula, level + high * width


def pure_model(kind, rng):
    n = int(rng.integers(1, 5))
    bounds = [(low, low + int(rng.integers(0, 6))) for low in rng.integers(-3, 3, n).tolist()]
    if kind == "polynomial":
        n = int(rng.integers(3, 9))
        bounds = [(low, low + 1) for low in rng.choice([0, 0, -1, 2], n).tolist()]

    if kind == "products":  # Enough variables for the master, most of them fixed.
        bounds += [(1, 1)] * 12

    def formula():
        if kind == "formula":
            return random_formula(rng, n, rng.integers(1, 4))
        if kind in ("convex", "quadratic"):
            return random_quadratic(rng, n, kind == "convex")
        factors = rng.integers(n, size=(10 if kind == "polynomial" else 3, 3))
        products = (("*", X[i], ("*", X[j], ("-", X[k], i % 2))) for i, j, k in factors)
        return "sum", *(("*", int(rng.integers(-9, 10)), term) for term in products)

    forms = (formula() if rng.random() < 0.6 else affine(rng.integers(-3, 4, n)) for _ in range(3))
    rows = [random_row(rng, form, bounds) for form in forms if rng.random() < 0.5]
    sense = "min" if kind == "convex" or rng.random() < 0.5 else "max"
    return Model(formula(), bounds, rows, sense=sense)


def check_pure(kind, seed, folder):
    rng = np.random.default_rng(seed)
    model, scale = pure_model(kind, rng), 10.0 ** rng.choice([0, 0, -9, 9])
    model.objective = "*", scale, model.objective
    k, values = int(rng.choice([1, 1, 3])), model.values()
    try:
        result = model.solve(folder, solutions=k)
    except ValueError:  # a constant such as log(0)
        assert not values
        return
    assert_best(result, values, k, scale)
    stopped = model.solve(folder, node_limit=2)
    if values:
        sign = 1 if model.sense == "min" else -1
        assert sign * (stopped.bound - values[0]) <= 1e-9 * (scale + abs(values[0]))


@pytest.mark.parametrize("kind", ["convex", "quadratic", "polynomial", "products", "formula"])
def test_pure_integer_models_are_exact(kind, tmp_path):
    for seed in range(15):
        check_pure(kind, seed, tmp_path)


COSTS = [
    lambda v, a: ("square", ("-", v, a)),
    lambda v, a: ("exp", ("*", a / 3, v)),
    lambda v, a: ("*", -a, ("log", ("+", v, 1))),
    lambda v, a: ("^", v, 1 + a / 2),
    lambda v, a: ("/", a, ("+", v, 0.5)),
    lambda v, a: ("abs", ("-", v, a)),
    lambda v, a: ("neg", ("sin", ("*", v, 0.7))),  # convex within the bounds only
]


def check_switched(seed, folder):
    """Units that are off or run between limits, under a budget on the number that are on."""
    rng, n = np.random.default_rng(seed), 3
    terms, rows, best = [], [], []
    for j in range(n):
        cost = COSTS[rng.integers(len(COSTS))](X[j], rng.uniform(0.5, 3))
        cost = "-", cost, ("*", rng.uniform(-1, 3), X[j])
        on = X[2 * n + j] if (plain := rng.random() < 0.6) else ("-", 1, X[2 * n + j])
        low, high, charge = rng.choice([0, 0.5]), rng.uniform(1, 4), rng.uniform(-0.5, 1.5)
        rows += [(-INF, ("-", X[j], ("*", high, on)), 0), (0, ("-", X[j], ("*", low, on)), INF)]
        # The cost is paid through a variable of its own; behind a big M, only when the unit is on.
        big = rng.choice([0, 500])
        rows.append((-INF, ("sum", cost, ("neg", X[n + j]), ("*", big, on)), big))
        terms += [X[n + j], ("*", charge, on)]

        def f(t, cost=cost):
            return max(value(cost, [t] * n), -2)

        found = minimize_scalar(f, bounds=(low, high), options={"xatol": 1e-10}).fun
        best.append((-2 if big else f(0), min(found, f(low), f(high)) + charge, on, plain))
    rows.append((-INF, ("sum", *(unit[2] for unit in best)), 2))
    model = Model(("sum", 20, *terms), [(0, 4)] * n + [(-2, INF)] * n + [(0, 1)] * n, rows, 2 * n)
    states = (s for s in itertools.product((0, 1), repeat=n) if sum(s) <= 2)
    optimum = 20 + min(sum(unit[on] for unit, on in zip(best, s, strict=True)) for s in states)
    result = model.solve(folder)
    assert result.status == 0, result.message
    assert result.fun == pytest.approx(optimum, rel=2e-6)
    assert result.bound <= optimum + 1e-6
    assert model.feasible(result.x, 1e-6)


def test_switched_terms(tmp_path):
    for seed in range(12):
        check_switched(seed, tmp_path)


@pytest.mark.parametrize("rank", [2, 3])
@pytest.mark.parametrize("multiplied_out", [False, True])
def test_mixed_least_squares(rank, multiplied_out, tmp_path):
    rng = np.random.default_rng(rank)
    A, b = rng.integers(-3, 4, (12, rank)) @ rng.integers(-2, 3, (rank, 3)), rng.normal(size=12) * 9
    f = "sum", *(("square", affine(row, -target)) for row, target in zip(A, b, strict=True))
    if multiplied_out:
        f = "+", quadratic(A.T @ A, -2 * b @ A), b @ b
    points = itertools.product(range(-3, 4), repeat=2)
    best = min(np.linalg.lstsq(A[:, :1], b - A[:, 1:] @ point)[1][0] for point in points)
    result = Model(f, [(-INF, INF), (-3, 3), (-3, 3)], [], 1).solve(tmp_path)
    assert result.status == 0, result.message
    assert result.fun == pytest.approx(best, rel=1e-6)
    assert result.bound <= best


def check_mixed(seed, folder):
    """Random formulas in one continuous variable and two integers, against a grid."""
    rng = np.random.default_rng(seed)
    bounds = [(low, low + int(rng.integers(1, 4))) for low in rng.integers(-2, 3, 3).tolist()]
    parts = [random_formula(rng, 3, rng.integers(1, 3)) for _ in range(4)]
    rows = [random_row(rng, part, bounds) for part in parts[2:] if rng.random() < 0.3]
    f = "sum", *parts[: rng.integers(1, 3)], affine(rng.uniform(-2, 2, 3), 3)
    model = Model(f, bounds, rows, 1)
    grid = itertools.product(np.linspace(*bounds[0], 13), *(range(a, b + 1) for a, b in bounds[1:]))
    values = (value(f, point) for point in grid if model.feasible(point, 0))
    best = min(filter(math.isfinite, values), default=INF)
    try:
        problem = model.read(folder)
    except ValueError:  # a constant such as log(0)
        assert best == INF
        return None
    # A local search proves nothing, so it is cut short.
    seconds = 0.05 if Presolved(problem.formulas).problem.obstacle else 20
    result = subgrad.solve(problem, threads=1, time_limit=seconds)
    assert result.bound <= best + 1e-6 * (1 + abs(best)), model
    if result.x is not None:
        assert model.feasible(result.x, 1e-6), model
        assert result.fun == pytest.approx(value(f, result.x), rel=1e-7, abs=1e-9), model
    return result.status


def test_mixed_models_make_no_wrong_claim(tmp_path):
    statuses = [check_mixed(seed, tmp_path) for seed in range(30)]
    assert statuses.count(Status.OPTIMAL) >= 5


def check_named(seed, folder):
    """x0 is tied to formulas of the integers by rows of any sense, so its best value is known."""
    rng = np.random.default_rng(seed)
    ends = rng.choice([-INF, -INF, -3.3, 0.7]), rng.choice([INF, INF, 1.3, 9.1])
    pull, sign, ties, rows = rng.choice([-2.0, 0, 1, 1]), rng.choice([1, -1]), [], []
    for _ in range(rng.integers(1, 4)):
        f = (
            "+",
            ("square", affine([0, *rng.integers(1, 3, 2)], 0.5)),
            affine([0, *rng.normal(size=2)]),
        )
        f, weight = ("*", rng.choice([-1, 1, 1, 0.1]), f), rng.choice([-2, 0.5, 1])
        low, high = rng.choice([(0, INF), (0, INF), (0, 0), (-INF, 0)])
        ties.append((f, low, high))
        sides = sorted((weight * low, weight * high))
        rows.append((sides[0], ("*", weight, ("-", x, f)), sides[1]))
    values = []
    for point in itertools.product([0], range(-2, 3), range(-2, 3)):
        low = max(ends[0], *(value(f, point) + side for f, side, _ in ties))
        high = min(ends[1], *(value(f, point) + side for f, _, side in ties))
        if low <= high:
            values.append((pull and pull * (low if pull > 0 else high)) + 0.1 * point[1] + 7)
    objective = affine([sign * pull, sign * 0.1], sign * 7)
    model = Model(objective, [ends, (-2, 2), (-2, 2)], rows, 1, "min" if sign > 0 else "max")
    result, best = model.solve(folder), min(values, default=INF)
    assert sign * result.bound <= best + 1e-5, model
    assert result.x is None or model.feasible(result.x, 1e-6), model
    if result.status == Status.OPTIMAL:
        assert sign * result.fun == pytest.approx(best, rel=1e-5), model
    assert result.status != Status.UNBOUNDED or best == -INF
    return result.status


def test_variables_that_name_formulas(tmp_path):
    statuses = [check_named(seed, tmp_path) for seed in range(30)]
    assert statuses.count(Status.OPTIMAL) >= 10


@pytest.mark.parametrize("sides", [(0, INF), (0, 0)])
def test_an_objective_behind_a_variable_reaches_the_lattice_method(sides, tmp_path):
    f = "+", ("square", affine([0, 17, 12], -5.4)), ("square", affine([0, 7, 5], -1.7))
    model = Model(x, [(-INF, INF)] * 3, [(sides[0], ("-", x, f), sides[1])], 1)
    result = model.solve(tmp_path)
    direct = subgrad.closest_vector([[17, 12], [7, 5]], [5.4, 1.7])
    assert (result.status, result.method) == (0, direct.method)
    assert result.x == pytest.approx([0.25, 1, -1])


@pytest.mark.parametrize(
    ("row", "optimum"),
    [
        ((-INF, ("-", ("+", ("square", y), ("square", z)), ("square", x)), 0), math.sqrt(2) + 2),
        ((7, ("*", x, y), INF), 7 / 3 + 4),
        ((-INF, ("/", ("square", ("-", y, 4)), ("+", x, z)), 1), 4),
    ],
)
def test_convex_sets_that_are_written_with_other_functions(row, optimum, tmp_path):
    result = Model(affine([1, 1, 1]), [(0, 10), (1, 5), (1, 5)], [row], 1).solve(tmp_path)
    assert result.status == 0, result.message
    assert result.fun == pytest.approx(optimum, rel=1e-5)


def test_assumed_convexity(tmp_path):
    # x^4 - x^3 + x^2 is convex, but no rule shows it.
    f = "sum", ("^", x, 4), ("neg", ("^", x, 3)), ("square", x), ("square", ("-", y, ("+", x, 2.2)))
    model = Model(f, [(-5, 5)] * 2, [], 1)
    assert model.solve(tmp_path).method == "spatial"
    result = model.solve(tmp_path, assume_convex=True)
    assert (result.status, result.x[1]) == (0, 2)
    assert result.fun == pytest.approx(minimize_scalar(lambda t: value(f, [t, 2])).fun, rel=1e-5)
    assert "assumed" in result.message


def test_an_assumption_does_not_outweigh_an_eigenvalue(tmp_path):
    model = Model(x, [(-2, 3)], [(-INF, ("neg", ("square", ("+", x, 1.5))), -1)])
    assert_best(model.solve(tmp_path, assume_convex=True), [0])


SAMPLE = """autocorr_bern25-06 ball_mk3_10 ball_mk4_10 batch cvxnonsep_nsig20 ex1223b flay02h
    nvs09 nvs12 nvs24 sporttournament14 st_miqp4 syn05hfsg syn20m synthes3"""


@pytest.mark.parametrize("name", SAMPLE.split())
def test_published_optima(name, data):
    (row,) = published(data, f"minlplib/{name}.nl")
    problem = subgrad.read(data / row["file"])
    result = subgrad.solve(problem, threads=1, time_limit=60)
    if row["status"] == "infeasible":
        assert result.status == Status.INFEASIBLE
        return
    assert result.status == 0, result.message
    assert result.fun == pytest.approx(float(row["value"]), rel=2e-6)
    assert problem.objective(result.x) == pytest.approx(result.fun, rel=1e-9)
