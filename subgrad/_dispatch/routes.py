"""Picks the solver for a problem."""

import numpy as np

from subgrad._dispatch import catalogues, formulas, tracing
from subgrad._run.proof import OVERFLOW
from subgrad._run.run import Run
from subgrad._solvers.assignment import solver as assignment
from subgrad._solvers.binary import solver as binary
from subgrad._solvers.blackbox import solver as blackbox
from subgrad._solvers.branch_cut import solver as branch_cut
from subgrad._solvers.cardinality import solver as cardinality
from subgrad._solvers.cut import solver as cut
from subgrad._solvers.lattice import reduced, refine
from subgrad._solvers.lattice import solver as lattice
from subgrad._solvers.paper import solver as paper
from subgrad._solvers.tree import solver as tree
from subgrad.model.objectives import Norm

#: Each route solves the problem and returns True, or declines it. The first that accepts wins.
#: They know only bounds and rows.
ROUTES = (
    cardinality.attempt,
    assignment.attempt,
    binary.seek_points,
    formulas.attempt,
    cut.attempt,
    binary.attempt,
    lattice.attempt,
    branch_cut.attempt,
    reduced.attempt,
)
#: The squares of numbers below this lose their digits to underflow.
_TINY = 1e-146


def dispatch(run: Run) -> None:
    """Solves ``run.problem`` by ``run.options.method``, or raises `Halt`."""
    if _plainly_empty(run):
        run.proof.raise_bound(np.inf)
    elif run.problem.n == 0:
        run.proof.raise_bound(run.proof.decide(np.empty(0)))
    elif not (blackbox.attempt(run) or _in_another_form(run) or paper.attempt(run)):
        if run.problem.logical:
            if not assignment.attempt(run):
                tree.solve(run)
        else:
            taken = next((attempt for attempt in ROUTES if attempt(run)), None)
            if taken is None:
                tree.solve(run)
            # The route for graphs declines a problem whose ties would be too wide.
            if taken is not cut.attempt:
                refine.around_best(run)
    if run.parent is None:
        tree.doubt_infeasibility(run)
    if _square_underflows(run):
        run.proof.withdraw()
        run.proof.unproven_reason = OVERFLOW


def _in_another_form(run: Run) -> bool:
    return formulas.presolve(run) or catalogues.attempt(run) or tracing.attempt(run)


def _square_underflows(run: Run) -> bool:
    """Whether the values of a 2-norm tie only because a lattice step has no square in a double."""
    objective = run.problem.objective
    if not (objective._squared and abs(run.pool.best) < _TINY**2 and isinstance(objective, Norm)):
        return False
    columns = np.abs(objective.A).max(axis=0, initial=0)
    return bool(((columns > 0) & (columns < _TINY)).any())


def _plainly_empty(run: Run) -> bool:
    problem = run.problem
    for block in (problem, problem.rows, *problem.nonlinear):
        # The difference is NaN where both sides are the same infinity.
        if block is not None and not np.minimum.reduce(block.upper - block.lower, initial=0) >= 0:
            return True
    ruled = problem.rows is not None or problem.logical
    return ruled and run.model.tightened(problem.lower, problem.upper) is None
