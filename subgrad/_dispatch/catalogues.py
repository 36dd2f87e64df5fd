"""Solves a problem with unevenly spaced values by branching on the values themselves.

A function that is convex in them is not convex in their indices.
"""

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._presolve.traced import Traced
from subgrad._run.run import Run
from subgrad._trace.tracer import NotTraced, trace
from subgrad.model.catalogue import Catalogue
from subgrad.model.function import Function
from subgrad.model.problem import Problem
from subgrad.model.reformulation import Reformulation

#: A lattice of at most this many points is searched by its indices, with no call between values.
_FEW = 2**10


class InValues(Reformulation):
    traceable = True

    def __init__(self, plain: Problem, catalogue: Catalogue) -> None:
        super().__init__("values", plain)
        self._catalogue = catalogue

    def presolve(self, x: Floats) -> Floats:
        return self._catalogue.coding(x)

    def postsolve(self, y: Floats) -> list[Floats]:
        return [self._catalogue.index(y)]


def attempt(run: Run) -> bool:
    problem, plain, catalogue = run.problem, run.problem.plain, run.problem.catalogue
    if run.parent or plain is None or catalogue is None or catalogue.coding.affine:
        return False
    few = problem.pure and np.prod(problem.upper - problem.lower + 1) <= _FEW
    if plain.python and (few or not run.agree("planes", lambda: np.array(_has_planes(run, plain)))):
        return False
    return run.reformulate(InValues(plain, catalogue), run.dispatch, run.pool.gap)


def _has_planes(run: Run, plain: Problem) -> bool:
    """Whether the trace shows the functions to be convex, or else they come with gradients."""
    objective = plain.objective
    compiled = isinstance(objective, Function) and not objective._python
    if run.options.trace is not False and not compiled:
        try:
            traced = Traced(plain, trace(plain, run.check), run.pool.gap).problem
        except NotTraced:
            pass
        else:
            bent = any(getattr(rows, "narrows", False) for rows in traced.nonlinear)
            return not (traced.trusted or bent) and traced.objective._convex(traced.sign)
    differences = any(getattr(part, "differences", False) for part in (objective, *plain.nonlinear))
    return not differences and objective._convex(plain.sign)
