"""The AMPL solver protocol, by itself and under Pyomo."""

import os
import sys
from pathlib import Path

import pytest
from nl_models import INF, Model, X

import subgrad
from subgrad.cli import main

pyo = pytest.importorskip("pyomo.environ")

MODEL = Model(("square", ("-", X[0], 2.2)), [(0, 5)], [(-INF, X[0], 9)])


@pytest.fixture
def stub(tmp_path):
    (tmp_path / "a.b.nl").write_bytes(MODEL.dump())
    return str(tmp_path / "a.b")


def solution(stub):
    message, _, rest = Path(f"{stub}.sol").read_text().partition("\n\nOptions\n")
    return message, " ".join(rest.split())


def test_version_and_list_of_options(capsys):
    assert main(["-v"]) == main(["-="]) == 0
    output = capsys.readouterr().out
    assert output.startswith(f"subgrad {subgrad.__version__}")
    assert "time_limit" in output


@pytest.mark.parametrize(
    ("first_line", "expected"),
    [
        (b"g3 1 1 0", "3 1 1 0 1 0 1 1 2 objno 0 0"),
        (b"g3 0 3 0 1e-08", "5 0 3 0 1 0 1 1 1e-08 2 objno 0 0"),
        (b"g", "3 1 1 0 1 0 1 1 2 objno 0 0"),
    ],
)
def test_the_solution_file_repeats_the_options(first_line, expected, stub):
    Path(f"{stub}.nl").write_bytes(MODEL.dump().replace(b"g3 1 1 0", first_line))
    assert main([stub, "-AMPL"]) == 0
    message, rest = solution(stub)
    assert "optimal" in message
    assert rest == expected


def test_the_command_line_overrides_the_environment(stub, monkeypatch):
    monkeypatch.setenv("subgrad_options", "threads 1 time_limit = -1")
    assert main([stub, "-AMPL"]) == 2
    assert main([f"{stub}.nl", "-AMPL", "TIME_LIMIT=9"]) == 0
    assert solution(stub)[1].endswith("objno 0 0")


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("time_limt=3", "did you mean 'time_limit'"),
        ("gap=small", "cannot be 'small'"),
        ("gap", "cannot be ''"),
        ("threads=0", "at least 1"),
    ],
)
def test_bad_options(word, message, stub, capsys):
    assert main([stub, "-AMPL", word]) == 2
    assert message in capsys.readouterr().err
    assert not Path(f"{stub}.sol").exists()


def test_a_point_without_a_proof_is_not_called_solved(stub, monkeypatch):
    def unproven(problem, **options):
        result = subgrad.solve(problem, **options)
        result.update(status=subgrad.Status.UNPROVEN, bound=0.0, gap=1.0)
        return result

    monkeypatch.setattr("subgrad.interfaces.ampl.solve", unproven)
    assert main([stub, "-AMPL"]) == 0
    message, rest = solution(stub)
    assert "bound 0, gap 100%" in message and rest.endswith("2 objno 0 430")


def test_the_usual_names_of_options(stub, capsys):
    assert main([stub, "-AMPL", "timelim=9", "MIPGap=1e-4", "outlev=2", "wantsol=1"]) == 0
    assert "incumbent" in capsys.readouterr().out
    assert main([stub, "-AMPL", "wantsol=10"]) == 0
    assert capsys.readouterr().out.split() == ["0", "2"]
    assert main([stub, "-AMPL", "timelimit=-1"]) == 2
    assert "time_limit must not be negative" in capsys.readouterr().err


@pytest.fixture(scope="module")
def solver(tmp_path_factory):
    """Pyomo finds the command by its name, so this one runs the package under test."""
    folder = tmp_path_factory.mktemp("bin")
    root = Path(subgrad.__file__).parents[1]
    script = f'#!/bin/sh\nPYTHONPATH="{root}" exec "{sys.executable}" -m subgrad "$@"\n'
    (folder / "subgrad").write_text(script)
    (folder / "subgrad").chmod(0o755)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(folder), prepend=os.pathsep)
        yield pyo.SolverFactory("asl:subgrad")


@pytest.fixture
def model():
    """It has a variable of each kind that the file's order tells apart."""
    m = pyo.ConcreteModel()
    m.both, m.row, m.goal = (pyo.Var(within=pyo.Integers, bounds=(0, 9)) for _ in range(3))
    m.y, m.w = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 2.5))
    m.on, m.count = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.NonNegativeIntegers)
    m.shared = pyo.Expression(expr=(m.both - 2.4) ** 2)
    m.disc = pyo.Constraint(expr=m.shared + pyo.exp(m.row) <= 10)
    m.link = pyo.Constraint(expr=m.count <= 3.5 * m.on)
    loss = m.shared + (m.goal - 4.7) ** 2 + (m.y - 1.5) ** 2
    m.profit = pyo.Objective(expr=m.row + m.count + m.w - m.on - loss, sense=pyo.maximize)
    return m


def test_pyomo_gets_the_optimum(solver, model):
    results = solver.solve(model, options={"gap": 1e-8}, symbolic_solver_labels=True)
    assert pyo.check_optimal_termination(results)
    found = [variable.value for variable in model.component_data_objects(pyo.Var)]
    assert found == pytest.approx([2, 2, 5, 1.5, 2.5, 1, 3], abs=1e-3)
    assert pyo.value(model.profit) == pytest.approx(6.25)


@pytest.mark.parametrize("case", ["infeasible", "unbounded", "limit"])
def test_pyomo_gets_the_termination_condition(case, solver, model):
    if case == "infeasible":
        model.odd = pyo.Constraint(expr=2 * model.count == 3)
    elif case == "unbounded":
        model.disc.deactivate()
        model.link.deactivate()
        model.profit.expr = model.count - (model.both - 1.2) ** 2
    options = {"time_limit": 0} if case == "limit" else {}
    results = solver.solve(model, options=options, load_solutions=False)
    expected = case if case in ("infeasible", "unbounded") else "maxIterations"
    assert results.solver.termination_condition == expected
