"""Problem (6): f(x) = min over y of g(x, y), with its planes and feasibility cuts."""

import dataclasses
from contextlib import ExitStack
from functools import partial

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._oracle.oracle import Oracle
from subgrad._run.run import Run
from subgrad._run.scale import search_slack
from subgrad._solvers.branch_cut import inner
from subgrad._solvers.paper.shift import Shifted, Unsuitable
from subgrad._solvers.paper.supports import DiscreteFunction, Iterate
from subgrad._solvers.paper.value_lifting import ValueLifting
from subgrad.model.function import Function
from subgrad.model.plane import Plane


class ValueFunction(DiscreteFunction):
    """Each value is a continuous solve, whose multipliers give the plane."""

    def __init__(self, run: Run, cleanup: ExitStack) -> None:
        if not run.problem.integer.any():
            raise Unsuitable("no variable is integer")
        super().__init__(run)
        run.proof.set_ties(slack=float(run.state.get("slack", 0.0)))
        self.convex = run
        if self.function.terms:
            shifted = Shifted(self.oracle, (*run.problem.objective._arrays(), self.function.shift))
            convex = run.subproblem(dataclasses.replace(run.problem, objective=shifted))
            self.convex = cleanup.enter_context(convex)
        self._lifting = ValueLifting(run, self.function) if run.options.lifting else None

    def evaluate(self, x: Floats) -> Iterate:
        run, pool = self.run, self.run.pool
        start = pool.table()[0, 1:].copy() if pool.count else self.problem.start()
        start[self.problem.integer] = x
        fixed = run.once(lambda: self._solve(start))
        plane, cuts = None, np.empty((0, 1 + len(x)))
        if fixed.unbounded:
            run.proof.unbounded = True
        elif fixed.infeasible:
            cuts = np.array([[-fixed.constant, *fixed.slope]])
        elif fixed.bound > -np.inf:
            plane = Plane(x, fixed.bound, fixed.slope)
        if fixed.x is not None:
            pool.add(fixed.x, fixed.value)
        floor = fixed.value if self._is_settled(fixed) else fixed.bound
        if floor < min(fixed.value, pool.cutoff):
            run.proof.unproven_reason = "a continuous problem could not be solved to within the gap"
        return Iterate(x, fixed.x, fixed.value, floor, plane, cuts)

    def supporting_plane(self, iterate: Iterate) -> Plane | None:
        if self._lifting is None or iterate.plane is None or iterate.point is None:
            return iterate.plane
        return self._lifting.lifted(iterate.plane, iterate.point)

    def _solve(self, start: Floats) -> inner.Fixed:
        """Problem (5) at the integers of ``start``."""
        problem, constraints = self.problem, self.run.model.constraints
        if constraints is not None and not self.run.model.is_feasible(start):
            # The plane at the least violation is the deepest feasibility cut.
            violation = Function(partial(self._violation, constraints), problem.n, jac=True)
            relaxed = dataclasses.replace(problem, objective=violation, sense="min", nonlinear=())
            with self.run.subproblem(relaxed) as child:
                least = inner.solve_fixed(child, start)
            if least.bound > 2 * tolerances.FEASIBILITY:
                return dataclasses.replace(least, x=None, value=np.inf, bound=np.inf)
            start = start if least.x is None else least.x
        return inner.solve_fixed(self.convex, start)

    def _violation(self, constraints: Oracle, z: Floats) -> tuple[float, Floats]:
        """The length of the violation of the nonlinear rows, and its gradient."""
        values, jacobian = constraints.linearize(z)
        rows, signs = self.tangents.rows, self.tangents.signs
        excess = np.maximum(signs * values[rows] - self.tangents.sides, 0)
        length, violated = float(np.linalg.norm(excess)), excess > 0
        if not np.isfinite(length):
            return np.inf, np.zeros(len(z))
        return length, (signs * excess)[violated] @ jacobian[rows[violated]] / (length or 1.0)

    def _is_settled(self, fixed: inner.Fixed) -> bool:
        """Whether the bound meets the value, to within the gap or the gap's floor."""
        pool, gap = self.run.pool, fixed.value - fixed.bound
        if fixed.x is None or fixed.bound >= pool.cutoff:
            return False
        if gap <= max(max(pool.gap, tolerances.MIXED_FLOOR) * abs(fixed.value), pool.slack):
            return True
        # A value near zero has no scale of its own, so the objective's change gives one.
        if gap > self.run.once(partial(search_slack, self.run, fixed.x)):
            return False
        self.run.state["slack"] = np.array(gap)
        self.run.proof.set_ties(slack=gap)
        return True
