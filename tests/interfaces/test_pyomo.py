"""The plug-in that solves in Pyomo's own process."""

import math

import numpy as np
import pytest

import subgrad

pyo = pytest.importorskip("pyomo.environ")
pytest.importorskip("subgrad.interfaces.pyomo")


def solve(model, **arguments):
    return pyo.SolverFactory("subgrad").solve(model, **arguments)


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.k, m.y = pyo.Var(within=pyo.Integers, bounds=(0, 10)), pyo.Var(bounds=(0, 4))
    m.limit = pyo.Constraint(expr=pyo.exp(m.y) + m.k <= 9)
    m.gain = pyo.Objective(expr=m.y - (m.k - 2.6) ** 2, sense=pyo.maximize)
    return m


def hard(n=90):
    Q = np.random.default_rng(0).integers(-9, 10, (n, n))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), within=pyo.Binary)
    terms = (int(Q[i, j]) * m.x[i] * m.x[j] for i in range(n) for j in range(i + 1))
    m.cost = pyo.Objective(expr=pyo.quicksum(terms))
    return m


def test_the_point_and_both_bounds(model, capsys):
    results = solve(model, options={"MIPGap": 1e-8}, symbolic_solver_labels=True)
    assert pyo.check_optimal_termination(results) and capsys.readouterr().out == ""
    assert (model.k.value, model.y.value) == pytest.approx((3, math.log(6)))
    assert results.problem.lower_bound == pytest.approx(math.log(6) - 0.16)
    assert 0 <= results.problem.upper_bound - results.problem.lower_bound <= 2e-8


def test_loading_later(model):
    results = solve(model, load_solutions=False)
    assert model.k.value is None
    model.solutions.load_from(results)
    assert model.k.value == 3


def test_the_log(model, capsys, tmp_path):
    solve(model, tee=True, logfile=str(tmp_path / "log"))
    shown = capsys.readouterr().out
    assert "incumbent" in shown and shown == (tmp_path / "log").read_text()


def test_a_warm_start_is_the_first_incumbent():
    m = hard()
    best = solve(m).problem.upper_bound
    assert solve(m, warmstart=True, options={"nodelim": 0}).problem.upper_bound == best
    cold = solve(m, warmstart=False, timelimit=0)
    assert cold.problem.lower_bound <= best < cold.problem.upper_bound


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"timelimit": 0}, "maxTimeLimit"),
        ({"options": {"TimeLimit": 0}}, "maxTimeLimit"),
        ({"options_string": "node_limit=0"}, "maxEvaluations"),
    ],
)
def test_limits(arguments, expected):
    assert solve(hard(), **arguments).solver.termination_condition == expected


def test_infeasible_and_unbounded(model):
    model.odd = pyo.Constraint(expr=2 * model.k == 3)
    assert solve(model).solver.termination_condition == "infeasible"
    model.odd.deactivate()
    model.free = pyo.Var(within=pyo.Integers)
    model.gain.expr = model.free - (model.k - 1.2) ** 2
    model.limit.deactivate()
    assert solve(model).solver.termination_condition == "unbounded"


def test_a_point_without_a_proof_is_feasible(model, monkeypatch):
    def unproven(problem, **options):
        result = subgrad.solve(problem, **options)
        result.update(status=subgrad.Status.UNPROVEN, success=False, bound=math.inf)
        return result

    monkeypatch.setattr("subgrad.interfaces.pyomo.solve", unproven)
    results = solve(model)
    assert results.solver.termination_condition == "feasible"
    assert model.k.value == 3 and results.problem.upper_bound == math.inf


def test_a_piecewise_linear_function():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2.5)), pyo.Var()
    m.curve = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 1, 2, 3], f_rule=[1, 3, 2, -2], pw_constr_type="EQ"
    )
    m.cost = pyo.Objective(expr=m.y)
    assert pyo.check_optimal_termination(solve(m))
    assert (m.x.value, m.y.value) == pytest.approx((2.5, 0), abs=1e-6)


def test_an_unknown_option(model):
    with pytest.raises(ValueError, match="did you mean 'threads'"):
        solve(model, options={"treads": 2})
