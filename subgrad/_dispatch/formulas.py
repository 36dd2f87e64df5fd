"""Presolves a model that is given by formulas, and picks a solver by what that shows."""

import dataclasses

import numpy as np

from subgrad._base.errors import Halt
from subgrad._expr.formulas import Formulas
from subgrad._presolve.analysis import analysed
from subgrad._presolve.extension import Extension
from subgrad._presolve.presolved import Presolved
from subgrad._presolve.products import NotLinearisable, Products
from subgrad._presolve.rewrite import rewritten
from subgrad._presolve.split import Split
from subgrad._run.run import Run
from subgrad._solvers.binary import polynomials
from subgrad._solvers.branch_cut import solver as branch_cut
from subgrad._solvers.spatial import solver as spatial
from subgrad._solvers.tree import solver as tree
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem
from subgrad.model.reformulation import Reformulation

#: A polynomial model goes to a linear master if it has more than a few variables, and no more
#: than this many products for each. Elsewhere the search by intervals is faster.
_FEW, _PRODUCTS = 12, 4
#: Below this many variables, another solver tries where the master ends without a proof.
_SECOND_TRY = 100


def presolve(run: Run) -> bool:
    """Solves a stated model through its presolved form. False for any other problem."""
    stated = run.problem.formulas
    if stated is None or run.parent is not None:
        return False
    if run.problem.x0 is not None:
        run.proof.offer(run.problem.start())
    form = run.once(lambda: Presolved(stated, run.check))
    # Where presolve leaves only integers, the default is an exact proof.
    run.proof.set_ties(gap=run.default_gap(form.problem))
    return run.reformulate(form, run.dispatch, run.pool.gap)


def attempt(run: Run) -> bool:
    problem = run.problem
    if problem.formulas is None or problem.formulas.graph.traced:
        return False
    model = problem.formulas.copy(run.check)
    if problem.x0 is not None:
        run.proof.offer(problem.start())
    if problem.objective._trusted or any(rows.convex is None for rows in problem.nonlinear):
        return False
    quadratic = isinstance(problem.objective, Quadratic) and not problem.nonlinear
    if problem.obstacle is None:
        return not (quadratic and problem.pure) and _extended(run, run.once(lambda: Split(model)))
    if quadratic and not problem.pure and _at_vertices(run, model):
        return True
    finite = problem.pure and problem.bounded
    if not (finite and problem.n <= _FEW) and _in_convex_form(run, model):
        return True
    if finite:
        if not problem.nonlinear and polynomials.attempt(run, model, only_exact=quadratic):
            return True
        if not (quadratic or (problem.n > _FEW and _by_products(run, model))):
            spatial.solve(run, model)
        return not quadratic
    if quadratic and problem.pure:
        return False
    kind = "an unbounded integer" if problem.pure else "a continuous"
    reason = f"{problem.obstacle}, and the model has {kind} variable"
    try:
        tree.solve(run)
    except Halt:
        run.progress.note(f"more time may bring no proof: {reason}")
        raise
    run.proof.unproven_reason = reason
    return True


def _by_products(run: Run, model: Formulas) -> bool:
    try:
        return _extended(run, Products(model, _PRODUCTS * run.problem.n))
    except NotLinearisable:
        return False


def _extended(run: Run, form: Extension) -> bool:
    """Hands a model with a variable for each term to branch and cut, if that takes it."""
    run.check()
    if run.problem.x0 is not None:
        form.problem.x0 = form.presolve(run.problem.start())
    taken = run.reformulate(form, branch_cut.attempt, run.pool.gap / 2)
    return taken and (run.proof.proved or run.proof.unbounded or run.problem.n >= _SECOND_TRY)


def _in_convex_form(run: Run, model: Formulas) -> bool:
    def convex() -> Problem | None:
        better = rewritten(model) if run.problem.nonlinear else None
        return None if better is None else analysed(better)

    problem = run.once(convex)
    if problem is None or problem.obstacle is not None:
        return False
    return run.reformulate(Reformulation("convex", problem), run.dispatch, run.pool.gap / 2)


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
    whole = dataclasses.replace(model, integer=np.ones_like(model.integer))
    form = Reformulation("vertices", run.once(lambda: analysed(whole)))
    form.problem.objective, form.restricts = problem.objective, True
    return run.reformulate(form, run.dispatch, run.default_gap(form.problem))
