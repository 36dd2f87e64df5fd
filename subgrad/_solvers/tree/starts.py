"""A first point and a first bound, for a limit that comes before the root is solved."""

import numpy as np
from scipy.linalg import lapack

from subgrad._base.arrays import Floats
from subgrad._run.run import Run
from subgrad.model.objectives import MaxAffine, Norm

#: Below this many variables the root takes no time to speak of.
_LARGE = 60
_SWEEPS = 12
#: Multiplications between two looks at the limits.
_PRODUCTS = 2**30


def offer_start(run: Run, box: tuple[Floats, Floats]) -> None:
    problem, objective = run.problem, run.problem.objective
    if isinstance(objective, Norm) and problem.sign > 0:
        run.raise_bound(0.0)
    if problem.x0 is None and problem.n < _LARGE:
        return
    start = np.clip(problem.start(), *box)
    run.offer(run.model.rounded(start, *box))
    if problem.n < _LARGE or problem.sign < 0:
        return
    if isinstance(objective, MaxAffine):
        low = np.where(objective.A > 0, box[0], np.where(objective.A < 0, box[1], 0)) * objective.A
        least = low.sum(axis=1) + objective.b
        run.raise_bound((least - 1e-9 * (np.abs(low).sum(axis=1) + np.abs(objective.b))).max())
    elif isinstance(objective, Norm) and objective.ord != 2 and objective.A.size:
        x = run.model.rounded(np.clip(_least_squares(run, objective, start), *box), *box)
        if run.offer(x) and problem.rows is None:
            _descend(run, objective, x, box)


def _least_squares(run: Run, norm: Norm, start: Floats) -> Floats:
    A, n = norm.A, len(start)
    gram, rows = np.zeros((n, n)), max(_PRODUCTS // n**2, 64)
    for first in range(0, len(A), rows):
        run.check()
        gram += A[first : first + rows].T @ A[first : first + rows]
    gram[np.diag_indices(n)] *= 1 + 1e-6
    *_, step, failed = lapack.dposv(gram, A.T @ (norm.b - A @ start))
    return start if failed or not np.isfinite(step).all() else start + step


def _descend(run: Run, norm: Norm, x: Floats, box: tuple[Floats, Floats]) -> None:
    """Unit steps that lower a smooth stand-in for the norm, then the norm itself."""
    columns = np.ascontiguousarray(norm.A.T)
    residual = norm.b - norm.A @ x
    unit = np.abs(residual).max() or 1.0
    columns, residual = columns / unit, residual / unit

    def size(r: Floats, power: float) -> float:
        if power == 1:
            return float(np.abs(r).sum())
        r = r * r
        return float(r.sum() if power == 2 else r @ r if power == 4 else (r * r) @ (r * r))

    for power in (2, 1) if norm.ord < 2 else (2, 4, 8):
        least = size(residual, power)
        for _ in range(_SWEEPS):
            before = least
            for j in np.flatnonzero(run.problem.integer):
                for step in (1, -1):
                    if box[0][j] <= x[j] + step <= box[1][j]:
                        trial = residual - step * columns[j]
                        if (value := size(trial, power)) < least:
                            x[j], residual, least = x[j] + step, trial, value
                            break
            run.offer(x)
            run.check()
            if least == before:
                break
