"""Tells whether two ranks, or a checkpoint and a solve, have the same problem."""

import hashlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad.model.compiled import Model
from subgrad.model.function import Function
from subgrad.model.problem import Problem

if TYPE_CHECKING:
    from subgrad._run.run import Run


def digest(items: Iterable[Any]) -> str:
    """A hash of strings, numbers and arrays, which does not depend on their types or layout."""
    total = hashlib.sha256()
    for item in items:
        if item is None or isinstance(item, str):
            total.update(repr(item).encode())
        else:
            array = np.ascontiguousarray(np.asarray(item, dtype=float) + 0.0, dtype="<f8")
            total.update(repr(array.shape).encode())
            total.update(array.tobytes())
    return total.hexdigest()


def problem_digest(problem: Problem) -> str:
    """All that can be known of a problem without calling the user's code."""
    objective, rows = problem.objective, problem.rows
    items = [type(objective).__name__, problem.sense, *objective._arrays()]
    items += [problem.lower, problem.upper, problem.integer]
    if rows is not None:
        A = rows.A.sorted_indices()
        items += [A.indptr, A.indices, A.data, rows.lower, rows.upper]
    for block in problem.nonlinear:
        items += block.arrays()
    return digest(items)


def state(run: "Run") -> list[Any]:
    """The arrays that give a run's nodes their meaning, for `digest`."""
    return [item for pair in sorted(run.state.items()) for item in pair]


def opaque(problem: Problem) -> bool:
    """Whether the digest leaves out a function."""
    return problem.python or isinstance(problem.objective, Function)


def samples(run: "Run") -> Floats:
    """Numbers that tell the user's functions from others. A row is one of them, and its scale.

    They are taken at two lattice points that differ in every variable. Among ranks, which would
    all wait for a second call, one value with its gradient will do.
    """
    problem = run.problem
    if not (opaque(problem) and problem.n and (problem.lower <= problem.upper).all()):
        return np.empty((0, 2))
    # The points do not depend on x0, which a resumed solve may change.
    centre = np.clip(0.0, problem.lower, problem.upper)
    low, high = np.maximum(centre - 2, problem.lower), np.minimum(centre + 3, problem.upper)
    side = np.arange(1, problem.n + 1) ** 2 * 0.6180339887 % 1 < 0.5
    points = np.where(side, low, high), np.where(side, high, low)
    # No limit watches this model: a checkpoint is examined even when no time is left.
    model = Model(problem)
    objective = model.objective
    numbers: list[float] = []
    sloped = isinstance(problem.objective, Function) and not objective.noise
    for x in points:
        value, slope = objective.tangent(x) if sloped else (objective.value(x), x[:0])
        numbers += [value, *slope] if np.isfinite(value) else [value]
        if len(numbers) > 1 and run.options.checkpoint is None:
            break
    groups = [np.array(numbers)]
    if model.constraints is not None:
        groups += list(np.transpose([model.constraints.values(x) for x in points]))
    run.nfev, run.njev = run.nfev + objective.nfev, run.njev + objective.njev
    return np.vstack(
        [np.column_stack([group, np.full(len(group), _size(group))]) for group in groups]
    )


def alike(first: Floats, second: Floats) -> bool:
    """Whether two tables of samples agree, up to the rounding of another machine."""
    if first.shape != second.shape:
        return False
    near = tolerances.SAME_FUNCTION * np.minimum(first[:, 1], second[:, 1])
    return bool(np.isclose(first[:, 0], second[:, 0], rtol=0, atol=near, equal_nan=True).all())


def _size(numbers: Floats) -> float:
    return float(np.abs(numbers[np.isfinite(numbers)]).max(initial=0))
