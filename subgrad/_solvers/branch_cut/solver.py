"""The route for large sparse convex models: outer approximation."""

import math
from functools import partial

import numpy as np

from subgrad._run import scale
from subgrad._run.run import Run
from subgrad._solvers.branch_cut.branching import Branching
from subgrad._solvers.branch_cut.masters import Masters
from subgrad._solvers.branch_cut.relaxation import LinearRelaxation, Rescale
from subgrad.model.problem import Problem

#: The work after which the certified tree gives way to the masters of HiGHS.
TREE_WORK = 4e8
#: The dense tree is faster below this many variables, or above this density of the rows.
_LARGE, _SPARSE = 100, 0.2


def attempt(run: Run) -> bool:
    problem = run.problem
    if not ((run.form and run.form.extends) or _large_and_sparse(problem)):
        return False
    if run.options.method == "tree" or not _established_convex(problem):
        return False
    solve(run)
    return True


def solve(run: Run) -> None:
    """Solves a convex problem, again from its root whenever the incumbent's scale asks for that."""
    run.progress.method = "outer"
    if (run.options.threads or 1) > 1:
        run.progress.note("outer approximation uses one thread in each process")
    near = None
    while True:
        relaxation = LinearRelaxation(run, near)
        run.proof.set_ties(_step(relaxation))
        try:
            _search(run, relaxation)
            # Ranks have followed different incumbents, so each checks its own tolerance.
            run.executor.map(partial(_follow, relaxation), range(run.executor.size))
        except Rescale as rescale:
            [near] = rescale.args
            # The bound that allows for the old tolerance holds, unless it came from HiGHS.
            kept = not (run.proof.assumptions or run.problem.pure)
            bound = run.proof.unlisted_bound if kept else -math.inf
            run.proof.withdraw()
            run.proof.set_ties()
            run.proof.raise_bound(bound)
        else:
            scale.accept_floor(run, run.original)
            return


def _follow(relaxation: LinearRelaxation, *_: int) -> None:
    relaxation.follow_incumbent()


def _search(run: Run, relaxation: LinearRelaxation) -> None:
    tree = Branching(relaxation)
    if run.once(relaxation.has_ray):
        _any_point(run, tree)
        return
    relaxation.follow_incumbent()
    # The masters of HiGHS cannot be shared or saved, and prove one point only.
    alone = run.executor.size == 1 and run.options.checkpoint is None and run.pool.k == 1
    # HiGHS helps less when nonlinear terms outnumber integers, so the tree then gets more work.
    budget = TREE_WORK * (1 + relaxation.terms / max(len(relaxation.integers), 1)) ** 2
    if not tree.search(budget if alone else math.inf) and not Masters(relaxation).solve():
        tree.search()


def _any_point(run: Run, tree: Branching) -> None:
    """With a ray of descent, the problem is unbounded if it has a point at all."""
    tree.relaxation.forget_objective()
    if not run.pool.count:
        tree.search()
    run.proof.unbounded = run.pool.count > 0


def _step(relaxation: LinearRelaxation) -> float:
    """A number of which all differences of the objective are multiples, or 0."""
    cost = relaxation.program.cost * relaxation.worth
    whole = cost[relaxation.integers]
    if np.count_nonzero(whole) < np.count_nonzero(cost) or (whole % 1).any():
        return 0.0
    return float(math.gcd(*map(int, whole)))


def _large_and_sparse(problem: Problem) -> bool:
    if problem.n < _LARGE or problem.rows is None:
        return False
    count = problem.rows.A.shape[0]
    return count >= problem.n / 10 and problem.rows.A.nnz <= _SPARSE * count * problem.n


def _established_convex(problem: Problem) -> bool:
    """Convexity on the user's word is left to the tree, which keeps testing it."""
    for rows in problem.nonlinear:
        if rows.convex is None or rows.concave is None:
            return False
        if not ((rows.convex | np.isinf(rows.upper)) & (rows.concave | np.isinf(rows.lower))).all():
            return False
    return not problem.objective._trusted and problem.objective._convex(problem.sign)
