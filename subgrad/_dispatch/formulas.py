"""The route for models that are given by formulas."""

import dataclasses
import math

import numpy as np

from subgrad._base import tolerances
from subgrad._base.errors import Halt
from subgrad._dispatch import routes as auto
from subgrad._expr.formulas import Formulas
from subgrad._expr.polynomial import binary_polynomial, granularity
from subgrad._expr.tape import Tape
from subgrad._presolve.extension import Extension
from subgrad._presolve.products import NotLinearisable, Products
from subgrad._presolve.rewrite import rewritten
from subgrad._presolve.split import Split
from subgrad._run.reformulation import Extended
from subgrad._run.run import Run
from subgrad._solvers.binary.buckets import Buckets, elimination_order
from subgrad._solvers.binary.tables import TableBounder
from subgrad._solvers.branch_cut import solver as outer
from subgrad._solvers.spatial.bounder import IntervalBounder
from subgrad._solvers.spatial.quadratics import quadratics
from subgrad._solvers.tree import solver as tree
from subgrad.model.expressions import AlgebraicProblem, analysed
from subgrad.model.objectives import Quadratic

#: Above this many variables, planning an elimination takes longer than it is likely to save.
_LARGEST_POLYNOMIAL = 2000
#: A polynomial model goes to a linear master if it has more than a few variables, and no more
#: than this many products for each. Elsewhere the search by intervals is faster.
_FEW, _PRODUCTS = 12, 4
#: Below this many variables, another method tries where the master ends without a proof.
_SECOND_TRY = 100


def attempt(run: Run) -> bool:
    problem = run.problem
    if not isinstance(problem, AlgebraicProblem) or problem.formulas is None:
        return False
    model = dataclasses.replace(problem.formulas, graph=problem.formulas.graph.copy(run.check))
    if problem.x0 is not None:
        run.offer(problem.start())
    if problem.objective._trusted or any(rows.convex is None for rows in problem.nonlinear):
        run.notes.append("convexity was assumed")
        return False
    if problem.obstacle is None:
        return _split(run, model)
    quadratic = isinstance(problem.objective, Quadratic) and not problem.nonlinear
    if quadratic and not problem.pure and _at_vertices(run, model):
        return True
    finite = problem.pure and problem.bounded
    if not (finite and problem.n <= _FEW) and _in_convex_form(run, model):
        return True
    if finite:
        if not problem.nonlinear and _by_tables(run, model, only_exact=quadratic):
            return True
        if not (quadratic or (problem.n > _FEW and _by_products(run, model))):
            _by_intervals(run, model)
        return not quadratic
    if quadratic and problem.pure:
        return False
    kind = "an unbounded integer" if problem.pure else "a continuous"
    reason = f"{problem.obstacle}, and the model has {kind} variable"
    try:
        tree.solve(run)
    except Halt:
        run.notes.append(f"more time may bring no proof: {reason}")
        raise
    run.doubt = reason
    return True


def _split(run: Run, model: Formulas) -> bool:
    """Hands a convex model to the master with a variable for each term, if the master takes it."""
    stated = run.problem
    if stated.pure and not stated.nonlinear and isinstance(stated.objective, Quadratic):
        return False
    return _on_master(run, Split(model))


def _by_products(run: Run, model: Formulas) -> bool:
    try:
        return _on_master(run, Products(model, _PRODUCTS * run.problem.n))
    except NotLinearisable:
        return False


def _on_master(run: Run, extension: Extension) -> bool:
    run.check()
    problem = extension.problem()
    if run.problem.x0 is not None:
        problem.x0 = np.nan_to_num(extension.extend(run.problem.start()), posinf=0.0, neginf=0.0)
    taken = Extended(run, problem, extension.extend, run.pool.gap / 2).solve(outer.attempt)
    return taken and (run.proved or run.unbounded or run.problem.n >= _SECOND_TRY)


def _in_convex_form(run: Run, model: Formulas) -> bool:
    if not run.problem.nonlinear or (better := rewritten(model)) is None:
        return False
    problem = analysed(better)
    if problem.obstacle is not None:
        return False
    return Extended(run, problem, np.asarray, run.pool.gap / 2).solve(auto.dispatch)


def _at_vertices(run: Run, model: Formulas) -> bool:
    """A variable in no row, along which the objective is concave, is best at one of its bounds."""
    problem = run.problem
    assert isinstance(problem.objective, Quadratic)
    movable = problem.sign * problem.objective.Q.diagonal() <= 0
    movable &= (problem.lower % 1 == 0) & (problem.upper % 1 == 0)
    if problem.rows is not None:
        movable[problem.rows.A.indices] = False
    if run.pool.k > 1 or not (movable | problem.integer).all():
        return False
    pure = analysed(dataclasses.replace(model, integer=np.ones_like(model.integer)))
    pure.objective = problem.objective
    return Extended(run, pure, np.asarray, run.options.gap or 0.0).solve(auto.dispatch)


def _by_tables(run: Run, model: Formulas, *, only_exact: bool) -> bool:
    problem = run.problem
    width = problem.upper - problem.lower
    if width.max() != 1 or problem.n > _LARGEST_POLYNOMIAL:
        return False
    if only_exact and problem.rows is not None:
        return False
    polynomial = binary_polynomial(model, run.check)
    if polynomial is None:
        return False
    columns = np.flatnonzero(width).tolist()
    buckets = Buckets(polynomial, elimination_order(polynomial, columns))
    if buckets.plan is None or (only_exact and not buckets.exact):
        return False
    buckets.fill(run.check)
    run.method = "elimination"
    # The bounds are lowered by twice the error, so a tie needs that much and the error again.
    least = min((abs(value) for mask, value in polynomial.monomials.items() if mask), default=0.0)
    run.pool.set_tie_tolerance(
        granularity(model), min(3 * polynomial.error, tolerances.TIE * least)
    )
    run.raise_bound(buckets.root)
    run.search("box", lambda view: TableBounder(view, buckets), (problem.lower, problem.upper))
    return True


def _by_intervals(run: Run, model: Formulas) -> None:
    problem = run.problem
    forms = [*(row.form for row in model.curved()), model.objective.scaled(model.sign)]
    code, free = model.code(forms), np.full(len(forms), math.inf)
    relaxed = quadratics(model, run.check)
    run.method = "intervals"
    run.pool.set_tie_tolerance(granularity(model))
    run.search(
        "box",
        lambda view: IntervalBounder(view, Tape(code, -free, free), problem.integer, relaxed),
        (problem.lower, problem.upper),
    )
