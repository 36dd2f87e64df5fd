"""One model, as each library writes it in each of its formats, against enumeration.

Each library gets as much of the model as it can state. It has a variable that is only in quadratic
terms, one that is in no formula, a constant, a range and an equation.
"""

import itertools

import pytest

import subgrad

BOUNDS = {"i": (0, 5), "j": (-2, 3), "k": (0, 4), "b": (0, 1), "q": (0, 1), "idle": (0, 1)}


def objective(v, quadratic):
    linear = 3 * v["i"] + 2.5 * v["j"] - v["k"] - 4 * v["b"] + 7
    return linear - v["i"] * v["i"] + v["i"] * v["j"] + 2 * v["q"] * v["k"] if quadratic else linear


def rows(v, quadratic):
    found = [(1, v["i"] + v["j"] - 3 * v["b"], 4), (2, v["j"] + v["k"] + v["b"], 2)]
    if quadratic:
        found.append((None, v["i"] * v["j"] + v["j"] * v["j"] + v["k"], 6))
    return found


def best(curved_objective, curved_rows):
    ranges = (range(low, high + 1) for low, high in BOUNDS.values())
    points = (dict(zip(BOUNDS, point, strict=True)) for point in itertools.product(*ranges))
    return max(
        objective(v, curved_objective)
        for v in points
        if all((a is None or a <= body) and body <= b for a, body, b in rows(v, curved_rows))
    )


def by_pyomo(path):
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.v = pyo.Var(list(BOUNDS), within=pyo.Integers, bounds=lambda _, name: BOUNDS[name])
    m.gain = pyo.Objective(expr=objective(m.v, True), sense=pyo.maximize)
    m.rows = pyo.ConstraintList()
    for row in rows(m.v, True):
        m.rows.add(row)
    m.write(str(path), io_options={"symbolic_solver_labels": True})
    return best(True, True)


def by_pulp(path):
    pulp = pytest.importorskip("pulp")
    m = pulp.LpProblem("m", pulp.LpMaximize)
    v = {name: pulp.LpVariable(name, *ends, "Integer") for name, ends in BOUNDS.items()}
    m += objective(v, False) - 7  # It writes no constant.
    for low, body, high in rows(v, False):
        m += body >= low
        m += body <= high
    (m.writeLP if path.suffix == ".lp" else m.writeMPS)(str(path))
    return best(False, False) - 7


def by_dimod(path):
    dimod = pytest.importorskip("dimod")
    v = {
        name: dimod.Binary(name)
        if (a, b) == (0, 1)
        else dimod.Integer(name, lower_bound=a, upper_bound=b)
        for name, (a, b) in BOUNDS.items()
    }
    m = dimod.CQM()
    m.add_variable("BINARY", "idle")
    m.set_objective(-objective(v, True))
    for number, (low, body, high) in enumerate(rows(v, True)):
        m.add_constraint(body <= high, label=f"high{number}")
        if low is not None:
            m.add_constraint(body >= low, label=f"low{number}")
    path.write_text(dimod.lp.dumps(m))
    return -best(True, True)


def by_highs(path):
    highspy = pytest.importorskip("highspy")
    m = highspy.Highs()
    m.silent()
    v = {name: m.addIntegral(*ends, name=name) for name, ends in BOUNDS.items()}
    m.setObjective(objective(v, False), highspy.ObjSense.kMaximize)
    for low, body, high in rows(v, False):
        m.addConstr(low <= body <= high)
    # The lower triangle of the Hessian, by columns.
    m.passHessian(6, 3, 1, [0, 2, 2, 3, 3, 3, 3], [0, 1, 4], [-2.0, 1.0, 2.0])
    m.writeModel(str(path))
    return best(True, False)


def by_scip(path):
    m = pytest.importorskip("pyscipopt").Model()
    m.hideOutput()
    v = {name: m.addVar(name, "I", *ends) for name, ends in BOUNDS.items()}
    gain = m.addVar("gain", lb=None)
    m.addCons(gain <= objective(v, True) - 7)
    m.setObjective(gain + 7, "maximize")
    for low, body, high in rows(v, True):
        m.addCons(body <= high if low is None else low <= (body <= high))
    m.writeProblem(str(path), verbose=False)
    return best(True, True)


WRITERS = {
    by_pyomo: ("lp", "mps", "nl"),
    by_pulp: ("lp", "mps"),
    by_dimod: ("lp",),
    by_highs: ("lp", "mps"),
    by_scip: ("lp", "mps", "nl"),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("write", "format"), [(write, each) for write, formats in WRITERS.items() for each in formats]
)
def test_each_library_in_each_format(tmp_path, write, format):
    wanted = write(path := tmp_path / f"model.{format}")
    result = subgrad.solve(subgrad.read(path), threads=1, time_limit=20)
    assert result.success
    assert result.fun == pytest.approx(wanted)
