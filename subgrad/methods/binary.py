"""The route for quadratics and 2-norms of variables that have at most two values."""

import math
from functools import partial

import numpy as np

from subgrad.core.binary import BinaryBounder
from subgrad.core.cube import Cube
from subgrad.methods.run import Run
from subgrad.model.objectives import Norm, Quadratic

#: Hints name variables in 16 bits.
LARGEST = 2**15 - 2
#: The kernels to use, as an index into `instruction_sets`. The tests run them all.
INSTRUCTIONS = 0


def attempt(run: Run) -> bool:
    problem, objective = run.problem, run.problem.objective
    if not (
        isinstance(objective, Quadratic) or (isinstance(objective, Norm) and objective.ord == 2)
    ):
        return False
    if problem.nonlinear or not run.model.pure or problem.n > LARGEST:
        return False
    if not (problem.upper - problem.lower).max() <= 1:
        return False
    if isinstance(objective, Quadratic):
        cube = Cube(run.model, problem.sign, objective.Q, objective.c, None, INSTRUCTIONS)
    else:
        A = objective.A
        cube = Cube(run.model, problem.sign, 2 * (A.T @ A), objective.b, A, INSTRUCTIONS)
    if not math.isfinite(cube.floor) or (problem.rows is not None and _suits_the_tree(run, cube)):
        return False

    run.method = "binary"
    run.pool.resolve(cube.step, 0.0)
    run.raise_bound(max(cube.floor, 0.0) if objective._squared and problem.sign > 0 else cube.floor)
    run.offer(problem.lower if problem.x0 is None else np.rint(problem.start()))
    make = partial(BinaryBounder, cube, run.options.seed % 2**64)
    run.search("box", make, (problem.lower, problem.upper))
    return True


def _suits_the_tree(run: Run, cube: Cube) -> bool:
    """Whether the rows matter more than the products, so that linear bounds do better."""
    problem, rows = run.problem, run.problem.rows
    assert rows is not None
    if not cube.coupled:
        return True
    inequalities = np.count_nonzero(rows.lower < rows.upper)
    return inequalities > max(10, problem.n // 2) and problem.objective._convex(problem.sign)
