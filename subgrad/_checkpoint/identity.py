"""Tells whether two ranks, or a checkpoint and a solve, have the same problem."""

import hashlib
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._expr.formulas import Formulas, sides
from subgrad._expr.graph import dense_parts
from subgrad._expr.operators import Op
from subgrad._run.run import Run
from subgrad.model.compiled import Model
from subgrad.model.constraints import LinearRows
from subgrad.model.function import Function
from subgrad.model.problem import Problem

_BLOCK = 2**18
_COMMUTATIVE = ("SUM", "TIMES", "MAXIMUM")


def digest(items: Iterable[Any]) -> str:
    """A hash of strings, numbers and arrays, which does not depend on their types or layout."""
    total = hashlib.sha256()
    for item in items:
        if item is None or isinstance(item, str):
            total.update(repr(item).encode())
        else:
            array = np.atleast_1d(np.asarray(item, dtype=float))
            total.update(repr(array.shape).encode())
            # A few rows at a time, so that large data are not copied whole.
            rows = max(_BLOCK * len(array) // max(array.size, 1), 1)
            for first in range(0, len(array), rows):
                total.update((array[first : first + rows] + 0.0).astype("<f8").tobytes())
    return total.hexdigest()


def rows_digest(rows: LinearRows) -> str:
    return digest(_arrays(rows))


def _arrays(rows: LinearRows) -> list[Any]:
    A = rows.A.sorted_indices()
    return [A.indptr, A.indices, A.data, rows.lower, rows.upper]


def problem_digest(problem: Problem) -> str:
    """All that can be known of a problem without calling the user's code.

    Checkpoints rely on it, so it rests on fixed tags and on the data, and never on a class name or
    on the layout of compiled code.
    """
    objective, rows = problem.objective, problem.rows
    items: list[Any] = [problem.sense, problem.lower, problem.upper, problem.integer]
    if rows is not None:
        items += _arrays(rows)
    if problem.logical:
        items += ["logic", len(problem.counts), *chain(*problem.counts), *problem.distinct]
        items += problem.lists or []
    if problem.catalogue is not None:
        items += ["values", *problem.catalogue.lists]
    if problem.formulas is not None:
        return digest([*items, "formulas", *_formulas(problem.formulas)])
    items += [objective._tag, *objective._identity()]
    return digest(items + [array for block in problem.nonlinear for array in block.arrays()])


def _formulas(model: Formulas) -> list[Any]:
    """Hashes of the objective and the nonlinear rows, whatever the order of nodes and terms."""
    names = {~j: f"x{i}" for i, j in enumerate(model.columns.tolist())}

    def name(op: str, operands: Iterable[int], weights: Iterable[float], parameter: float) -> str:
        terms = [names[k] + (w + 0.0).hex() for k, w in zip(operands, weights, strict=False)]
        words = [op, (parameter + 0.0).hex(), *(sorted(terms) if op in _COMMUTATIVE else terms)]
        return hashlib.blake2s(" ".join(words).encode(), digest_size=16).hexdigest()

    for k in model.graph.inner(model.atoms()):
        op, operands, weights, parameter = model.graph.nodes[k]
        if data := model.graph.data_of(k):
            names[k] = digest([Op(op).name, *(names[j] for j in operands), *dense_parts(data)])
        else:
            names[k] = name(Op(op).name, operands, weights or (1.0, 1.0, 1.0), parameter)
    rows = model.curved()
    forms = [model.objective, *(row.form for row in rows)]
    return [*(name("SUM", t, t.values(), constant) for t, constant in forms), *sides(rows)]


def state(arrays: dict[str, np.ndarray]) -> list[Any]:
    """The arrays that give a run's nodes their meaning, for `digest`."""
    return [item for pair in sorted(arrays.items()) for item in pair]


def opaque(problem: Problem) -> bool:
    """Whether the digest leaves out a function."""
    return problem.python or isinstance(problem.objective, Function)


def samples(run: Run) -> Floats:
    """Numbers that tell the user's functions from others. A row is one of them, and its scale.

    They are taken at two lattice points that differ in every variable. Among ranks, which would
    all wait for a second call, one value with its gradient will do.
    """
    problem = run.problem
    if not (opaque(problem) and problem.n and (problem.lower <= problem.upper).all()):
        return np.empty((0, 2))
    if run.options.method == "blackbox" and run.options.checkpoint is None:
        return np.empty((0, 2))  # It calls no point twice.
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
    run.limits.add_evaluations(objective.nfev, objective.njev)
    return np.vstack(
        [np.column_stack([group, np.full(len(group), _size(group))]) for group in groups]
    )


def alike(first: Floats, second: Floats) -> bool:
    """Whether two tables of samples agree, up to the rounding of another machine."""
    if first.shape != second.shape:
        return False
    near = tolerances.SAME_FUNCTION * np.minimum(first[:, 1], second[:, 1])
    # Earlier files hold NaN where the function has no value.
    a, b = (np.where(np.isnan(table[:, 0]), np.inf, table[:, 0]) for table in (first, second))
    return bool(np.isclose(a, b, rtol=0, atol=near).all())


def _size(numbers: Floats) -> float:
    return float(np.abs(numbers[np.isfinite(numbers)]).max(initial=0))
