import itertools

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

from cvxpy.tests import solver_test_helpers as theirs  # noqa: E402

from subgrad.bench import conic as benchmark  # noqa: E402
from subgrad.interfaces.conic import solve as conic  # noqa: E402
from subgrad.interfaces.cvxpy import SUBGRAD  # noqa: E402

RNG = np.random.default_rng(0)
A, b, c = RNG.normal(size=(5, 3)), 2 * RNG.normal(size=5), RNG.normal(size=3)
Q = A.T @ A

#: Convex functions of a vector with entries from 0 to 3.
FUNCTIONS = {
    "squares": lambda x: 3 * cp.sum_squares(A @ x - b) - 40,
    "squares and a slope": lambda x: cp.sum_squares(A @ x - b) + c @ x,
    "quadratic form": lambda x: cp.quad_form(x, Q) - 4 * cp.sum(x),
    "shifted form": lambda x: cp.quad_form(x - 1.4, Q),
    "norm": lambda x: cp.norm(A @ x - b) + 1,
    "squared norm": lambda x: cp.norm(A @ x - b) ** 2,
    "two norms": lambda x: cp.norm(A @ x - b) + 0.5 * cp.norm(x - 2),
    "1-norm": lambda x: cp.norm1(A @ x - b),
    "maximum norm": lambda x: cp.norm_inf(A @ x - b),
    "3-norm": lambda x: cp.pnorm(A @ x - b, 3, approx=False),
    "maximum": lambda x: cp.max(A @ x - b),
    "hinge": lambda x: cp.sum(cp.pos(A @ x - b)) - 0.3 * cp.sum(x),
    "squared hinge": lambda x: cp.sum_squares(cp.pos(A @ x - b)) - cp.sum(x),
    "huber": lambda x: cp.sum(cp.huber(A @ x - b)),
    "ratio": lambda x: cp.quad_over_lin(x[:2] - 1.3, x[2] + 0.5) + 0.1 * x[2],
    "reciprocal": lambda x: cp.sum(cp.inv_pos(x + 0.5)) + 0.3 * cp.sum(x),
    "root": lambda x: 0.4 * cp.sum(x) - cp.sum(cp.sqrt(x)),
    "power": lambda x: cp.sum(cp.power(x + 0.2, 1.7, approx=False)) - 3 * cp.sum(x),
    "concave power": lambda x: 0.2 * cp.sum(x) - cp.sum(cp.power(x, 0.3, approx=False)),
    "mean": lambda x: 0.1 * cp.sum_squares(x) - cp.geo_mean(x),
    "exponential": lambda x: cp.sum(cp.exp(A @ x - b)) - 5 * cp.sum(x),
    "scaled exponential": lambda x: cp.sum(cp.exp((A @ x - b) / 2)) - 2 * cp.sum(x),
    "logarithm": lambda x: 0.4 * cp.sum(x) - cp.sum(cp.log(x + 0.1)),
    "logistic": lambda x: cp.sum(cp.logistic(A @ x - b)) - 0.3 * cp.sum(x),
    "log-sum-exp": lambda x: cp.log_sum_exp(A @ x - b),
    "entropy": lambda x: np.array([3, -1.4, -2]) @ x - cp.sum(cp.entr(x)),
    "divergence": lambda x: cp.rel_entr(x[0], x[1]) + 3 * x[0] + x[1] + cp.kl_div(x[2], x[1] + 2),
}


def values(function):
    """At every point, by CVXPY's own evaluation."""
    x = cp.Variable(3)
    expression, found = function(x), {}
    for x.value in map(np.array, itertools.product(range(4), repeat=3)):
        found[tuple(x.value)] = float(expression.value)
    return found


@pytest.mark.parametrize(
    ("group", "name"),
    [(theirs.StandardTestLPs, f"test_mi_lp_{k}") for k in range(6)]
    + [(theirs.StandardTestSOCPs, f"test_mi_socp_{k}") for k in (1, 2)]
    + [(theirs.StandardTestPCPs, "test_mi_pcp_0")],
)
def test_the_mixed_integer_cases_of_cvxpy(group, name):
    getattr(group, name)(solver=SUBGRAD())


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("as_bounds", [True, False])
def test_objectives_agree_with_enumeration(name, as_bounds):
    x = cp.Variable(3, integer=True, bounds=[0, 3] if as_bounds else None)
    rows = [] if as_bounds else [x >= 0, x <= 3, cp.sum(x) <= 9]
    problem = cp.Problem(cp.Minimize(FUNCTIONS[name](x)), rows)
    problem.solve(solver=SUBGRAD(), time_limit=20)
    least, result = min(values(FUNCTIONS[name]).values()), problem.solver_stats.extra_stats
    assert problem.status == cp.OPTIMAL and not result.assumptions
    assert [problem.value, result.fun, result.bound] == pytest.approx([least] * 3, abs=2e-5)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_constraints_agree_with_enumeration(name):
    table = values(FUNCTIONS[name])
    levels = np.unique(np.round(list(table.values()), 3))
    level = levels[len(levels) // 4 :][:2].mean()
    x = cp.Variable(3, integer=True, bounds=[0, 3])
    problem = cp.Problem(cp.Maximize(c @ x), [FUNCTIONS[name](x) <= level])
    problem.solve(solver=SUBGRAD(), time_limit=20)
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(max(c @ x for x, f in table.items() if f <= level))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("squares", "Norm"),
        ("quadratic form", "Quadratic"),
        ("norm", "Norm"),
        ("squared norm", "Norm"),
        ("1-norm", "Norm"),
        ("maximum norm", "Norm"),
        ("maximum", "MaxAffine"),
        ("logistic", "Expression"),
        ("log-sum-exp", "Expression"),
    ],
)
def test_the_solver_gets_what_the_user_wrote(name, kind, monkeypatch):
    seen, solve = [], conic.solve
    monkeypatch.setattr(conic, "solve", lambda p, **options: seen.append(p) or solve(p, **options))
    x = cp.Variable(3, integer=True, bounds=[0, 3])
    cp.Problem(cp.Minimize(FUNCTIONS[name](x))).solve(solver=SUBGRAD())
    assert (seen[0].n, type(seen[0].objective).__name__) == (3, kind)


