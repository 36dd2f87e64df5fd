"""Picks the method for a problem."""

import numpy as np

from subgrad._dispatch import formulas as algebraic
from subgrad._run.run import Run
from subgrad._solvers.binary import solver as binary
from subgrad._solvers.branch_cut import solver as outer
from subgrad._solvers.cardinality import solver as subset
from subgrad._solvers.lattice import reduced
from subgrad._solvers.lattice import solver as lattice
from subgrad._solvers.paper import algorithm_1 as subgradient
from subgrad._solvers.tree import solver as tree

#: Each route solves the problem and returns True, or declines it. The first that accepts wins.
ROUTES = (
    subset.attempt,
    algebraic.attempt,
    binary.attempt,
    lattice.attempt,
    outer.attempt,
    reduced.attempt,
)


def dispatch(run: Run) -> None:
    """Solves ``run.problem`` by ``run.options.method``, or raises `Halt`."""
    if _plainly_empty(run):
        run.raise_bound(np.inf)
    elif run.problem.n == 0:
        run.offer(np.empty(0))
        run.raise_bound(np.inf)
    elif run.options.method == "subgradient":
        subgradient.solve(run)
    elif not any(attempt(run) for attempt in ROUTES):
        tree.solve(run)


def _plainly_empty(run: Run) -> bool:
    problem = run.problem
    for block in (problem, problem.rows, *problem.nonlinear):
        # The difference is NaN where both sides are the same infinity.
        if block is not None and not np.minimum.reduce(block.upper - block.lower, initial=0) >= 0:
            return True
    return problem.rows is not None and run.model.tightened(problem.lower, problem.upper) is None
