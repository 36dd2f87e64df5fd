"""Presolves a model that is given by formulas, and picks a solver by what that shows."""

import dataclasses

import numpy as np

from subgrad._expr.formulas import Formulas
from subgrad._presolve.analysis import analysed
from subgrad._presolve.presolved import Presolved
from subgrad._run.run import Run
from subgrad._solvers.binary import polynomials
from subgrad._solvers.branch_cut import solver as branch_cut
from subgrad._solvers.spatial import solver as spatial
from subgrad._solvers.tree import solver as tree
from subgrad.model.objectives import Quadratic
from subgrad.model.reformulation import Reformulation

#: Up to this many bounded integers, the search by intervals is faster than branch and cut.
_FEW = 12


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
        if (quadratic and problem.pure) or run.options.method == "tree":
            return False
        if not branch_cut.attempt(run):
            _by_dense_tree(run)
        return True
    if quadratic and not problem.pure and _at_vertices(run, model):
        return True
    finite = problem.pure and problem.bounded
    if finite:
        if not problem.nonlinear and polynomials.attempt(run, model, only_exact=quadratic):
            return True
        if quadratic:
            return False
        if problem.n <= _FEW:
            spatial.solve(run, model)
            return True
    if quadratic and problem.pure:
        return False
    branch_cut.solve(run)
    return True


def _by_dense_tree(run: Run) -> None:
    """Where Newton's method leaves a gap, as at the apex of a cone, planes may close it."""
    tree.solve(run, lambda *_: None)
    if not (run.proof.proved or run.proof.unbounded):
        run.proof.withdraw()
        branch_cut.solve(run)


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
