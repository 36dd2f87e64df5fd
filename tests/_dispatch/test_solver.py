from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import assert_best, enumerate_values
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from solver_kinds import KINDS, HiddenRows, make

import subgrad
from subgrad import MaxAffine, Norm, Quadratic, Solver, Status
from subgrad.bench.families import closest_l2

pytestmark = pytest.mark.usefixtures("either_way")


@pytest.mark.parametrize("kind", ["quadratic", "minimax", "l1", "l2", "callable", "pair"])
def test_any_sequence_of_changes_agrees_with_enumeration(kind):
    rng = np.random.default_rng(0)
    for _ in range(4):
        A, b, c = rng.normal(size=(4, 3)), rng.normal(size=4), np.zeros(3)
        Q, lower, upper = A.T @ A, np.full(3, -2), np.full(3, 2)
        C, side = np.zeros((1, 3)), np.zeros(1)

        def smooth(x, Q=Q):
            return 0.5 * x @ Q @ x

        fun, jac = {
            "quadratic": (Quadratic(Q), None),
            "minimax": (MaxAffine(A, b), None),
            "l1": (Norm(A, b, 1), None),
            "l2": (Norm(A, b), None),
            "callable": (smooth, Q.dot),
            "pair": (lambda x, Q=Q: (smooth(x, Q), Q @ x), True),
        }[kind]
        solver = Solver(fun, np.zeros(3), jac=jac, bounds=(-2, 2))
        for change in rng.integers(0, 5, 12):
            if change == 0:
                lower, upper = rng.integers(-3, 1, 3), rng.integers(0, 4, 3)
                solver.set_bounds(Bounds(lower, upper))
            elif change == 1:
                C, side = (
                    np.vstack([C, rng.integers(-2, 3, 3)]),
                    np.append(side, rng.integers(-1, 4)),
                )
                solver.add_constraints(LinearConstraint(C[-1:], ub=side[-1]))
            elif change == 2 and kind == "minimax":
                A, b = np.vstack([A, rng.normal(size=3)]), np.append(b, rng.normal())
                solver.add_planes(A[-1:], b[-1:])
            elif change == 3 and kind in ("l1", "l2"):
                solver.set_target(b := 2 * rng.normal(size=4))
            elif change == 3:
                solver.set_linear(c := 2 * rng.normal(size=3))

            def value(x, A=A, b=b, c=c):
                if kind in ("l1", "l2"):
                    return np.linalg.norm(b - A @ x, int(kind[1]))
                return c @ x + ((A @ x + b).max() if kind == "minimax" else smooth(x))

            k = rng.choice([1, 1, 3])
            expected = enumerate_values(value, lower, upper, LinearConstraint(C, ub=side))
            assert_best(solver.solve(solutions=k), expected, k)


def test_a_stream_of_targets_reduces_the_basis_once(monkeypatch):
    norm = closest_l2(25, 0).fun
    targets = 50 * np.random.default_rng(1).normal(size=(5, 25))
    expected = [subgrad.closest_vector(norm.A, b).x.tolist() for b in targets]
    solver = Solver(norm)
    solver.solve()
    monkeypatch.delattr("subgrad._solvers.lattice.solver.reduced_basis")
    for b, x in zip(targets, expected, strict=True):
        solver.set_target(b)
        assert solver.solve().x.tolist() == x


def test_an_equation_or_a_fixed_variable_changes_the_lattice():
    norm, row = closest_l2(26, 0).fun, LinearConstraint(np.ones((1, 26)), 20, 20)
    solver = Solver(norm)
    solver.solve()
    solver.add_constraints(row)
    assert solver.solve().fun == subgrad.minimize(norm, constraints=row).fun
    for value in (7, -7):
        bounds = [(value, value)] + [(None, None)] * 25
        solver.set_bounds(bounds)
        assert solver.solve().fun == subgrad.minimize(norm, bounds=bounds, constraints=row).fun


def test_a_change_that_spares_the_optimum_needs_no_search():
    solver = Solver(closest_l2(12, 0).fun)
    first = solver.solve()
    solver.add_constraints(LinearConstraint(np.ones((1, 12)), ub=first.x.sum()))
    second = solver.solve()
    assert second.success and second.nodes == 0 and second.fun == first.fun
    assert second.method == first.method


def test_a_proof_within_a_gap_is_not_reused_as_an_exact_one():
    norm = closest_l2(28, 0).fun
    solver = Solver(norm)
    optimum = subgrad.minimize(norm).fun
    assert solver.solve(gap=0.9).fun > optimum
    assert solver.solve().fun == optimum


def test_a_callable_may_change_behind_the_solver():
    centre = np.array([1.2])
    solver = Solver(lambda x: (x[0] - centre[0]) ** 2, [0], bounds=(-9, 9))
    assert solver.solve().x == 1
    centre[0] = 1.9
    assert solver.solve().x == 2
    solver.add_constraints(NonlinearConstraint(lambda x: x[0] ** 2, -np.inf, 0.5))
    assert solver.solve().x == 0


def test_infeasibility_is_forgotten_when_the_bounds_widen():
    solver = Solver(Quadratic([[2]]), bounds=(0, 3), constraints=LinearConstraint([[1]], lb=5))
    assert solver.solve().status == solver.solve().status == Status.INFEASIBLE
    solver.set_bounds(None)
    assert solver.solve().x == 5


