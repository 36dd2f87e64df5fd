"""Special ordered sets, indicator rows and semi-continuous variables, read and solved."""

import itertools
import pickle

import numpy as np
import pytest
from sample_files import write
from scipy.optimize import Bounds, LinearConstraint, milp

import subgrad
from subgrad import Status

N = 6


class Case:
    """Six variables and a binary z. ``loose`` leaves them without upper bounds."""

    def __init__(self, seed, loose=False):
        self.rng = rng = np.random.default_rng(seed)
        self.lower = np.append(rng.choice([0, 0, 0, -3], N), 0).astype(float)
        self.upper = np.append(rng.choice([1, 4, 7], N), 1).astype(float)
        self.integer = np.append(rng.random(N) < rng.choice([0, 0.4, 1]), True)
        self.c = rng.integers(-5, 6, N + 1).astype(float)
        self.rows = [(rng.integers(-3, 4, N + 1), -np.inf, float(rng.integers(0, 9)))]
        self.sets = [
            (int(w), rng.permutation(N)[: rng.integers(2, 6)]) for w in rng.integers(1, 3, 2)
        ]
        self.indicators = [
            (value, (rng.integers(-3, 4, N + 1), side if rng.random() < 0.3 else -np.inf, side))
            for value, side in enumerate(rng.integers(-2, 4, 2).tolist())
        ]
        self.semi = int(rng.integers(N))
        self.lower[self.semi], self.upper[self.semi] = 1.5, 5
        if seed % 3 == 0:
            self.rows.append((np.isin(np.arange(N + 1), self.sets[0][1]).astype(int), 2, 2))
        if seed % 5 == 0:
            binary = [j for j in self.sets[1][1] if j != self.semi]
            self.lower[binary], self.upper[binary], self.integer[binary] = 0, 1, True
        if loose:
            self.upper[:N], self.c, self.integer[:N] = np.inf, abs(self.c) + 1, False
            self.rows.append((np.append(rng.integers(1, 4, N), 0), 5, np.inf))

    def best(self):
        """By HiGHS, on every choice of the windows, of z, and of the semi-continuous variable."""
        values = [np.inf]
        starts = (range(max(len(own) - width, 0) + 1) for width, own in self.sets)
        for z, on, *firsts in itertools.product((0, 1), (0, 1), *starts):
            lower, upper = self.lower.copy(), self.upper.copy()
            lower[N] = upper[N] = z
            if not on:
                lower[self.semi] = upper[self.semi] = 0
            for (width, own), first in zip(self.sets, firsts, strict=True):
                off = np.delete(own, slice(first, first + width))
                lower[off], upper[off] = lower[off].clip(min=0), 0
            lower[self.integer] = np.ceil(lower[self.integer])
            if (lower <= upper).all():
                rows = [LinearConstraint(*row) for row in [*self.rows, self.indicators[z][1]]]
                found = milp(
                    self.c, constraints=rows, integrality=self.integer, bounds=Bounds(lower, upper)
                )
                values += [found.fun] if found.success else []
        return min(values)

    def holds(self, x):
        rows = [*self.rows, self.indicators[round(x[N])][1]]
        spreads = [(np.flatnonzero(abs(x[own]) > 1e-6), width) for width, own in self.sets]
        return (
            all(low - 1e-6 <= a @ x <= high + 1e-6 for a, low, high in rows)
            and all(len(at) == 0 or np.ptp(at) < width for at, width in spreads)
            and not 1e-6 < x[self.semi] < 1.5 - 1e-6
        )

    def lp(self):
        def terms(a):
            return " ".join(f"{w:+} x{j}" for j, w in enumerate(a))

        def row(a, low, high):
            return f"{terms(a)} = {low}" if low == high else f"{low} <= {terms(a)} <= {high}"

        lines = ["min", terms(self.c), "st", *(row(*each) for each in self.rows)]
        lines += [f"x{N} = {value} -> {row(*each)}" for value, each in self.indicators]
        lines += ["bounds", *map("{} <= x{} <= {}".format, self.lower, range(N + 1), self.upper)]
        lines += ["generals", *(f"x{j}" for j in np.flatnonzero(self.integer))]
        lines += ["semi-continuous", f"x{self.semi}", "sos"]
        for width, own in self.sets:
            members = (f"x{own[i]}:{i - 1}" for i in self.rng.permutation(len(own)))
            lines.append(f"s{width}: S{width}:: {' '.join(members)}")
        return "\n".join([*lines, "end"])

    def mps(self):
        rows = [*self.rows, *(row for _, row in self.indicators)]
        kinds = ["E" if low == high else "L" if low == -np.inf else "G" for _, low, high in rows]
        lines = ["NAME", "ROWS", " N cost", *(f" {k} r{i}" for i, k in enumerate(kinds)), "COLUMNS"]
        for j in range(N + 1):
            lines += [
                f" x{j} cost {self.c[j]}",
                *(f" x{j} r{i} {r[0][j]}" for i, r in enumerate(rows)),
            ]
        lines += ["RHS", *(f" b r{i} {r[2 if kinds[i] == 'L' else 1]}" for i, r in enumerate(rows))]
        lines.append("BOUNDS")
        for j, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            lines.append(f" {'LI' if self.integer[j] else 'LO'} b x{j} {low}")
            lines.append(f" {'SC' if j == self.semi else 'UP'} b x{j} {high}")
        lines.append("SOS")
        for width, own in self.sets:
            lines += [f" S{width} SOS s{width} 1", *(f"  x{j} {i}" for i, j in enumerate(own))]
        lines += ["INDICATORS", *(f" IF r{len(self.rows) + z} x{N} {z}" for z in (0, 1))]
        return "\n".join([*lines, "ENDATA"])


