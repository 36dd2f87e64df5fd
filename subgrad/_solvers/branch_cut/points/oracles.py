"""A good point at which to put planes, where planes alone would close in on it slowly."""

from typing import Any

import numpy as np
from scipy import optimize

from subgrad._base.arrays import Floats
from subgrad._nlp.local import local_minimum
from subgrad._run.run import Run

#: The local solver is dense; beyond this many variables or rows it costs more than it saves.
_LARGEST = 300


def local_optimum(run: Run, x: Floats) -> Floats:
    """``x`` with its continuous variables improved. Nothing is promised of the result."""
    problem, model = run.problem, run.model
    free = ~problem.integer & (problem.lower < problem.upper)
    low, high = problem.lower[free], problem.upper[free]
    if not 0 < len(low) <= _LARGEST:
        return x

    def full(y: Floats) -> Floats:
        point = x.copy()
        point[free] = np.clip(np.nan_to_num(y), low, high)
        return point

    slope = np.abs(model.objective.tangent(x)[1][free]).max()
    scale = slope if 0 < slope < np.inf else 1.0

    def objective(y: Floats) -> tuple[float, Floats]:
        run.check()
        value, gradient = model.objective.tangent(full(y))
        return value / scale, gradient[free] / scale

    constraints: list[Any] = []
    if problem.rows is not None:
        A = problem.rows.A[:, np.flatnonzero(free)]
        used, rest = np.diff(A.indptr) > 0, problem.rows.A @ np.where(free, 0.0, x)
        # SciPy fails on a constraint that has no finite side.
        used &= np.isfinite(problem.rows.lower) | np.isfinite(problem.rows.upper)
        if used.sum() > _LARGEST:
            return x
        if used.any():
            sides = (problem.rows.lower - rest)[used], (problem.rows.upper - rest)[used]
            constraints.append(optimize.LinearConstraint(A[used].toarray(), *sides))
    box = low, high
    below = np.concatenate([[], *(rows.lower for rows in problem.nonlinear)])
    above = np.concatenate([[], *(rows.upper for rows in problem.nonlinear)])
    if (curves := model.constraints) is not None and np.isfinite([below, above]).any():

        def violation(y: Floats) -> tuple[float, Floats]:
            run.check()
            values, jacobian = curves.linearize(full(y))
            excess = values - np.clip(values, below, above)
            return float(excess @ excess) / 2, excess @ jacobian[:, free]

        # Where there is no feasible point, the plane at the least violation shows it best.
        least = local_minimum(violation, x[free], box, iterations=1000, tolerance=2e-9)
        if 1e-6 < violation(least)[0] < np.inf:
            # A little aside: a slope that is almost zero is too small for a simplex to pivot on.
            return full(least + 1e-3)
        constraints.append(
            optimize.NonlinearConstraint(
                lambda y: curves.values(full(y)),
                below,
                above,
                lambda y: curves.linearize(full(y))[1][:, free],
            )
        )
    steps = 60 + 2 * len(low)
    found = local_minimum(objective, x[free], box, constraints, iterations=steps, tolerance=1e-13)
    return full(found) if np.abs(found).max() < 1e9 * (1 + np.abs(x).max()) else x
