"""Convex quadratics with rows and continuous variables, against HiGHS at each integer point."""

import itertools

import highspy
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import subgrad
from subgrad._parallel import workers
from subgrad._solvers.tree import quadratic, smooth


class Case:
    """Three integers and five continuous variables; the Hessian and the rows are often singular."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        root = rng.normal(size=(rng.choice([3, 12]), 8)) * (rng.random(8) < 0.8)
        self.Q, self.c = root.T @ root, rng.normal(size=8)
        self.lower = np.append([0.0, 0, -1], -rng.integers(0, 4, 5))
        self.upper = np.append([1.0, 1, 2], rng.integers(0, 4, 5))
        self.A = rng.integers(-3, 4, (7, 8)) * (rng.random((7, 8)) < 0.6)
        self.A[2] = self.A[0] + self.A[1] if seed % 3 == 0 else self.A[2]
        self.equations = seed % 4
        self.move()

    def move(self):
        inside = self.rng.uniform(self.lower, self.upper)
        room = self.rng.random((2, 7)) * 3 * (np.arange(7) >= self.equations)
        self.lb, self.ub = self.A @ inside - room[0], self.A @ inside + room[1]
        self.lb[5:] = -np.inf

    def arguments(self, scale=1.0):
        return {
            "fun": subgrad.Quadratic(scale * self.Q, scale * self.c),
            "bounds": Bounds(self.lower, self.upper),
            "integrality": np.arange(8) < 3,
        }

    def rows(self):
        return LinearConstraint(self.A, self.lb, self.ub)

    def values(self):
        highs, A = highspy.Highs(), sparse.csr_array(self.A.astype(float))
        highs.setOptionValue("output_flag", False)
        highs.addVars(8, self.lower, self.upper)
        highs.changeColsCost(8, np.arange(8), self.c)
        highs.addRows(7, self.lb, self.ub, A.nnz, A.indptr[:-1], A.indices, A.data)
        Q = sparse.csc_array(np.tril(self.Q))
        highs.passHessian(8, Q.nnz, 1, Q.indptr, Q.indices, Q.data)
        found = []
        for z in itertools.product(*map(np.arange, self.lower[:3], self.upper[:3] + 1)):
            highs.changeColsBounds(3, np.arange(3), np.array(z), np.array(z))
            highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                found.append(highs.getObjectiveValue())
            elif status != highspy.HighsModelStatus.kInfeasible:
                pytest.skip("HiGHS has not solved a reference problem")
        return np.sort(found)


def check(result, values, k=1, scale=1.0):
    assert result.status == (0 if len(values) else 2), result.message
    found = [fun / scale for _, fun in result.solutions]
    assert found == pytest.approx(list(values[:k]), rel=1e-5, abs=1e-5)


@pytest.fixture
def counts(monkeypatch):
    """How often a form was factored, and how often the Newton bounder had to help."""
    seen = {"_factored": 0, "__call__": 0}
    for owner, name in (quadratic, "_factored"), (smooth.Newton, "__call__"):
        real = getattr(owner, name)

        def counted(*args, name=name, function=real):
            seen[name] += 1
            return function(*args)

        monkeypatch.setattr(owner, name, counted)
    return seen


def test_the_best_points(counts, monkeypatch):
    monkeypatch.setattr(workers, "HEAD_START", 0.0)
    for seed in range(60):
        case, scale, k = Case(seed), 10.0 ** (seed % 5 * 3 - 6), 1 + seed % 2 * 3
        options = {"solutions": k, "threads": 1 + (seed % 7 == 0), "constraints": case.rows()}
        check(subgrad.minimize(**case.arguments(scale), **options), case.values(), k, scale)
    assert counts["_factored"] > 40 and counts["__call__"] < 6


@pytest.mark.parametrize("seed", range(8))
def test_a_solver_keeps_its_factors_while_the_data_move(seed, counts):
    case = Case(seed)
    solver = subgrad.Solver(**case.arguments())
    rows = solver.add_constraints(case.rows())
    for turn in range(9):
        if turn % 3 == 1:
            case.c = case.rng.normal(size=8)
            solver.set_linear(case.c)
        elif turn % 3 == 2:
            case.lower[3:] += (step := case.rng.normal(size=5))
            case.upper[3:] += step
            case.upper[3:] = np.where(case.upper - case.lower < 0.5, case.lower, case.upper)[3:]
            solver.set_bounds(Bounds(case.lower, case.upper))
        case.move()
        solver.set_sides(rows, case.lb, case.ub)
        check(solver.solve(x0=case.rng.normal(size=8)), case.values())
    assert counts["_factored"] <= 1


@pytest.mark.parametrize("seed", [1, 2, 5, 7])
def test_changes_that_spoil_the_factors(seed):
    case = Case(seed)
    case.upper[4] = case.lower[4]
    solver = subgrad.Solver(**case.arguments())
    rows = solver.add_constraints(case.rows())
    solver.solve()
    for array, j, change in (
        (case.ub, 0, 2),
        (case.upper, 4, 3),
        (case.upper, 0, 2),
        (case.lb, 3, 9),
    ):
        array[j] += change
        solver.set_sides(rows, case.lb, case.ub)
        solver.set_bounds(Bounds(case.lower, case.upper))
        check(solver.solve(), case.values() if case.lb[3] <= case.ub[3] else [])


def test_far_from_the_origin_the_newton_bounder_helps(counts):
    centre = np.array([1e7 + 0.4, -3e6, 2e7])
    result = subgrad.minimize(
        subgrad.Quadratic(2 * np.eye(3), -2 * centre, centre @ centre),
        integrality=[1, 0, 0],
        constraints=LinearConstraint([0, 1, 1], ub=1.7e7 - 2),
    )
    assert result.success and result.x == pytest.approx(centre - [0.4, 1, 1], abs=1e-2, rel=0)
    assert counts["__call__"]