def check(case, folder):
    wanted = case.best()
    for format, text in (("lp", case.lp()), ("mps", case.mps())):
        problem = subgrad.read(write(folder, f"a.{format}", text))
        result = subgrad.solve(problem, threads=1, time_limit=20)
        assert result.status == (Status.OPTIMAL if wanted < np.inf else Status.INFEASIBLE)
        assert result.fun == pytest.approx(wanted, abs=1e-5)
        if result.success:
            assert problem.n == len(result.x) == N + 1
            assert case.holds(result.x)
            assert problem.objective(result.x) == pytest.approx(result.fun)


@pytest.mark.parametrize("seed", range(16))
def test_bounded_models_agree_with_enumeration(tmp_path, seed):
    check(Case(seed), tmp_path)


@pytest.mark.parametrize("seed", range(1, 7))
def test_models_without_upper_bounds_agree_with_enumeration(tmp_path, seed):
    check(Case(seed, loose=True), tmp_path)


SEMI = "max\n3 x + 2 y\nst\nx + y <= 6\nbounds\n4 <= x <= 5\n3 <= y <= 9\ngen x y\nsemi x y\nend"


def test_results_and_callbacks_hold_only_the_variables_of_the_file(tmp_path):
    problem = pickle.loads(pickle.dumps(subgrad.read(write(tmp_path, "a.lp", SEMI))))
    seen = []
    result = subgrad.solve(problem, solutions=9, callback=lambda now: seen.append(now.x))
    points = sorted(x.tolist() for x, _ in result.solutions)
    assert points == [[0, 0], [0, 3], [0, 4], [0, 5], [0, 6], [4, 0], [5, 0]]
    shown = [*seen, *(entry["x"] for entry in result.history)]
    assert {len(x) for x in shown if x is not None} == {2}

    def lazy(x):
        return LinearConstraint([[1, 0]], ub=3) if x[0] > 3 else None

    assert subgrad.solve(problem, lazy=lazy).x.tolist() == [0, 6]


def test_several_solutions_are_refused_where_a_set_would_repeat_them(tmp_path):
    path = write(tmp_path, "a.lp", SEMI.replace("end", "sos\n S1:: x:1 y:2\nend"))
    with pytest.raises(ValueError, match="solutions must be 1"):
        subgrad.solve(subgrad.read(path), solutions=2)


