"""Steps 1.1 and 1.2 of Algorithm 1: the values, subgradients and planes of f on the lattice."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._nlp.local import local_minimum
from subgrad._parallel import cores
from subgrad._run.proof import OVERFLOW
from subgrad._run.run import Run
from subgrad._solvers.paper.evaluations import Foresight, foresee
from subgrad._solvers.paper.exact_lifting import ExactLifting
from subgrad._solvers.paper.lifters import Lifters
from subgrad._solvers.paper.lifting import LARGEST_SIZE, Lifting
from subgrad._solvers.paper.shift import Convexified, Unsuitable
from subgrad._solvers.paper.tangents import Tangents
from subgrad.model.plane import Plane

T = TypeVar("T")


@dataclass
class Iterate:
    """What is known about one lattice point."""

    #: The integer variables; and all variables, or None where there is no such point.
    x: Floats
    point: Floats | None
    #: f there, inf if infeasible; and what is proved of it, which an inner solve may leave lower.
    value: float
    floor: float
    #: A valid plane before any lifting. Next to a kink or a pole it passes below f at x.
    plane: Plane | None
    #: Rows ``b | a``, with ``a'z <= b`` at every feasible lattice point z.
    cuts: Floats


class DiscreteFunction:
    """The function of the integer variables that Algorithm 1 minimises."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem = run, run.problem
        self.function = Convexified(run.problem)
        self.oracle = self.function.oracle(run.model)
        self.tangents = Tangents(run, self.oracle)

    def start(self) -> Floats:
        """``x0``, or else the continuous optimum over the box, rounded."""
        problem = self.problem
        x = problem.start() if problem.x0 is not None else self.run.agree("start", self._relaxed)
        return np.rint(x[problem.integer]) + 0.0

    def evaluate(self, x: Floats) -> Iterate:
        """Evaluates f at x, and offers the point."""
        raise NotImplementedError

    def has_zero_subgradient(self, iterate: Iterate) -> bool:
        """Fact 1: a plane that descends nowhere in the box can be lowered to a horizontal one."""
        integer, plane = self.problem.integer, iterate.plane
        return (
            plane is not None
            and plane.value >= self.run.pool.cutoff
            and plane._is_level(self.problem.lower[integer], self.problem.upper[integer])
        )

    def supporting_plane(self, iterate: Iterate) -> Plane | None:
        return iterate.plane

    def _relaxed(self) -> Floats:
        def tangent(x: Floats) -> tuple[float, Floats]:
            self.run.check()
            return self.oracle.tangent(x)

        box = self.problem.lower, self.problem.upper
        # L-BFGS-B would wake BLAS's threads, which then spin beside the iterations.
        with nullcontext() if self.problem.python else cores.blas_limit(1):
            return local_minimum(tangent, self.problem.start(), box, iterations=50)


class Restriction(DiscreteFunction):
    """f on the lattice, for problems (1) and (2). Under MPI its methods are collective."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        lifts = run.options.lifting and run.problem.bounded and run.problem.n <= LARGEST_SIZE
        self.lifters = Lifters(run, self.function, self.tangents.evidence) if lifts else None
        #: The last iterate's plane, if it can be lifted, and the curvature known to lie above it.
        self._liftable: tuple[Plane, Floats] | None = None
        self._lifted: Plane | None = None
        self._ahead: Foresight | None = None

    def evaluate(self, x: Floats) -> Iterate:
        lifters = self.lifters if self._repays_lifting(x) else None
        ahead = self._ahead = foresee(lifters, x) if lifters else None
        value, tangent = self.tangents.objective(x, ahead.tangent if ahead else None)
        cuts, feasible = self.tangents.cuts(x), self.run.model.is_feasible(x)
        plane = self._liftable = self._lifted = None
        if tangent is not None:
            plane = self._through(x, value, tangent)
            if lifters is not None and plane.value == value:
                self._liftable = plane, self.function.spare_curvature * (tangent.point == x).all()
        elif not (len(cuts) or self.run.pool.count):
            raise Unsuitable("it needs a start near which the objective is finite")
        floor = value = self.run.pool.add(x, value) if feasible else np.inf
        if value == np.inf and (floor := self.run.proof.decide(x)) < np.inf:
            self.run.proof.unproven_reason = OVERFLOW
        return Iterate(x, x, value, floor, plane, cuts)

    def has_zero_subgradient(self, iterate: Iterate) -> bool:
        """Fact 1, where the gradient shows it or the horizontal plane passes the face test."""
        if (level := super().has_zero_subgradient(iterate)) or self._liftable is None:
            return level
        pool = self.run.pool
        best = self._liftable[0].value >= pool.cutoff and iterate.value == pool.best
        # The lifting that fails the test goes straight on, which saves the ranks a meeting.
        self._lifted = self.lift(
            lambda each: None if best and each.can_be_horizontal() else each.lifted(exact=False)
        )
        return self._lifted is None

    def supporting_plane(self, iterate: Iterate) -> Plane | None:
        return self._lifted or iterate.plane

    def lift(self, steps: Callable[[ExactLifting | Lifting], T]) -> T | None:
        """What ``steps`` makes of the lifting of the last iterate's plane, if there is one."""
        if (lifters := self.lifters) is None or self._liftable is None:
            return None
        plane, curvature = self._liftable
        if self.function.hessian is not None:
            return lifters.lead(lambda: steps(ExactLifting(lifters, plane, self.function)))
        return lifters.lead(lambda: steps(Lifting(lifters, plane, curvature, self._ahead)))

    def _repays_lifting(self, x: Floats) -> bool:
        """A lifting costs n calls in Python, and raises only the slopes of variables at a bound."""
        lower, upper = self.problem.lower, self.problem.upper
        inside = np.count_nonzero((lower < x) & (x < upper))
        return not self.problem.objective._python or bool(4 * inside <= (lower < upper).sum())

    def _through(self, x: Floats, value: float, tangent: Plane) -> Plane:
        """A tangent taken near x as a plane at x, which touches f there if x is a corner."""
        plane = Plane(x, min(float(tangent(x)), value), tangent.slope)
        lower, upper = self.problem.lower, self.problem.upper
        if plane.value < value < np.inf and ((x == lower) | (x == upper)).all():
            # Every other lattice point is at least one step into the box.
            inward = np.where(x == lower, 1.0, -1.0)
            return Plane(x, value, plane.slope - (value - plane.value) * inward)
        return plane
