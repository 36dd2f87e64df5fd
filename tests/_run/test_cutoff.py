"""`cutoff`, `abs_gap`, `vectorized`, `stopped_by` and the start, for every solver."""

import signal

import numpy as np
import pytest
from mixed_problems import Mixed
from scipy.optimize import NonlinearConstraint
from solver_kinds import KINDS, make

import subgrad
from subgrad import Status, applications
from subgrad._solvers.branch_cut import solver as branch_cut
from subgrad.bench import families


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_only_points_better_than_the_cutoff_are_sought(kind, seed, tmp_path):
    case = make(kind, seed, tmp_path)
    values, sign = case.ranked(), case.sign
    between = (values[2] + values[3]) / 2
    result = case.solve(cutoff=between, solutions=5)
    assert result.success and [fun for _, fun in result.solutions] == pytest.approx(values[:3])
    best = case.solve(cutoff=(values[0] + values[1]) / 2, gap=0.9)
    assert best.success and best.fun == pytest.approx(values[0])
    for cutoff in best.fun, best.fun - sign * 1e-3, best.fun - sign * 100, -sign * np.inf:
        seen = []
        result = case.solve(cutoff=cutoff, callback=seen.append)
        assert result.status == Status.INFEASIBLE, result.message
        assert result.x is None and not result.solutions and result.stopped_by is None
        assert f"the cutoff, {cutoff}" in result.message
        assert sign * cutoff - 1e-9 <= sign * result.bound <= sign * values[0] + 1e-9
        assert all(entry["x"] is None for entry in seen)


@pytest.mark.parametrize("kind", KINDS)
def test_an_absolute_gap_is_met(kind, tmp_path):
    case = make(kind, 3, tmp_path)
    best = case.sign * case.ranked()[0]
    for abs_gap in 0.05, 1.5:
        result = case.solve(abs_gap=abs_gap)
        fun, bound = case.sign * result.fun, case.sign * result.bound
        assert result.success and bound <= best + 1e-9 and fun - bound <= abs_gap


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("outer", [False, True])
def test_with_continuous_variables(seed, outer, monkeypatch):
    monkeypatch.setattr(branch_cut, "suits", lambda problem, lazy: outer)
    problem = Mixed(seed)
    best, arguments = min(problem.values().values(), default=np.inf), problem.arguments()
    if np.isinf(best):
        return
    found = subgrad.minimize(**arguments, cutoff=best + 1e-3, gap=0.5)
    assert found.success and best - 1e-5 <= found.fun < best + 1e-3
    assert subgrad.minimize(**arguments, cutoff=best - 1e-3).status == Status.INFEASIBLE
    loose = subgrad.minimize(**arguments, abs_gap=0.5)
    assert loose.success and loose.bound <= best + 1e-5 and loose.fun - loose.bound <= 0.5


@pytest.mark.parametrize("family", ["closest-l2", "closest-l1", "logistic", "portfolio"])
def test_both_save_nodes(family):
    instance = families.GENERATORS[family](20, 0)
    exact = instance.solve(threads=1)
    margin = 0.3 * abs(exact.fun)
    for options in {"cutoff": exact.fun - margin}, {"abs_gap": margin}:
        assert instance.solve(threads=1, **options).nodes < exact.nodes


def test_a_best_subset():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 20)), rng.normal(size=40)
    for ridge in 0.0, 5.0:
        best = applications.best_subset(X, y, 4, ridge=ridge).fun
        assert applications.best_subset(X, y, 4, ridge=ridge, cutoff=best + 0.01).fun < best + 1e-6
        assert applications.best_subset(X, y, 4, ridge=ridge, cutoff=best - 0.01).x is None
        loose = applications.best_subset(X, y, 4, ridge=ridge, abs_gap=3)
        assert loose.success and loose.fun - 3 <= loose.bound <= best + 1e-9


@pytest.mark.parametrize("kind", ["binary", "l1", "traced-root", "lattice"])
@pytest.mark.parametrize("option", ["cutoff", "abs_gap"])
def test_a_checkpoint_does_not_pass_a_loose_proof_for_an_exact_one(kind, option, tmp_path):
    case, path = make(kind, 0), tmp_path / "file"
    loose = {option: case.ranked()[0] - 0.5 if option == "cutoff" else 50}
    status = case.solve(checkpoint=path, **loose).status
    assert case.solve(checkpoint=path, **loose).status == status
    result = case.solve(checkpoint=path)
    assert result.success and result.bound == pytest.approx(case.ranked()[0])
    assert case.solve(checkpoint=path, **loose).status == status


def test_the_result_names_what_stopped_the_solve():
    hard = subgrad.Quadratic(np.random.default_rng(0).normal(size=(90, 90)))

    def stop(_):
        raise StopIteration

    def stopped_by(**options):
        return subgrad.minimize(hard, bounds=(0, 1), threads=1, **options).stopped_by

    for name in "time_limit", "node_limit", "maxiter":
        assert stopped_by(**{name: 0}) == name
    assert stopped_by(callback=stop) == "callback"
    assert stopped_by(callback=lambda _: signal.raise_signal(signal.SIGINT)) == "signal"
    assert make("untraced", 0).solve(maxfev=3).stopped_by == "maxfev"
    assert make("l1", 0).solve(time_limit=60).stopped_by is None


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "file" not in kind])
@pytest.mark.parametrize("limit", ["time_limit", "node_limit"])
def test_a_feasible_start_is_returned_or_bettered(kind, limit):
    case = make(kind, 0)
    k = np.argsort(case.sign * case.values)[1]
    result = case.solve(x0=case.points[k], **{limit: 0})
    assert case.sign * result.fun <= case.sign * case.values[k] + 1e-9


@pytest.mark.parametrize("options", [{}, {"trace": True}, {"trace": False}, {"method": "blackbox"}])
def test_a_vectorised_function_gets_columns(options):
    centre = np.array([[1.2], [-0.7], [2.9]])

    def fun(X, power):
        assert X.ndim == 2 and len(X) == 3
        return ((X - centre) ** power).sum(axis=0)

    result = subgrad.minimize(fun, args=(2,), bounds=[(-3, 3)] * 3, vectorized=True, **options)
    assert result.success and result.x.tolist() == [1, -1, 3]


@pytest.mark.parametrize("domain", [{"bounds": [(0, 40)] * 6}, {"values": [[0.5, 3, 7, 9]] * 6}])
def test_a_black_box_is_called_with_many_points_at_once(domain):
    batches = []

    def fun(X):
        batches.append(X.T.tolist())
        return np.abs(X - 7).sum(axis=0)

    small = NonlinearConstraint(lambda x: x[0] * x[1], 0, 60)
    result = subgrad.minimize(
        fun, **domain, constraints=small, method="blackbox", vectorized=True, maxfev=1500
    )
    points = [tuple(x) for batch in batches for x in batch]
    assert result.fun == 0 and result.nfev == len(points) == len(set(points)) <= 1500
    assert len(batches) < len(points) / 4 and all(x[0] * x[1] <= 60 for x in points)


def test_bad_values_are_refused():
    case = make("l1", 0)
    for name, value in ("cutoff", np.nan), ("abs_gap", -1), ("abs_gap", np.inf):
        with pytest.raises(ValueError, match=name):
            case.solve(**{name: value})
    with pytest.raises(ValueError, match="vectorized=True, fun must return"):
        subgrad.minimize(np.sum, bounds=[(0, 9)] * 3, method="blackbox", vectorized=True)
    with pytest.raises(ValueError, match="only values"):
        subgrad.minimize(np.sum, [0], jac=True, vectorized=True)