@pytest.mark.parametrize("name", ["squares", "two norms", "logistic", "power", "entropy", "huber"])
def test_mixed_models_agree_with_a_conic_solver_on_each_integer(name):
    def problem(k):
        y, t = cp.Variable(2, bounds=[0, 3]), cp.Variable(bounds=[-99, 99])
        return cp.Problem(cp.Minimize(t), [FUNCTIONS[name](cp.hstack([y, k])) <= t, y[0] <= k + 1])

    least = min(problem(cp.Constant(k)).solve(solver=cp.CLARABEL) for k in range(4))
    ours = problem(cp.Variable(integer=True, bounds=[0, 3]))
    assert ours.solve(solver=SUBGRAD()) == pytest.approx(least, rel=1e-5, abs=1e-5)
    assert ours.status == cp.OPTIMAL


PORTFOLIOS = {
    "plain": (True, lambda w, z: [w <= z, cp.sum(z) <= 2]),
    "exactly k": (True, lambda w, z: [w <= 3 * z[::-1], cp.sum(z) == 4]),
    "target": (True, lambda w, z: [w <= z, 0.3 * z <= w, cp.sum(z) <= 3, b @ w >= b.max() - 0.3]),
    "no count": (True, lambda w, z: [w <= z, 0.35 * z <= w]),
    "caps": (False, lambda w, z: [w <= 0.4 * z, cp.sum(z) <= 3]),
    "at least k": (False, lambda w, z: [w <= z, 0.2 * z <= w, cp.sum(z) >= 4]),
    "exactly k held": (False, lambda w, z: [w <= z, 0.2 * z <= w, cp.sum(z) == 4]),
    "crossed": (False, lambda w, z: [w <= z, 0.3 * z[::-1] <= w, cp.sum(z) <= 2]),
}


@pytest.mark.parametrize("name", PORTFOLIOS)
def test_portfolios_agree_with_scip(name):
    pytest.importorskip("pyscipopt")
    ready, rows = PORTFOLIOS[name]
    w, z = cp.Variable(5, nonneg=True), cp.Variable(5, boolean=True)
    risk = cp.sum_squares(A.T @ w) + cp.sum_squares(w)
    problem = cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1, *rows(w, z)])
    least = problem.solve(solver="SCIP")
    assert problem.solve(solver=SUBGRAD()) == pytest.approx(least, rel=1e-4)
    assert max(np.max(row.violation()) for row in problem.constraints) < 1e-6
    assert (problem.solver_stats.extra_stats.method == "perspective") == ready


def test_a_bound_on_an_epigraph_variable_holds():
    x, t = cp.Variable(integer=True), cp.Variable(bounds=[2, 3])
    assert cp.Problem(cp.Minimize(t), [cp.exp(x) <= t, x >= 0]).solve(solver=SUBGRAD()) == 2
    cp.Problem(cp.Minimize(t - 9 * x), [cp.exp(x) <= t]).solve(solver=SUBGRAD())
    assert (x.value, t.value) == pytest.approx((1, np.e))


def test_infeasible_unbounded_and_unsupported():
    x = cp.Variable(2, integer=True)
    for rows, status in ([cp.norm(x - 0.5) <= 0.7], cp.INFEASIBLE), ([x[1] <= 3], cp.UNBOUNDED):
        problem = cp.Problem(cp.Minimize(x[0]), rows)
        problem.solve(solver=SUBGRAD())
        assert problem.status == status and x.value is None
    with pytest.raises(cp.SolverError, match="cannot solve"):
        cp.Problem(cp.Minimize(cp.lambda_max(cp.diag(x)))).solve(solver=SUBGRAD())


def test_limits_warm_starts_and_options(capsys):
    rng = np.random.default_rng(1)
    M, planted = rng.normal(size=(60, 90)), rng.integers(0, 2, 90)
    x = cp.Variable(90, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(M @ (x - planted) + 0.5)))
    x.value = planted
    with pytest.warns(UserWarning, match="inaccurate"):
        assert problem.solve(solver=SUBGRAD(time_limit=9), TimeLimit=0, verbose=True) <= 15 + 1e-9
    assert problem.status == cp.USER_LIMIT and "incumbent" in capsys.readouterr().out
    assert 0 <= problem.solver_stats.extra_stats.bound < 15

    with pytest.raises(cp.SolverError, match="time limit"):
        theirs.mi_lp_7().prob.solve(solver=SUBGRAD(), time_limit=0)
    with pytest.raises(TypeError, match="did you mean 'threads'"):
        problem.solve(solver=SUBGRAD(), treads=2)
    with pytest.raises(TypeError, match="cutoff does not apply"):
        SUBGRAD(cutoff=1)


def test_parameters_and_matrix_variables():
    X, target = cp.Variable((2, 3), integer=True), cp.Parameter((2, 3))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - target)))
    for target.value in 3 * RNG.normal(size=(3, 2, 3)):
        problem.solve(solver=SUBGRAD())
        assert np.array_equal(X.value, np.rint(target.value))


def test_the_benchmark_agrees_with_scip(capsys):
    pytest.importorskip("pyscipopt")
    benchmark.main(["--sizes", "7", "--seeds", "1", "--limit", "20"])
    assert capsys.readouterr().out.count("(1)") == 10
