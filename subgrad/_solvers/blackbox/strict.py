"""``method="blackbox"``: a direct search that proves only by visiting every point."""

import math

from subgrad._heuristics.direct.search import DirectSearch
from subgrad._run.proof import OVERFLOW
from subgrad._run.run import Run

VISITED = "optimal: every point was visited"
#: Without a limit a search ends after this many points, and more for each variable.
_POINTS, _FOR_EACH = 10000, 500


def usual_points(run: Run) -> int:
    return _POINTS + _FOR_EACH * run.problem.n


def is_limited(run: Run) -> bool:
    """Whether the user has said how long this search may be. A subproblem has no such claim."""
    while run.parent is not None and run.form is not None:
        run = run.parent
    return run.parent is None and min(run.options.time_limit, run.options.maxfev) < math.inf


def use_up(run: Run, search: DirectSearch) -> bool:
    """Searches until a limit. Calls that nothing can be found for are not waited for."""
    timed = run.options.time_limit < math.inf
    return search.go(math.inf, patience=math.inf if timed else usual_points(run))


def solve(run: Run) -> None:
    problem, proof = run.problem, run.proof
    if proof.assumptions:
        proof.withdraw()
    proof.set_ties()
    run.progress.method = "blackbox"
    if (box := run.model.tightened(problem.lower, problem.upper)) is None:
        proof.raise_bound(math.inf)
        return
    proof.unproven_reason = "nothing is assumed of a black box, and not every point was visited"
    search = DirectSearch(run, box, strict=True)
    if use_up(run, search) if is_limited(run) else search.go(usual_points(run)):
        if run.once(lambda: search.visits.overflow):
            proof.unproven_reason = OVERFLOW
        else:
            proof.argument = VISITED
            proof.raise_bound(math.inf)
