"""What is left where no bound is known: every point of a small lattice, or a local search."""

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._heuristics.local_search import descend
from subgrad._run.run import Run
from subgrad._search.pool import Pool
from subgrad._solvers.blackbox.exhaustive import ExhaustiveBounder
from subgrad._solvers.tree import smooth
from subgrad._solvers.tree.convexity import DIFFERENCES, Convexity

#: The most lattice points that are all visited: for a Python function, and for a compiled one.
PYTHON_POINTS, COMPILED_POINTS = 2**20, 2**24
#: The most that are visited although there is a proof.
_CONFIRMED = 2**12
_STARTS = 6
_VISITED = "optimal: every point was visited"


def solve(run: Run, reason: str) -> None:
    """Forgets all bounds and solves without assumptions; ``reason`` is why there is no proof."""
    problem = run.problem
    run.retract()
    if DIFFERENCES in run.notes:
        run.notes.remove(DIFFERENCES)
    box = run.model.tightened(problem.lower, problem.upper)
    if box is None:
        run.raise_bound(np.inf)
        return
    most = PYTHON_POINTS if problem.python else COMPILED_POINTS
    run.method, run.proof = "exhaustive", _VISITED
    if problem.pure and np.log2(box[1] - box[0] + 1).sum() <= np.log2(most):
        run.search("every point", ExhaustiveBounder, box)
        return
    run.method, run.doubt = "local search", reason
    if run.executor.once(run, lambda: _exhausted(run, box, most // 16)):
        run.method = "exhaustive"
        run.raise_bound(np.inf)


def confirm(run: Run) -> None:
    """Visits every point after a proof on trust, if that costs little more than the proof did."""
    problem = run.problem
    trusted = problem.objective._trusted or any(rows.convex is None for rows in problem.nonlinear)
    if not (trusted and problem.pure and run.proved):
        return
    points = np.prod(problem.upper - problem.lower + 1)
    if points > _CONFIRMED:
        return

    def visit() -> None:
        oracles = (one for model in run.models for one in (model.objective, model.constraints))
        if points <= 2 * sum(oracle.nfev for oracle in oracles if oracle is not None):
            run.scout(ExhaustiveBounder(run.model), (problem.lower, problem.upper), np.inf)

    cutoff = run.pool.cutoff
    known = np.count_nonzero(run.pool.table()[:, 0] < cutoff)
    try:
        run.executor.once(run, visit)
    finally:
        if refuted := np.count_nonzero(run.pool.table()[:, 0] < cutoff) > known:
            run.retract()
    if refuted:
        run.method, run.proof = "exhaustive", _VISITED
        run.raise_bound(np.inf)


def _exhausted(run: Run, box: tuple[Floats, Floats], nodes: int) -> bool:
    """Searches locally; True if the rows turn out to leave few points, and all were visited."""
    problem = run.problem
    restart(run, box)
    descend(run, box, np.random.default_rng(run.options.seed))
    if problem.pure and problem.rows is not None and np.isfinite(box[1] - box[0]).all():
        return run.scout(ExhaustiveBounder(run.model), box, nodes) == np.inf
    return False


def restart(run: Run, box: tuple[Floats, Floats]) -> None:
    """Offers what short searches find from several starts, each as if all were convex."""
    problem = run.problem
    rng = np.random.default_rng(run.options.seed)
    start = np.clip(problem.start(), *box)
    if problem.n + run.model.rows + run.model.curves <= smooth.LARGEST:
        curves = run.model.curves
        belief = Convexity(
            np.zeros(curves), np.ones(curves, bool), np.zeros(curves, bool), start[:0]
        )
        make = smooth.Newton(run, belief, box, np.zeros(problem.n))
        low, high = np.maximum(box[0], start - 10), np.minimum(box[1], start + 10)
        for turn in range(_STARTS):
            pool = Pool(problem.integer, gap=1e-6)
            bounder = make(run.model, rng.uniform(low, high) if turn else start, reserve=False)
            try:
                run.scout(bounder, box, 20 + 2 * problem.n, pool)
            finally:
                for row in pool.table():
                    run.pool.add(row[1:], row[0])
            run.progress()
