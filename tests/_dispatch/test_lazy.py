"""Lazy rows, for every solver."""

import numpy as np
import pytest
from mixed_problems import Mixed
from reference import assert_best
from scipy.optimize import LinearConstraint
from solver_kinds import KINDS, HiddenRows, make, sieve, sieved

import subgrad
from subgrad import Status, applications
from subgrad._checkpoint.frontier import Frontier
from subgrad._dispatch import routes
from subgrad._dispatch.driver import drive
from subgrad._parallel import workers
from subgrad._search.scripted import ScriptedBounder
from subgrad._solvers.branch_cut import solver as branch_cut
from subgrad.model.problem import build_problem


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("k", [1, 4])
def test_the_best_points_that_keep_the_hidden_rows(kind, k, tmp_path):
    case = make(kind, k, tmp_path)
    lazy = HiddenRows(case, k)
    assert_best(case.solve(lazy=lazy, solutions=k), case.ranked(lazy.allowed), k)
    assert lazy.given


@pytest.mark.parametrize("kind", ["l1", "minimax", "boxed-norm", "traced", "file", "values"])
@pytest.mark.parametrize("threads", [1, 3])
def test_branch_and_cut_takes_the_rows(kind, threads, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "HEAD_START", 0.0)
    monkeypatch.setattr(branch_cut, "suits", lambda problem, lazy: True)
    monkeypatch.setattr(routes, "ROUTES", (branch_cut.attempt,))
    case = make(kind, threads, tmp_path)
    lazy = HiddenRows(case, 0)
    result = case.solve(lazy=lazy, solutions=3, threads=threads)
    assert_best(result, values := case.ranked(lazy.allowed), 3)
    assert result.method == "outer"
    assert_best(case.solve(lazy=HiddenRows(case, 0), cutoff=values[0] - 1e-3), [])
    case, values = sieved(threads)
    assert_best(case.solve(lazy=sieve, solutions=3, threads=threads), values, 3)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("outer", [False, True])
def test_with_continuous_variables(seed, outer, monkeypatch):
    monkeypatch.setattr(branch_cut, "suits", lambda problem, lazy: outer)
    arguments = Mixed(seed).arguments()
    if (free := subgrad.minimize(**arguments)).x is None:
        return
    A = np.random.default_rng(seed).normal(size=(4, len(free.x)))
    sides = A @ free.x + [-0.2, 0.3, 0.3, 0.3]

    def lazy(x):
        return [LinearConstraint(A[i], ub=sides[i]) for i in np.flatnonzero(A @ x > sides)]

    result = subgrad.minimize(**arguments, lazy=lazy)
    arguments["constraints"] = [*arguments["constraints"], LinearConstraint(A, ub=sides)]
    stated = subgrad.minimize(**arguments)
    assert result.status == stated.status
    assert result.fun == pytest.approx(stated.fun, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("threads", [1, 3])
def test_the_search_goes_on_from_its_open_nodes(threads, monkeypatch):
    monkeypatch.setattr(workers, "HEAD_START", 0.0)
    case, values = sieved(0)
    result = case.solve(lazy=sieve, threads=threads, solutions=3)
    assert_best(result, values, 3)
    if threads == 1:
        monkeypatch.setattr(Frontier, "restore", lambda *_: False)
        assert 2 * result.nodes < case.solve(lazy=sieve, threads=1, solutions=3).nodes


@pytest.mark.parametrize("seed", range(3))
def test_a_bounder_that_takes_rows_is_never_left(seed):
    case, made = make("boxed-norm", seed), []
    lazy = HiddenRows(case, seed)

    def method(run):
        allowed = np.ones(len(case.points), bool)

        def step(node):
            """Offers the best point of the box that it knows of, and is done with the box."""
            run.proof.offer(case.points[np.where(allowed, case.values, np.inf).argmin()])
            return [], np.inf

        class Taking(ScriptedBounder):
            def add_rows(self, rows):
                allowed[:] &= (case.points @ rows.A.T <= rows.upper).all(axis=1)

        made.append(run)
        box = run.problem.lower, run.problem.upper
        run.search("", lambda model: Taking(model, 0, step, ""), box, takes_rows=True)

    result = drive(lambda: build_problem(case.fun, **case.arguments), {"lazy": lazy}, method=method)
    assert_best(result, case.ranked(lazy.allowed))
    assert len(made) == 1 and len(lazy.given) > 1


@pytest.mark.parametrize("kind", ["binary", "l1", "traced", "blackbox"])
def test_a_later_row_takes_back_an_accepted_point(kind):
    case = make(kind, 0)
    hidden, start = HiddenRows(case, 0), case.points[np.argsort(case.values)[1]]
    row = np.where(start > case.points.mean(), 1, -1)

    def lazy(x):
        if (x == start).all():
            return None
        return (found := hidden(x)) and [found, LinearConstraint(row, ub=row @ start - 1)]

    result = case.solve(x0=start, lazy=lazy)
    assert_best(result, case.ranked(hidden.allowed & (case.points @ row < row @ start)))


def test_a_black_box_is_still_called_once_at_a_point():
    case, calls = make("blackbox", 0), []
    fun, case.fun = case.fun, lambda x: calls.append(tuple(x)) or fun(x)
    assert case.solve(lazy=HiddenRows(case, 0)).success and len(calls) == len(set(calls))


def test_limits_and_checkpoints(tmp_path):
    (case, (best, *_)), path, lazy = sieved(1), tmp_path / "file", sieve
    for limit in 1, 30, 200:
        result = case.solve(lazy=lazy, node_limit=limit, checkpoint=path)
        assert result.bound <= best + 1e-9 and (result.x is None or lazy(result.x) is None)
    assert_best(case.solve(lazy=lazy, checkpoint=path), [best])
    with pytest.raises(ValueError, match="another problem"):
        case.solve(checkpoint=path)


def test_rows_that_have_not_come_yet_may_bound_the_objective():
    def lazy(x):
        return LinearConstraint([1], lb=-1000) if x[0] < -1000 else None

    result = subgrad.minimize(subgrad.MaxAffine([[1]], [0]), lazy=lazy)
    assert result.status == Status.UNPROVEN and "lazy may know others" in result.message


@pytest.mark.parametrize(
    ("lazy", "error", "words"),
    [
        (3, TypeError, "lazy must be callable"),
        (lambda x: False, TypeError, "lazy must return None, a LinearConstraint"),
        (lambda x: LinearConstraint([1, 1], ub=-9), ValueError, r"lazy\(x\).A must have 4 columns"),
        (lambda x: LinearConstraint(np.ones(4), ub=99), ValueError, "does not break"),
        (lambda x: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_a_bad_answer_is_an_error(lazy, error, words):
    with pytest.raises(error, match=words):
        make("l1", 0).solve(lazy=lazy)


def test_a_model_without_constraints_refuses_it():
    with pytest.raises(ValueError, match="lazy does not apply"):
        applications.best_subset(np.eye(3), [1, 2, 3], 1, lazy=lambda x: None)
