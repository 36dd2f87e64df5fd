"""Sets the tree's tie tolerance and the step between objective values, from the data."""

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Run
from subgrad.model.objectives import MaxAffine, Norm, Quadratic


def set_for_planes(run: Run) -> None:
    objective = run.problem.objective
    assert isinstance(objective, Norm | MaxAffine)
    b, scale = objective.b, scale_of_planes(objective.A * _steps(run))
    scale = _capped(run, scale, np.abs(b).max(initial=0))
    if isinstance(objective, MaxAffine) and len(b) == 1:
        b = np.zeros(1)
    _set_ties(run, np.append(objective.A, b), scale, 0.1 * scale)


def scale_of_planes(slopes: Floats) -> float:
    """The least change of a plane over one step, or of all planes over a step in one variable."""
    A = np.abs(slopes)
    return _least(np.append(A.max(axis=0, initial=0), A.max(axis=1, initial=0)))


def set_for_quadratic(run: Run, Q: Floats, bend: Floats) -> None:
    objective = run.problem.objective
    assert isinstance(objective, Norm | Quadratic)
    largest = np.abs(Q).max(axis=0)
    if isinstance(objective, Norm):
        linear, whole = objective.A.T @ objective.b * -2, np.append(objective.A, 2 * objective.b)
        Q = 2 * objective.A.T @ objective.A if (whole % 1 == 0).all() else np.full((1, 1), np.nan)
    else:
        linear, Q = objective.c, objective.Q
    scale = _scale_of_quadratic(run, largest, linear)
    # x'Qx/2 + c'x is the sum of Q_ij x_i x_j (i < j), Q_ii x_i (x_i - 1)/2 and (Q_ii/2 + c_i) x_i.
    numbers = np.append(Q, Q.diagonal() / 2 + linear)
    _set_ties(run, numbers, scale, bend.min() if (bend > 0).all() else 0.01 * scale)


def mixed_slack(run: Run, largest: Floats, linear: Floats) -> float:
    """The tie of a mixed quadratic, from the largest entry in each row of its Hessian."""
    return tolerances.MIXED_FLOOR * _scale_of_quadratic(run, largest, linear)


def _scale_of_quadratic(run: Run, largest: Floats, linear: Floats) -> float:
    steps, curved = _steps(run), largest > 0
    scale = _least(np.where(curved, largest * steps, np.abs(linear)) * steps)
    return _capped(run, scale, (linear[curved] ** 2 / largest[curved]).max(initial=0))


def _steps(run: Run) -> Floats:
    """A unit step, or the range of a continuous variable if that is shorter."""
    problem = run.problem
    width = problem.upper - problem.lower
    return np.where(problem.integer | (width == 0), 1.0, np.minimum(width, 1.0))


def _capped(run: Run, scale: float, gain: float) -> float:
    """Without integers a unit step may dwarf the ``gain`` that there is to be had."""
    return scale if run.problem.integer.any() else min(scale, max(float(gain), 1.0))


def _least(sizes: Floats) -> float:
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(sizes.min()) if len(sizes) else 1.0


def _set_ties(run: Run, numbers: Floats, scale: float, finest: float) -> None:
    """``numbers``, times whole numbers, add up to every difference of two values."""
    if not run.model.pure:
        run.proof.set_ties(0, tolerances.MIXED_FLOOR * scale)
        return
    step = 0.0
    numbers = numbers * 1024
    if (numbers == np.rint(numbers)).all() and np.abs(numbers).max(initial=0) < 2**52:
        step = float(np.gcd.reduce(numbers.astype(np.int64))) / 1024 or 1.0
    run.proof.set_ties(step, tolerances.TIE * finest)