def test_a_negative_semicontinuous_range_and_a_quadratic_indicator(tmp_path):
    text = (
        "min\n x - 3 z + [ 2 x^2 ] / 2\nst\n z = 1 -> [ x^2 ] <= 3\n"
        "bounds\n -5 <= x <= -1.5\nbin\n z\nsemi\n x\nend"
    )
    result = subgrad.solve(subgrad.read(write(tmp_path, "a.lp", text)))
    assert result.success
    assert result.x == pytest.approx([0, 1], abs=1e-6)


#: max x + 2 z, with x in 0..9 and a binary z, under one logical constraint.
LOGICAL = (
    "g3 1 1 0\n2 0 1 0 0 1\n0 0\n0 0\n0 0 0\n0 0 0 1\n1 0 0 0 0\n0 2\n0 0\n0 0 0 0 0\n"
    "L0\n{}\nO0 1\nn0\nb\n0 0 9\n0 0 1\nG0 2\n0 1\n1 2\n"
)


@pytest.mark.parametrize(
    ("statement", "best"),
    [
        ("o72 o24 v1 n1 o23 v0 n8 n1", 10),  # z = 1 ==> x <= 8
        ("o72 o24 v1 n1 o23 v0 n1 o24 v0 n4", 4),  # z = 1 ==> x <= 1 else x = 4
        ("o20 o30 v1 n1 o28 n5 v0", 9),  # z != 1 or 5 >= x
        ("o20 o23 o2 n2 v0 n15 o34 o29 v1 n0", 9.5),  # 2 x <= 15 or not z > 0
        ("o20 o24 v1 n0 o21 o23 v0 n8 o28 v0 n8.5", 9),  # z = 0 or (x <= 8 and x >= 8.5)
        ("o21 o23 v0 n3 o22 v1 n1", 3),  # x <= 3 and z < 1
    ],
)
def test_logical_constraints_of_nl_files(tmp_path, statement, best):
    path = write(tmp_path, "a.nl", LOGICAL.format("\n".join(statement.split())))
    assert subgrad.solve(subgrad.read(path)).fun == pytest.approx(best)


@pytest.mark.parametrize("statement", ["o20 o23 v0 n1 o28 v0 n5", "o22 v0 n1", "o74 1 v0"])
def test_other_logic_is_refused(tmp_path, statement):
    with pytest.raises(ValueError, match=r"a\.nl.*supported"):
        subgrad.read(write(tmp_path, "a.nl", LOGICAL.format("\n".join(statement.split()))))


@pytest.mark.parametrize(
    ("kind", "format"),
    [("SOS2", "nl"), ("SOS2", "lp"), ("SOS2", "mps"), ("BIGM_SOS1", "nl"), ("INC", "nl")],
)
def test_pyomos_piecewise(tmp_path, kind, format):
    pyo = pytest.importorskip("pyomo.environ")
    knots, heights = range(7), np.random.default_rng(0).integers(0, 20, (3, 7)).tolist()
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), bounds=(0, 6)), pyo.Var(range(3), bounds=(0, 20))
    m.curves = pyo.Piecewise(
        range(3), m.y, m.x, pw_pts=list(knots), f_rule=lambda _, i, x: heights[i][x],
        pw_constr_type="EQ", pw_repn=kind,
    )  # fmt: skip
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 7.5)
    m.cost = pyo.Objective(expr=sum(m.y.values()))
    m.write(str(path := tmp_path / f"a.{format}"))
    # At a best point two of the three are at knots, so all are multiples of a half.
    grid = (x for x in itertools.product(np.arange(13) / 2, repeat=3) if sum(x) == 7.5)
    wanted = min(sum(np.interp(x[i], knots, heights[i]) for i in range(3)) for x in grid)
    result = subgrad.solve(subgrad.read(path), threads=1)
    assert result.success
    assert result.fun == pytest.approx(wanted)
