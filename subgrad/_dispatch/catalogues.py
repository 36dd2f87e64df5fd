"""Solves a problem with unevenly spaced values by branching on the values themselves.

A function that is convex in them is not convex in their indices.
"""

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._presolve.traced import Traced
from subgrad._run.run import Run
from subgrad._trace.tracer import NotTraced, trace
from subgrad.model.catalogue import Catalogue, Coding
from subgrad.model.coded import substituted
from subgrad.model.function import Function
from subgrad.model.problem import Problem
from subgrad.model.reformulation import Reformulation

#: A lattice of at most this many points is searched by its indices, with no call between values.
_FEW = 2**10


class InValues(Reformulation):
    """A listed variable is measured in about its least step, since unit steps set the ties."""

    traceable = True

    def __init__(self, plain: Problem, catalogue: Catalogue) -> None:
        lists = catalogue.lists
        steps = np.array([1.0 if values is None else _least_step(values) for values in lists])
        for own in plain.distinct * len(plain.distinct):
            steps[own] = steps[own].min()
        # Powers of two round nothing.
        self._catalogue, self._unit = catalogue, np.exp2(np.floor(np.log2(steps)))
        coding = Coding(np.zeros(plain.n), self._unit, [])
        box = plain.lower / self._unit, plain.upper / self._unit
        problem = substituted(plain, coding, *box, plain.integer)
        problem.lists = [v if v is None else v / u for v, u in zip(lists, self._unit, strict=True)]
        problem.x0 = None if plain.x0 is None else plain.x0 / self._unit
        problem.counts, problem.distinct = plain.counts, plain.distinct
        super().__init__("values", problem)

    def presolve(self, x: Floats) -> Floats:
        return self._catalogue.coding(x) / self._unit

    def postsolve(self, y: Floats) -> list[Floats]:
        return [self._catalogue.index(y * self._unit)]


def attempt(run: Run) -> bool:
    """False leaves the problem, or what is left of it, to the search by indices."""
    problem, plain, catalogue = run.problem, run.problem.plain, run.problem.catalogue
    if run.parent or plain is None or catalogue is None or catalogue.coding.affine:
        return False
    # Integers keep their unit, which the variables that must differ from them could not.
    if any(0 < plain.integer[own].sum() < len(own) for own in plain.distinct):
        return False
    few = problem.pure and np.prod(problem.upper - problem.lower + 1) <= _FEW
    if plain.python and (few or not run.agree("planes", lambda: np.array(_has_planes(run, plain)))):
        return False
    run.reformulate(InValues(plain, catalogue), run.dispatch, run.pool.gap)
    return run.proof.proved or run.proof.unbounded


def _least_step(values: Floats) -> float:
    """Two values that differ only by rounding do not set the unit."""
    if len(values) == 1:
        return abs(float(values[0])) or 1.0
    return float(max(np.diff(values).min(), 1e-9 * (values[-1] - values[0])))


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
