"""The fallback when no bound is known: enumeration of a small lattice, or else local search."""

from collections.abc import Callable

import numpy as np

from subgrad._base.errors import Halt
from subgrad._heuristics.direct.search import DirectSearch, makes_calls
from subgrad._heuristics.local_search import iterated_search
from subgrad._run.run import Box, Run
from subgrad._solvers.blackbox import strict
from subgrad._solvers.blackbox.exhaustive import ExhaustiveBounder
from subgrad._solvers.blackbox.strict import VISITED

#: The most lattice points that are all visited: for a Python function, and for a compiled one.
PYTHON_POINTS, COMPILED_POINTS = 2**20, 2**24
#: The most points that are visited to confirm a proof that rests on assumptions.
_CONFIRMED = 2**12
#: The points of a short search, for each variable; and the seconds of a search without a limit.
_OPENING, _SECONDS = 100, 30


def attempt(run: Run) -> bool:
    """Solves by method="blackbox", if the options ask for it."""
    if run.options.method != "blackbox":
        return False
    with run.despite_refusals():
        strict.solve(run)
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
    points = np.prod(box[1] - box[0] + 1) if problem.pure else np.inf
    run.progress.method, proof.argument = "exhaustive", VISITED
    if points <= most and points <= (left := run.once(lambda: _calls_left(run))):
        if problem.python and points > _CONFIRMED and run.options.time_limit < np.inf:
            # Time may run out, and the first points in order are seldom good ones.
            calls = min(_OPENING * problem.n, left - points)
            run.once(lambda: iterated_search(run, box, calls=calls))
        run.search("every point", ExhaustiveBounder, box, lasting=True)
        return
    run.progress.method, proof.unproven_reason = "local search", reason
    try:
        visited = _search(run, box, find_starts, most // 16)
    except Halt:
        if problem.obstacle is None:  # Whoever found an obstacle names it.
            run.progress.note(f"more time may bring no proof: {reason}")
        raise
    if visited:
        run.progress.method = "exhaustive"
        proof.raise_bound(np.inf)


def _calls_left(run: Run) -> float:
    return run.options.maxfev - run.limits.evaluations()[0] if makes_calls(run) else np.inf


def _search(run: Run, box: Box, find_starts: Callable[[Run, Box], None], nodes: int) -> bool:
    """Searches locally; True if the rows turn out to leave few points, and all were visited."""
    problem, search = run.problem, DirectSearch(run, box)

    def few() -> bool:
        ruled = problem.rows is not None or problem.logical
        if not (ruled and problem.pure and np.isfinite(box[1] - box[0]).all()):
            return False
        if search.portfolio.size > _calls_left(run):
            return False
        return run.scout(ExhaustiveBounder(run.model), box, nodes) >= run.pool.cutoff

    def decided() -> bool:
        """Whether no point of a finished search needs a second look."""
        blurred = problem.objective._blurred or any(rows.blurred for rows in problem.nonlinear)
        return problem.pure and not (blurred or search.visits.undefined)

    # The other starts take many calls, so they come when a good point is known.
    complete = search.go(_OPENING * problem.n, _SECONDS)
    if not complete:
        run.once(lambda: find_starts(run, box))
        complete = search.go(strict.usual_points(run), _SECONDS)
    if run.once(lambda: (complete and decided()) or few()):
        return True
    limited = run.once(lambda: strict.is_limited(run))
    return limited and not complete and strict.use_up(run, search) and run.once(decided)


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
            run.progress.method, proof.argument = "exhaustive", VISITED
