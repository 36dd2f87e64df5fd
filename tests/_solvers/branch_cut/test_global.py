"""Global optima of nonconvex models with continuous variables."""

import itertools

import numpy as np
import pytest
from nl_models import INF, Model, X, affine
from reference import published
from scipy.optimize import LinearConstraint, NonlinearConstraint

import subgrad
from subgrad.bench.campaign.trial import FAULTS, trial

x, y, z = X[:3]


def assert_proves(result, value):
    assert result.success and not result.assumptions, result.message
    assert result.fun == pytest.approx(value, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("first", range(0, 100, 20))
def test_small_models_agree_with_a_fine_grid(first):
    outcomes = [trial(seed, "nonconvex").run(0.3) for seed in range(first, first + 20)]
    assert [outcome for outcome in outcomes if outcome.verdict in FAULTS] == []
    assert sum(outcome.verdict == "proved" for outcome in outcomes) >= 8


def box_optimum(Q, c):
    """The least stationary point on any face of the unit cube."""
    values = []
    for face in map(np.array, itertools.product((0.0, 1.0, np.nan), repeat=len(c))):
        free, point = np.isnan(face), np.nan_to_num(face)
        point[free] = np.linalg.solve(Q[np.ix_(free, free)], -(c + Q @ point)[free])
        values += [point @ Q @ point / 2 + c @ point] * bool((abs(point - 0.5) <= 0.5).all())
    return min(values)


@pytest.mark.parametrize("seed", range(6))
def test_an_indefinite_quadratic_without_integers(seed):
    rng = np.random.default_rng(seed)
    Q, c = rng.normal(size=(6, 6)), rng.normal(size=6)
    Q = Q + Q.T + 2 * np.eye(6)
    fun = subgrad.Quadratic(Q, c) if seed % 2 else lambda v: v @ Q @ v / 2 + c @ v
    result = subgrad.minimize(fun, bounds=[(0, 1)] * 6, integrality=0)
    assert_proves(result, box_optimum(Q, c))


def pooling(**options):
    """Haverly's first problem, whose best profit is 400."""

    def limits(v):
        a, b, quality, px, py, cx, cy = v
        mixed = 3 * a + b - quality * (px + py)
        return [mixed, (quality - 2.5) * px - 0.5 * cx, (quality - 1.5) * py + 0.5 * cy]

    flows = [[1, 1, 0, -1, -1, 0, 0], [0, 0, 0, 1, 0, 1, 0], [0, 0, 0, 0, 1, 0, 1]]
    return subgrad.maximize(
        lambda v: v @ [-6, -16, 0, 9, 15, -1, 5],
        bounds=[(0, None), (0, None), (1, 3)] + [(0, None)] * 4,
        integrality=0,
        constraints=[
            LinearConstraint(flows, 0, [0, 100, 200]),
            NonlinearConstraint(limits, [0, -np.inf, -np.inf], 0),
        ],
        **options,
    )


def test_bounds_that_the_rows_imply_are_derived():
    assert_proves(pooling(), 400)


def test_the_pressure_vessel():
    def cost(v):
        shell, head, R, L = v[0] / 16, v[1] / 16, v[2], v[3]
        return 0.6224 * shell * R * L + 1.7781 * head * R**2 + shell**2 * (3.1661 * L + 19.84 * R)

    def limits(v):
        volume = np.pi * v[2] ** 2 * (v[3] + 4 / 3 * v[2])
        return [v[0] / 16 - 0.0193 * v[2], v[1] / 16 - 0.00954 * v[2], volume - 1296000]

    result = subgrad.minimize(
        cost,
        bounds=[(1, 99), (1, 99), (10, 200), (10, 200)],
        integrality=[1, 1, 0, 0],
        constraints=NonlinearConstraint(limits, 0, np.inf),
    )
    assert_proves(result, 6059.714)


def test_a_conditional_of_a_continuous_variable():
    def cost(v):
        return np.where(v > 2, 1.5 + (v - 4) ** 2, (v - 1) ** 2 + 2).sum() + 0.1 * v[0] * v[1]

    grid = np.stack(np.meshgrid(np.linspace(0, 6, 6001), np.arange(7.0)), -1).reshape(-1, 2)
    best = min(map(cost, grid))
    assert_proves(subgrad.minimize(cost, bounds=[(0, 6)] * 2, integrality=[0, 1]), best)


def test_a_branch_that_has_no_value_where_it_is_not_taken():
    def cost(v):
        return (np.log(v[0]) + 4 / v[0] if v[0] > 1 else (v[0] + 1) ** 2 + 2.3) + v[1]

    result = subgrad.minimize(cost, bounds=[(-3, 9), (0, 1)], integrality=[0, 1], gap=1e-3)
    assert result.success and result.bound <= 2.3 <= result.fun + 1e-9 <= 2.31


def test_a_dip_refutes_the_convexity_that_was_assumed():
    def cost(v):
        return v @ v - 40 * np.exp(-400 * (v[0] - 5.3) ** 2)

    result = subgrad.minimize(cost, bounds=[(-9, 9)] * 2, integrality=[0, 1])
    assert result.success and not result.assumptions and result.fun < -11.9


def test_the_message_names_the_variable_without_a_bound(tmp_path):
    model = Model(("+", ("*", y, ("sin", y)), x), [(0, 1), (-INF, INF)], [], 2)
    result = model.solve(tmp_path)
    assert result.status == subgrad.Status.UNPROVEN and result.fun < 0
    assert result.message.endswith("needs finite bounds on x[1]")


def test_equations_of_rounded_data_are_not_taken_for_a_contradiction(tmp_path):
    rows = [(1, ("*", x, y), 1), (1, ("*", 0.3333333333, ("*", ("*", 3, x), y)), 1)]
    assert_proves(Model(affine([1, 1]), [(0.1, 5)] * 2, rows, 2).solve(tmp_path), 2)


def test_a_ratio_of_overflowing_exponentials_keeps_its_bound(tmp_path):
    powers = [("exp", ("*", 100, v)) for v in (x, y, z)]
    objective = "+", ("/", powers[0], ("sum", 0, *powers)), affine([-1, 0, -1])
    result = Model(objective, [(3, 7), (6, 11), (4, 9)], [], 1).solve(tmp_path, node_limit=300)
    assert result.bound <= -16


def waves(**options):
    weights = np.random.default_rng(0).normal(0, 2, (7, 4))
    return subgrad.minimize(
        lambda v: np.sin(weights @ v).sum() + v @ v / 20,
        bounds=[(-4, 4)] * 4,
        integrality=[1, 0, 0, 0],
        gap=1e-4,
        **options,
    )


def test_threads_and_checkpoints_get_the_same_optimum(tmp_path):
    whole = waves(threads=1)
    assert whole.success and whole.method == "spatial" and whole.nodes > 50
    first = waves(threads=1, node_limit=whole.nodes // 2, checkpoint=tmp_path / "file")
    assert first.status == subgrad.Status.LIMIT and first.bound <= whole.fun
    rest = waves(threads=2, checkpoint=tmp_path / "file")
    assert rest.success and "again" not in rest.message
    assert rest.fun == pytest.approx(whole.fun, rel=1e-4)


@pytest.mark.parametrize("name", ["ex1225", "nvs05", "oaer", "st_e38", "tln5", "util", "windfac"])
def test_published_optima(data, name):
    folder = data.parent / "more-data"
    (row,) = published(folder, f"minlplib-nonconvex/{name}.nl")
    assert_proves(subgrad.solve(subgrad.read(folder / row["file"])), float(row["value"]))


@pytest.mark.parametrize("method", ["auto", "tree"])
def test_a_product_of_roots_has_no_plane_at_its_apex(tmp_path, method):
    mean = "*", ("^", x, 1 / 3), ("^", y, 2 / 3)
    rows = [(0, ("-", mean, z), INF)]
    result = Model(affine([1, 2, 0]), [(0, INF), (0, INF), (1, 3)], rows, 2).solve(
        tmp_path, method=method
    )
    assert result.bound <= 3 + 1e-6 and result.fun == pytest.approx(3, rel=1e-5)


def test_the_square_of_a_root_has_no_plane_at_zero(tmp_path):
    objective = "sum", ("neg", ("square", ("^", x, 0.3))), x, ("sin", y)
    best = 0.6**2.5 - 0.6**1.5 - 1
    assert_proves(Model(objective, [(0, 1), (0, 6)], [], 2).solve(tmp_path), best)


def test_a_plain_function_with_a_product_of_roots():
    result = subgrad.minimize(
        lambda v: 0.1 * v.sum() - v[0] ** (1 / 3) * v[1] ** (2 / 3),
        bounds=[(0, 9)] * 2,
        integrality=[0, 1],
    )
    assert_proves(result, -7.2)


def test_a_row_times_a_continuous_variable_of_the_unit_interval(tmp_path):
    # x (3 x + y + z - 1) <= 0 holds, but not with x in the place of its square.
    objective = "neg", ("sum", 0, ("*", x, y), ("*", x, z))
    rows = [(-INF, affine([3, 1, 1]), 1)]
    assert_proves(Model(objective, [(0, 1)] * 3, rows, 3).solve(tmp_path), -1 / 12)
