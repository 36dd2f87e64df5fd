"""Points, bounds and assumptions on their way from a reformulated problem to the stated one."""

import json
import math

import numpy as np
import pytest
from mpi_cases import exhaust
from nl_models import INF, Model, X, affine
from scipy.optimize import LinearConstraint, NonlinearConstraint

import subgrad
from subgrad._dispatch.driver import drive
from subgrad.cli import main
from subgrad.model.problem import build_problem
from subgrad.model.reformulation import Reformulation

pytestmark = pytest.mark.usefixtures("untraced")

BOWL = subgrad.Norm(np.eye(2), [2.2, 2.6], 1)


def stated():
    return build_problem(BOWL, bounds=(0, 3), constraints=LinearConstraint([1, 1], ub=3))


def test_a_point_that_the_stated_model_refuses_prunes_nothing():
    def without_the_row(run):
        run.reformulate(Reformulation("test", build_problem(BOWL, bounds=(0, 3))), run.dispatch, 0)

    seen = []
    result = drive(stated, {"callback": seen.append}, method=without_the_row)
    assert result.fun == pytest.approx(1.8) and result.bound <= result.fun
    points = [entry["x"] for entry in (*seen, *result.history) if entry["x"] is not None]
    assert points and all(x.sum() <= 3 for x in points)


def test_a_withdrawal_reaches_every_original():
    def refuted(run):
        run.proof.assume("curvature")
        run.proof.offer([0, 0])
        run.proof.raise_bound(3.0)
        run.report()
        run.proof.withdraw()

    def twice(depth, run):
        inner = refuted if depth else lambda child: twice(1, child)
        run.reformulate(Reformulation("test", stated()), inner, 0)

    seen = []
    result = drive(stated, {"callback": seen.append}, method=lambda run: twice(0, run))
    assert (seen[0].bound, seen[0].assumptions) == (3, ("curvature",))
    assert (result.status, result.bound, result.assumptions) == (4, -math.inf, ())
    assert {entry["bound"] for entry in result.history} == {-math.inf}


def test_narrower_ties_reopen_a_proof():
    def method(run):
        run.proof.set_ties(slack=10.0)
        exhaust(run)
        assert run.proof.proved
        run.proof.set_ties()

    assert drive(stated, {}, method=method).status == 4


def square(x):
    return (x - 0.3) @ (x - 0.3)


def slope(x):
    return 2 * (x - 0.3)


@pytest.mark.parametrize("method", ["auto", "subgradient"])
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"fun": subgrad.Quadratic(np.eye(13))}, ()),
        ({"fun": square, "jac": slope}, ("convexity",)),
        ({"fun": square}, ("convexity", "finite differences")),
        ({"fun": square, "jac": slope, "curvature": -0.05}, ("curvature",)),
        ({"fun": square, "curvature": -np.inf}, ()),
        (
            {
                "fun": subgrad.Quadratic(np.eye(13), -(2.0 ** np.arange(13))),
                "constraints": NonlinearConstraint(square, -INF, 6.2, slope),
            },
            ("convexity",),
        ),
    ],
)
def test_a_proof_names_what_it_rests_on(arguments, expected, method):
    result = subgrad.minimize(x0=np.zeros(13), bounds=(0, 1), method=method, **arguments)
    assert result.success
    assert result.assumptions == expected
    assert all(name in result.message for name in result.assumptions)


def test_a_lattice_that_was_visited_whole_leaves_no_assumption():
    result = subgrad.minimize(square, [1, 1], jac=slope, bounds=(0, 1))
    assert result.success and result.assumptions == ()


@pytest.mark.parametrize("seed", range(30))
def test_a_wrong_proof_of_a_nonconvex_callable_is_never_unconditional(seed):
    centre = np.random.default_rng(seed).integers(-8, 9, 3)

    def f(x):
        return square(x) - 300 * np.exp(-9 * (x - centre) @ (x - centre))

    result = subgrad.minimize(f, np.zeros(3), bounds=(-9, 9))
    assert result.bound <= f(centre) + 1e-9 or "convexity" in result.assumptions


def test_the_commands_give_the_assumptions(tmp_path, capsys):
    model = Model(("-", ("square", X[0]), ("sin", X[0])), [(0, 50)], [(1, affine([1]), INF)], 1)
    (path := tmp_path / "m.nl").write_bytes(model.dump())
    assert main(["solve", str(path), "--json", "--assume-convex"]) == 0
    assert json.loads(capsys.readouterr().out)["assumptions"] == ["convexity"]
    assert main([str(path), "-AMPL", "assume_convex=1"]) == 0
    assert "assumptions: convexity" in path.with_suffix(".sol").read_text()
