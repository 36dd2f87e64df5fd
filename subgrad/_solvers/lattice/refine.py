"""Ranks the best points of a quadratic when a huge constant term makes their values tie.

A residual of 1e9 that no point can lower leaves a sum of squares no digits for differences of 1.
The quadratic is therefore solved again in the steps from a best point. Its values there are small,
and its slopes are computed in twice the precision.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt
from subgrad._expr import linear
from subgrad._run.run import Run
from subgrad._solvers.lattice.basis import moved
from subgrad._solvers.lattice.equalities import inequalities
from subgrad._solvers.lattice.forms import GramForm, form_of
from subgrad._solvers.lattice.frame import Frame
from subgrad.model.constraints import LinearRows
from subgrad.model.objectives import Norm, Quadratic
from subgrad.model.problem import Problem

#: The most choices of the long basis vectors' coefficients that are each solved for the others.
_CHOICES = 256
#: The short basis vectors have squared lengths of at most this share of the value.
_SHORT = 1e-4
#: The most variables of a quadratic that is solved again, which takes dense matrices.
_LARGEST = 5000


def around_best(run: Run) -> None:
    """Breaks the ties that a proof in the problem's own variables has left."""
    problem, objective = run.problem, run.problem.objective
    tie = 0.0 if run.progress.method == "lattice" or problem.nonlinear else _tie(run)
    if tie <= run.pool.step:
        return
    if isinstance(objective, Quadratic):
        if problem.n > _LARGEST:
            return
        sizes = np.abs(linear.dense(objective._matrix)).max(axis=0)
    elif isinstance(objective, Norm) and objective._squared and problem.sign > 0:
        sizes = np.vecdot(objective.A.T, objective.A.T)
    else:
        return
    # The first test is the cheaper one, and it decides for nearly every problem.
    if tie <= tolerances.COARSE * min(sizes.tolist()):
        return
    if isinstance(objective, Quadratic):
        sizes = np.where(sizes > 0, sizes, np.abs(objective.c))
    least = sizes[(sizes > 0) & (problem.lower < problem.upper)].min(initial=math.inf)
    if tie <= tolerances.COARSE * least:
        return
    best, rows = run.pool.table()[0, 1:], problem.rows
    if rows is not None:
        offset, room = rows.A @ best, tolerances.INTEGER_ROW * (abs(rows.A) @ np.abs(best))
        rows = LinearRows(rows.A, rows.lower - offset - room, rows.upper - offset + room)
    form, vectors = form_of(problem), np.eye(problem.n)
    steps = _steps(run, form, best, vectors, (problem.lower - best, problem.upper - best), rows)
    # Optimality is already proved up to a tie, so this solve may stop at its node limit.
    found = _solved(run, steps, 10 * run.limits.nodes + 10**4)[0]
    _rank(run, form, [best + y for y in found])
    run.proof.raise_bound(math.inf)


def in_frame(run: Run, form: GramForm, frame: Frame) -> None:
    """Breaks the ties of an enumeration whose tolerance is not small beside a lattice step."""
    squares = frame.factor.diagonal() ** 2
    if _tie(run) <= tolerances.COARSE * squares.min():
        return
    # The short vectors come first in a reduced basis. Split them off at the widest jump.
    longest = np.maximum.accumulate(squares)
    jumps = np.append(np.minimum.accumulate(squares[::-1])[-2::-1], np.inf) / longest
    jumps[longest > _SHORT * max(abs(run.pool.best), frame.height)] = 0
    if not jumps.any():
        return
    short, worst = int(jumps.argmax()) + 1, run.pool.table()[-1, 0]
    # The proof is open again until every choice has been solved.
    run.proof.set_ties()
    run.proof.unproven_reason = "double precision cannot tell the best points apart"
    radius = frame.radius(worst + tolerances.VALUE * abs(worst))
    vectors, (C, lower, upper) = frame.vectors[:short], inequalities(run.problem)
    free, points = np.full(short, np.inf), []
    for count, y in enumerate(_choices(frame, short, np.zeros(len(squares)), len(squares), radius)):
        point, rows = moved(frame.point, y, frame.vectors), None
        if len(C):
            room = tolerances.INTEGER_ROW * (np.abs(C) @ np.abs(point))
            sides = lower - C @ point - room, upper - C @ point + room
            rows = LinearRows(sparse.csr_array(C @ vectors.T), *sides)
        steps = _steps(run, form, point, vectors, (-free, free), rows)
        found, proved = _solved(run, steps, math.inf)
        points += [moved(point, step, vectors) for step in found]
        if count == _CHOICES or not proved:
            break
    else:
        _rank(run, form, points)
        run.proof.raise_bound(math.inf)


def _tie(run: Run) -> float:
    """The widest difference that an exact proof has taken for a tie; 0 without such a proof."""
    pool = run.pool
    if pool.gap or pool.count < pool.k or not (run.model.pure and run.proof.proved):
        return 0.0
    if pool.aim < pool.best - pool.slack:
        return 0.0  # The user's cutoff or absolute gap has ended the search.
    return max(pool.slack, tolerances.VALUE * abs(pool.best))


def _choices(frame: Frame, short: int, y: Floats, level: int, radius: float) -> Iterator[Floats]:
    """The coefficients of the long vectors that lie within ``radius``, given those above level."""
    if level == short:
        yield y
        return
    i, length = level - 1, frame.factor[level - 1, level - 1]
    centre = (frame.target[i] - y @ frame.factor[:, i]) / length
    reach = math.sqrt(max(radius, 0.0)) / length * (1 + tolerances.ROUNDING)
    for value in range(math.ceil(centre - reach), math.floor(centre + reach) + 1):
        chosen = y.copy()
        chosen[i] = value
        yield from _choices(frame, short, chosen, i, radius - (length * (value - centre)) ** 2)


def _steps(
    run: Run, form: GramForm, point: Floats, vectors: Floats, box: tuple[Floats, Floats],
    rows: LinearRows | None,
) -> Problem:  # fmt: skip
    """The change of the objective from ``point`` to ``point + y @ vectors``, as a problem in y."""
    slope = [form.difference(point + vector, point - vector) / 2 for vector in vectors]
    objective = Quadratic(2 * form.gram(vectors, run.check)[0], slope)
    return Problem(objective, *box, np.ones(len(vectors), bool), rows=rows)


def _solved(run: Run, problem: Problem, nodes: float) -> tuple[Floats, bool]:
    """The best points that ``nodes`` nodes find, and whether they are proved."""
    limit = min(nodes, run.limits.nodes_left())
    with run.subproblem(problem, solutions=run.pool.k, node_limit=limit) as child:
        try:
            run.dispatch(child)
        except Halt:
            if child.limits.nodes < nodes:
                raise
    return child.pool.table()[:, 1:], child.proof.proved and not child.proof.unbounded


def _rank(run: Run, form: GramForm, points: list[Floats]) -> None:
    table = run.pool.table()[:, 1:]
    distinct = {tuple(x.tolist()): x for x in (*table, *points)}.values()
    run.proof.rank(sorted(distinct, key=lambda x: form.difference(x, table[0])))
