"""The fallback when no bound is known: enumeration of a small lattice, or else local search."""

from collections.abc import Callable

import numpy as np

from subgrad._heuristics.local_search import iterated_search
from subgrad._run.run import Box, Run
from subgrad._solvers.blackbox.exhaustive import ExhaustiveBounder

#: The most lattice points that are all visited: for a Python function, and for a compiled one.
PYTHON_POINTS, COMPILED_POINTS = 2**20, 2**24
#: The most points that are visited to confirm a proof that rests on assumptions.
_CONFIRMED = 2**12
_VISITED = "optimal: every point was visited"


def attempt(run: Run) -> bool:
    """Solves by method="blackbox", if the options ask for it."""
    if run.options.method != "blackbox":
        return False
    solve(run, "nothing is assumed of a black box", lambda *_: None)
    return True


def solve(run: Run, reason: str, find_starts: Callable[[Run, Box], None]) -> None:
    """Withdraws all bounds and solves without assumptions; ``reason`` is why there is no proof."""
    problem, proof = run.problem, run.proof
    if proof.assumptions:
        proof.withdraw()
    proof.set_ties()
    box = run.model.tightened(problem.lower, problem.upper)
    if box is None:
        proof.raise_bound(np.inf)
        return
    most = PYTHON_POINTS if problem.python else COMPILED_POINTS
    run.progress.method, proof.argument = "exhaustive", _VISITED
    if problem.pure and np.log2(box[1] - box[0] + 1).sum() <= np.log2(most):
        run.search("every point", ExhaustiveBounder, box)
        return
    run.progress.method, proof.unproven_reason = "local search", reason

    def exhausted() -> bool:
        """Searches locally; True if the rows turn out to leave few points, and all were visited."""
        find_starts(run, box)
        iterated_search(run, box)
        if problem.pure and problem.rows is not None and np.isfinite(box[1] - box[0]).all():
            return run.scout(ExhaustiveBounder(run.model), box, most // 16) >= run.pool.cutoff
        return False

    if run.once(exhausted):
        run.progress.method = "exhaustive"
        proof.raise_bound(np.inf)


def confirm(run: Run) -> None:
    """Checks a proof that rests on assumptions by enumeration, if that costs little more."""
    problem, proof = run.problem, run.proof
    if not (proof.assumptions and problem.pure and proof.proved):
        return
    points = np.prod(problem.upper - problem.lower + 1)
    if points > _CONFIRMED:
        return

    def visit() -> bool:
        models = run.limits.models
        calls = sum(model.constraints.nfev for model in models if model.constraints is not None)
        if points > 2 * (calls + run.limits.evaluations()[0]):
            return False
        box = problem.lower, problem.upper
        return run.scout(ExhaustiveBounder(run.model), box, np.inf) >= run.pool.cutoff

    cutoff, visited = run.pool.cutoff, False
    known = np.count_nonzero(run.pool.table()[:, 0] < cutoff)
    try:
        visited = run.once(visit)
    finally:
        if refuted := np.count_nonzero(run.pool.table()[:, 0] < cutoff) > known:
            proof.withdraw()
    if visited:
        proof.drop_assumptions()
        proof.raise_bound(np.inf)
        if refuted:
            run.progress.method, proof.argument = "exhaustive", _VISITED