def test_nothing_is_shared_with_the_caller():
    norm = Norm(np.eye(2), [1.2, 3.4])
    solver = Solver(norm)
    solver.set_target(target := np.array([5.0, 6.0]))
    assert norm.b.tolist() == [1.2, 3.4]
    norm.A[:] = target[:] = 0
    solver.solve().solutions[0][0][:] = 0
    assert solver.solve().x.tolist() == [5, 6]


def test_a_refused_change_is_named_and_changes_nothing():
    solver = Solver(Norm(np.eye(2), [1.2, 3.4]))
    for change, arguments, error, words in [
        (solver.set_target, ([1],), ValueError, "b must have 2"),
        (solver.set_target, ([1, np.nan],), ValueError, "NaN"),
        (solver.set_linear, ([1, 1],), TypeError, "use set_target"),
        (solver.set_bounds, ((3, 1),), ValueError, "above upper"),
        (solver.add_planes, ([[1, 1]], [0]), TypeError, "only a MaxAffine"),
        (solver.add_constraints, (LinearConstraint([[1]], 0, 0),), ValueError, "2 columns"),
        (Solver(Quadratic([[1]])).set_target, ([1],), TypeError, "only a Norm"),
        (Solver(MaxAffine([[1]], [0])).add_planes, ([[1, 1]], [0]), ValueError, "1 columns"),
    ]:
        with pytest.raises(error, match=words):
            change(*arguments)
    assert solver.solve().x.tolist() == [1, 3]
    with pytest.raises(TypeError, match="time_limit"):
        Solver(Quadratic([[1]]), timelimit=1)


def test_solvers_in_separate_threads():
    norm = closest_l2(26, 0).fun

    def stream(seed):
        solver, found = Solver(norm), []
        for b in 50 * np.random.default_rng(seed).normal(size=(6, 26)):
            solver.set_target(b)
            found.append(solver.solve().x.tolist())
        return found

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(stream, range(4))) == [stream(seed) for seed in range(4)]


@pytest.mark.parametrize(
    ("change", "best"),
    [
        (lambda solver: solver.add_constraints(LinearConstraint(np.ones(6), ub=2)), -2),
        (lambda solver: solver.set_bounds((0, 2)), -12),
        (lambda solver: solver.set_linear(-3 * np.ones(6)), -18),
    ],
)
def test_a_change_from_the_callback_holds_in_the_next_solve(change, best):
    solver = subgrad.Solver(subgrad.Quadratic(np.zeros((6, 6)), -np.ones(6)), bounds=(0, 1))
    assert solver.solve(callback=lambda _: change(solver)).fun == -6
    result = solver.solve()
    assert result.success and result.fun == result.bound == best


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if "file" not in kind and "max-" not in kind]
)
def test_sides_move_and_constraints_go(kind):
    case = make(kind, 0)
    hidden = HiddenRows(case, 0, count=3)
    solver, activity = subgrad.Solver(case.fun, **case.arguments), case.points @ hidden.A.T
    first = solver.add_constraints(LinearConstraint(hidden.A[0], ub=hidden.sides[0]))
    rest = solver.add_constraints(LinearConstraint(hidden.A[1:], ub=hidden.sides[1:]))
    assert_best(solver.solve(), case.ranked(hidden.allowed))
    for change in -1, 50, 0:
        solver.set_sides(rest, None, hidden.sides[1:] + change)
        allowed = (activity <= hidden.sides + np.array([0, change, change])).all(axis=1)
        assert_best(solver.solve(), case.ranked(allowed))
    solver.remove_constraints(first)
    assert_best(solver.solve(), case.ranked((activity <= hidden.sides)[:, 1:].all(axis=1)))
    solver.remove_constraints(rest)
    assert_best(solver.solve(), case.ranked())
    assert_best(solver.solve(lazy=hidden), case.ranked(hidden.allowed))
    assert_best(solver.solve(), case.ranked())
    assert_best(solver.solve(abs_gap=0, cutoff=case.ranked()[0] - 1), [])
    assert_best(solver.solve(), case.ranked())


def test_handles_of_other_constraints():
    solver = subgrad.Solver(subgrad.Norm(np.eye(2), [5, 5.2]), bounds=(0, 9))
    ball = solver.add_constraints(NonlinearConstraint(lambda x: x @ x, -np.inf, 8))
    differ = solver.add_constraints(subgrad.AllDifferent())
    assert solver.solve().x.tolist() == [1, 2]
    solver.set_sides(ball, None, 32)
    assert solver.solve().x.tolist() == [3, 4]
    with pytest.raises(ValueError, match="all linear or all nonlinear"):
        solver.set_sides(differ, 0, 1)
    with pytest.raises(ValueError, match="ub must have 1 or 1 entries"):
        solver.set_sides(ball, 0, [1, 2])
    with pytest.raises(TypeError, match="handle must come from add_constraints"):
        solver.remove_constraints(0)
    solver.remove_constraints(differ)
    with pytest.raises(ValueError, match="have been removed"):
        solver.remove_constraints(differ)
    assert solver.solve().x.tolist() == [4, 4]


@pytest.mark.parametrize("kind", ["lattice", "binary", "l1", "traced", "untraced", "uneven-values"])
def test_the_start_of_one_solve(kind):
    case = make(kind, 0)
    solver = subgrad.Solver(case.fun, **case.arguments)
    for k in np.argsort(case.values)[[9, 1]]:
        assert solver.solve(x0=case.points[k], time_limit=0).fun <= case.values[k] + 1e-9
    with pytest.raises(ValueError, match="x0 must have"):
        solver.solve(x0=[0])
