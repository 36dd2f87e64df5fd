"""The evaluations of f that a lifting hands to `Lifters.map`."""

from typing import NamedTuple

import numpy as np

from subgrad._base.arrays import Floats, nudged
from subgrad._oracle.differences import bracketed
from subgrad._oracle.oracle import Oracle
from subgrad._solvers.paper.extreme_points import Lifter
from subgrad._solvers.paper.lifters import Lifters
from subgrad._solvers.paper.quadratic import QuadraticLifting
from subgrad.model.plane import Plane

#: Evaluations that one solve may take in a round. A low cap keeps the ranks evenly loaded.
CALLS = 8
#: The relative accuracy of a solve.
ACCURACY = 1e-3


def tangents_at(oracle: Oracle, lifter: Lifter, points: Floats) -> tuple[Floats]:
    table = lifter.tangents(points)
    for k in np.flatnonzero(~np.isfinite(table[:, 1 + oracle.n :].sum(axis=1))):
        table[k] = lifter.tangents(nudged(points[k], *lifter.box)[None])
    return (table,)


def solved(
    oracle: Oracle,
    lifter: Lifter,
    variables: np.ndarray,
    directions: Floats,
    starts: Floats,
    extreme: bool,
    plane: Plane,
    H: Floats,
) -> tuple[Floats, ...]:
    own = variables, directions, starts
    ends, proofs, seen = lifter.solve(extreme, plane, *own, H, ACCURACY, CALLS)
    return ends, proofs, seen[:, : 1 + oracle.n]


def bracketed_tangents(oracle: Oracle, lifter: Lifter, tangents: Floats) -> tuple[Floats]:
    table, box = tangents.copy(), lifter.box
    for row in table:
        near = nudged(row[1 : 1 + oracle.n], *box)
        values, jacobian, error = bracketed(oracle, near, *box)
        row[:] = np.concatenate([values - error, near, jacobian[0]])
    return (table,)


class Foresight(NamedTuple):
    """The tangent at an iterate; and a lift of its plane, with the tangents on the faces."""

    tangent: Plane
    variables: np.ndarray
    lift: Floats
    tangents: Floats


def foresee(lifters: Lifters, x: Floats) -> Foresight | None:
    """Evaluates f at x and on its faces all at once, if there is a rank for each.

    The points on the faces depend on x and the Hessian alone, so they need not wait for f(x).
    """
    H, ranks = lifters.estimate, lifters.run.executor.size
    if H is None or not lifters.leading or lifters.of_thread(0)[0].noise:
        return None
    model = QuadraticLifting(lifters, Plane(x, 0.0, np.zeros(len(x))), H, H.diagonal() / 2)
    if not 1 < len(model.variables) <= ranks:
        return None
    with lifters.algebra():
        lift, steps = model.faces(model.problem_9(exact=False))[1:]
    # With one rank too few, x takes the place of the face that would gain least.
    full = len(lift) == ranks
    place = int((lift / model.heights).argmin()) if full else len(lift)
    lift[place : place + 1] = 0
    steps = np.vstack([steps[:place], np.zeros(len(x)), steps[place + 1 :]])
    [table] = lifters.map(tangents_at, (np.clip(x + steps, *model.box),))
    lifters.check_convexity(table[:0], table)
    value, point, slope = np.split(table[place], [1, 1 + len(x)])
    if not (np.isfinite(table[place]).all() and (point == x).all()):
        return None
    return Foresight(Plane(x, float(value[0]), slope), model.variables, lift, table[: len(lift)])
