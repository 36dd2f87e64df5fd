import math

import numpy as np
import pytest
from mixed_problems import Mixed
from reference import published
from scipy import optimize, sparse

import subgrad
from subgrad._dispatch.driver import drive
from subgrad._solvers.branch_cut import inner
from subgrad._solvers.branch_cut import solver as outer
from subgrad.model.problem import build_problem

SCALES = (1.0, 1e-9, 1.0, 1e9, 1e-4)


def by_outer(arguments, **options):
    return drive(lambda: build_problem(**arguments), options, method=outer.solve)


def assert_agrees(result, problem, k=1):
    values = sorted(value for value in problem.values().values() if value < math.inf)
    expected = 2 if not values else 3 if values[0] == -math.inf else 0
    assert result.status == expected, result.message
    if expected == 0:
        # The gap of a norm is that of its square, whose floor is the larger at zero.
        close = {"rel": 3e-6, "abs": problem.scale * (1e-4 if problem.kind == "l2" else 3e-6)}
        assert [value for _, value in result.solutions] == pytest.approx(values[:k], **close)
        assert result.bound <= values[:k][-1] + 1e-9 * problem.scale
    for x, _ in result.solutions:
        assert problem.violation(x) <= 1e-6


@pytest.mark.parametrize("seed", range(240))
def test_outer_agrees_with_enumeration(seed):
    problem, k = Mixed(seed, SCALES[seed % 5]), 1 + 3 * (seed % 3 == 0)
    assert_agrees(by_outer(problem.arguments(), solutions=k), problem, k)


@pytest.mark.parametrize("method", ["tree", "auto"])
@pytest.mark.parametrize("seed", range(104))
def test_the_tree_agrees_with_enumeration(seed, method):
    seed += 104 * (method == "auto")
    problem = Mixed(seed)
    assert_agrees(subgrad.minimize(**problem.arguments(), method=method, threads=1), problem)


def test_a_tiny_coefficient_of_a_free_variable_is_not_lost():
    row = optimize.LinearConstraint([[1, -1e-14]], ub=-1)
    model = {"fun": subgrad.MaxAffine([[1, 0]], [0]), "constraints": row, "integrality": [1, 0]}
    result = by_outer(model | {"bounds": [(0, 3), (0, None)]})
    assert result.status in (0, 4)
    assert result.bound <= 0


def test_the_problems_are_of_every_sort():
    tables = [list(Mixed(seed).values().values()) for seed in range(64)]
    assert any(min(values) == math.inf for values in tables)
    assert any(min(values) == -math.inf for values in tables)
    assert any(math.isfinite(min(values)) and max(values) == math.inf for values in tables)


@pytest.mark.parametrize("seed", range(64))
def test_fixed_integers_give_a_plane_or_a_cut(seed):
    problem, found = Mixed(seed, SCALES[seed % 5]), []
    power = 2 if problem.kind == "l2" else 1
    values = {x: value**power for x, value in problem.values().items()}
    x, slack = list(values)[seed % 9], 1e-9 * problem.scale**power
    start = np.append(x, np.zeros(problem.n - 2))
    drive(
        lambda: build_problem(**problem.arguments()), {},
        method=lambda run: found.append(inner.solve_fixed(run, start)),
    )  # fmt: skip
    fixed = found[0]
    assert (fixed.infeasible, fixed.unbounded) == (values[x] == math.inf, values[x] == -math.inf)
    plane = {z: fixed.constant + fixed.slope @ z for z in values}
    if fixed.infeasible:
        assert plane[x] > 0
        assert all(plane[z] <= 0 for z in values if values[z] < math.inf)
    elif not fixed.unbounded:
        assert [fixed.value, plane[x]] == pytest.approx([values[x]] * 2, rel=1e-6, abs=3e3 * slack)
        assert all(plane[z] <= values[z] + slack for z in values)
        assert problem.violation(fixed.x) <= 1e-6


def facilities(sites, customers, seed=0):
    """Sites with fixed costs and capacities serve customers at quadratic cost."""
    rng = np.random.default_rng(seed)
    distance = np.linalg.norm(
        rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2
    ).ravel()
    flows = sparse.kron(sparse.eye_array(sites), np.ones((1, customers)))
    capacity = sparse.hstack((-0.45 * customers * sparse.eye_array(sites), flows))
    served = sparse.kron(np.ones((1, sites)), sparse.eye_array(customers))
    served = sparse.hstack((sparse.csr_array((customers, sites)), served))
    Q = sparse.diags_array(np.append(np.zeros(sites), 4 * distance))
    return {
        "fun": subgrad.Quadratic(Q, np.append(rng.uniform(1, 3, sites), distance)),
        "bounds": (0, 1),
        "integrality": np.arange(sites * (1 + customers)) < sites,
        "constraints": [
            optimize.LinearConstraint(capacity, ub=0),
            optimize.LinearConstraint(served, 1, 1),
        ],
    }


def test_a_large_sparse_model_takes_this_route():
    result = subgrad.minimize(**facilities(8, 120), threads=2)
    assert (result.status, result.method) == (0, "outer")


def test_stops_keep_a_valid_bound():
    def stop(result):
        if result.x is not None:
            raise StopIteration

    def interrupt(result):
        if result.x is not None:
            raise KeyboardInterrupt

    model = facilities(5, 4, 1)
    best = by_outer(model).fun
    for options in ({"callback": stop}, {"callback": interrupt}, {"node_limit": 1}):
        result = by_outer(model, **options)
        assert result.status == 1
        assert result.bound <= best <= result.fun * (1 + 1e-6)
    assert by_outer(model, time_limit=0).status == 1


def test_a_checkpoint_resumes(tmp_path):
    model, path = facilities(5, 4, 1), tmp_path / "state"
    assert by_outer(model, node_limit=2, checkpoint=path).status == 1
    resumed = by_outer(model, checkpoint=path)
    assert resumed.success
    assert resumed.fun == pytest.approx(by_outer(model).fun, 2e-6)


def test_rows_that_are_only_taken_to_be_convex_are_declined():
    model, taken = facilities(8, 120), []
    model["constraints"].append(optimize.NonlinearConstraint(lambda x: x[8] ** 2, 0, 0.5))
    drive(lambda: build_problem(**model), {}, method=lambda run: taken.append(outer.attempt(run)))
    assert taken == [False]


@pytest.mark.parametrize("name", ["synthes3", "fac1", "syn05m", "jit1"])
def test_published_optima(data, name):
    (row,) = published(data, f"minlplib/{name}.nl")
    result = subgrad.solve(subgrad.read(data / row["file"]))
    assert result.success
    assert result.fun == pytest.approx(float(row["value"]), 2e-6)
