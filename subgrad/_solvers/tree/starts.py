"""Start heuristics, for a limit that comes before the root is solved or when no bound exists."""

import numpy as np
from scipy.linalg import lapack

from subgrad._base.arrays import Floats
from subgrad._heuristics.local_search import Score, sweep, unit_moves
from subgrad._heuristics.rounding import rounded
from subgrad._linalg.gram import gram_matrix
from subgrad._run.run import Box, Run
from subgrad._search.pool import Pool
from subgrad._solvers.tree import smooth
from subgrad._solvers.tree.convexity import Convexity
from subgrad.model.objectives import MaxAffine, Norm

#: Below this many variables the root is solved so fast that no start heuristic is needed.
_LARGE = 60
_SWEEPS, _STARTS = 12, 6


def offer_start(run: Run, box: Box) -> None:
    problem, objective = run.problem, run.problem.objective
    if isinstance(objective, Norm) and problem.sign > 0:
        run.proof.raise_bound(0.0)
    if problem.x0 is None and problem.n < _LARGE:
        return
    start = np.clip(problem.start(), *box)
    run.proof.offer(rounded(run.model, start, *box))
    if problem.n < _LARGE or problem.sign < 0:
        return
    if isinstance(objective, MaxAffine):
        low = np.where(objective.A > 0, box[0], np.where(objective.A < 0, box[1], 0)) * objective.A
        least = low.sum(axis=1) + objective.b
        run.proof.raise_bound(
            (least - 1e-9 * (np.abs(low).sum(axis=1) + np.abs(objective.b))).max()
        )
    elif isinstance(objective, Norm) and objective.ord != 2 and objective.A.size:
        x = rounded(run.model, np.clip(_least_squares(run, objective, start), *box), *box)
        if run.proof.offer(x) <= run.pool.best < np.inf and problem.rows is None:
            _descend(run, objective, x, box)


def _least_squares(run: Run, norm: Norm, start: Floats) -> Floats:
    run.check()
    A, gram = norm.A, gram_matrix(norm.A, run.check)
    gram[np.diag_indices(len(start))] *= 1 + 1e-6
    *_, step, failed = lapack.dposv(gram, A.T @ (norm.b - A @ start))
    return start if failed or not np.isfinite(step).all() else start + step


def _descend(run: Run, norm: Norm, x: Floats, box: Box) -> None:
    """Coordinate descent on the 2-norm, then on the 1-norm or on the 4- and 8-norms."""
    unit = np.abs(norm.b - norm.A @ x).max() or 1.0
    columns, residual = np.ascontiguousarray(norm.A.T) / unit, (norm.b - norm.A @ x) / unit
    base, least = x, np.inf

    def score(trial: Floats) -> Score:
        # A trial differs from the best point so far in one variable at most.
        nonlocal base, residual, least
        j = (trial != base).argmax()
        r = residual - (trial[j] - base[j]) * columns[j]
        size = np.abs(r) if power == 1 else r * r if power < 8 else (r * r) ** 2
        if (value := float(size.sum() if power <= 2 else size @ size)) < least:
            base, residual, least = trial, r, value
        return 0.0, value

    for power in (2, 1) if norm.ord < 2 else (2, 4, 8):  # noqa: B007
        least = np.inf
        for _ in range(_SWEEPS):
            before = score(x)
            x, after = sweep(score, x, before, unit_moves(np.flatnonzero(run.problem.integer)), box)
            run.proof.offer(x)
            run.check()
            if after == before:
                break


def multistart(run: Run, box: Box) -> None:
    """Offers what short searches find from several starts, each as if all were convex."""
    problem, curves = run.problem, run.model.curves
    if problem.n + run.model.rows + curves > smooth.LARGEST:
        return
    rng = np.random.default_rng(run.options.seed)
    start = np.clip(problem.start(), *box)
    belief = Convexity(np.zeros(curves), np.ones(curves, bool), np.zeros(curves, bool), start[:0])
    make = smooth.Newton(run, belief, box, np.zeros(problem.n))
    low, high = np.maximum(box[0], start - 10), np.minimum(box[1], start + 10)
    for turn in range(_STARTS):
        pool = Pool(problem.integer, gap=1e-6)
        bounder = make(run.model, rng.uniform(low, high) if turn else start, fallback=False)
        try:
            run.scout(bounder, box, 20 + 2 * problem.n, pool)
        finally:
            for row in pool.table():
                run.pool.add(row[1:], row[0])
        run.poll()
