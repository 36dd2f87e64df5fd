"""The route for quadratics and 2-norms of variables that have at most two values."""

import math
from functools import partial

import numpy as np

from subgrad._linalg.gram import gram_matrix
from subgrad._run.run import Run
from subgrad._search.search import Worker
from subgrad._solvers.binary import components
from subgrad._solvers.binary.bounder import BinaryBounder
from subgrad._solvers.binary.cube import Cube
from subgrad.model.objectives import Norm, Quadratic

#: Hints name variables in 16 bits.
LARGEST = 2**15 - 2
#: The kernels to use, as an index into `instruction_sets`. The tests run them all.
INSTRUCTIONS = 0
#: The tests lower this, so that problems small enough to enumerate are cut and branched.
SCALE = 1.0


def attempt(run: Run) -> bool:
    problem, objective = run.problem, run.problem.objective
    if not (isinstance(objective, Quadratic | Norm) and getattr(objective, "ord", 2) == 2):
        return False
    if problem.nonlinear or not run.model.pure or problem.n > LARGEST:
        return False
    lower, upper = problem.lower, problem.upper
    if not (upper - lower).max() <= 1:
        return False
    run.proof.offer(lower if problem.x0 is None else np.rint(problem.start()))
    if isinstance(objective, Quadratic):
        cube = Cube(run.model, problem.sign, objective.Q, objective.c, None, INSTRUCTIONS)
    else:
        hessian = gram_matrix(objective.A, run.check)
        hessian *= 2
        cube = Cube(run.model, problem.sign, hessian, objective.b, objective.A, INSTRUCTIONS)
    if not math.isfinite(cube.floor) or (problem.rows is not None and _suits_the_tree(run, cube)):
        return False

    run.progress.method = "binary"
    run.proof.set_ties(cube.step, 0.0)
    run.proof.raise_bound(
        max(cube.floor, 0.0) if objective._squared and problem.sign > 0 else cube.floor
    )
    make = partial(BinaryBounder, cube, run.options.seed % 2**64, SCALE)
    if isinstance(objective, Quadratic) and _may_fall_apart(run, objective):
        lower, upper = lower.copy(), upper.copy()
        bounder = make(run.model)
        bounder.preprocess(Worker(bounder, run.pool, run.check), lower, upper)
        del bounder
        components.settle(run, objective, lower, upper)
    run.search("binary", make, (lower, upper))
    return True


def _may_fall_apart(run: Run, objective: Quadratic) -> bool:
    n = run.problem.n
    if n <= components.SMALL or run.pool.k > 1 or run.problem.rows is not None:
        return False
    return run.pool.count > 0 and int(np.count_nonzero(objective.Q)) <= 0.6 * n * n


def _suits_the_tree(run: Run, cube: Cube) -> bool:
    """Whether the rows matter more than the products, so that linear bounds do better."""
    problem, rows = run.problem, run.problem.rows
    assert rows is not None
    if not cube.coupled:
        return True
    inequalities = int(np.count_nonzero(rows.lower < rows.upper))
    return inequalities > max(10, problem.n // 2) and problem.objective._convex(problem.sign)
