"""Holds each claim of a result against the reference points."""

import numpy as np

from subgrad._base.arrays import Floats
from subgrad.bench.campaign.posing import Posed
from subgrad.model.result import Result, Status

EPS = 2.0**-52
#: Values this close, relative to the objective's change over a unit step, count as equal.
EXACT = 1e-10
#: The same with continuous variables, with finite differences, and for a peer's continuous part.
MIXED = 1e-8
DIFFERENCES = 1e-6
PEER = 1e-5
FEASIBILITY = 1e-6


class Wrong(Exception):
    """A claim that the reference refutes."""


class Judge:
    """All values are compared in the minimised sense and in the user's units."""

    def __init__(self, posed: Posed, points: Floats, peer: bool) -> None:
        self.posed, self.case = posed, posed.case
        self.sign, self.integer = posed.sign, posed.integer
        self.pure = bool(self.case.integer.all())
        self.points = [posed.to_user(z) for z in points]
        self.values = [self.value(x) for x in self.points]
        self.precision = EXACT if self.pure else PEER if peer else MIXED
        if posed.differences:
            self.precision = max(self.precision, DIFFERENCES)

    def value(self, x: Floats) -> float:
        return self.posed.scale * float(self.case.values(self.posed.to_case(x))) + self.posed.shift

    def change(self, x: Floats) -> float:
        """The most that a unit step from x changes the case's objective."""
        z, steps = self.posed.to_case(x), self.posed.inverse.T
        around = self.case.values(z + np.vstack([steps, -steps]))
        return float(np.abs(around[np.isfinite(around)] - self.case.values(z)).max(initial=0.0))

    def tolerance(self, x: Floats) -> float:
        posed, case = self.posed, self.case
        z = posed.to_case(x)
        here, change = float(case.values(z)), self.change(x)
        # The reference rounds too, in proportion to the terms of its residuals.
        terms = float((np.abs(case.b) + np.abs(case.A) @ np.abs(z)).sum())
        if case.loss in ("squares", "saddle"):
            terms *= float(np.abs(case.b - case.A @ z).sum()) + EPS * terms
        own = posed.scale * (self.precision * change + 32 * EPS * (abs(here) + terms))
        return float(own + 16 * EPS * abs(posed.shift) + 2 * posed.noise(x))

    def check(self, result: Result, solutions: int, gap: float | None) -> None:
        """Raises `Wrong` unless all that ``result`` says can be true."""
        found = self._check_points(result, solutions)
        for entry in (result, *result.history):
            self._check_bound(self.sign * entry["bound"], result.x)
        if result.success != (result.status == Status.OPTIMAL):
            raise Wrong("success contradicts the status")
        if result.status == Status.INFEASIBLE and (self.points or found):
            raise Wrong(f"INFEASIBLE, but {(self.points or result.solutions)[0]} is feasible")
        if result.status == Status.UNBOUNDED and not self._may_be_unbounded():
            raise Wrong("UNBOUNDED, but the objective has a minimum")
        if result.status != Status.OPTIMAL:
            return
        if len(found) < max(len(self.points), 1):
            raise Wrong(f"OPTIMAL with {len(found)} points, but there are {len(self.points)}")
        gap = (0.0 if self.pure else 1e-6) if gap is None else gap
        for rank, (x, value) in enumerate(zip(self.points, self.values, strict=True)):
            excess = found[rank] - value - gap * max(abs(found[rank]), abs(found[-1]))
            excess -= self._norm_floor(x, value) if excess > 0 else 0.0
            if excess > 0 and excess > self.tolerance(x) + self.tolerance(
                result.solutions[rank][0]
            ):
                raise Wrong(f"OPTIMAL with {found[rank]!r} at rank {rank}, but {x} has {value!r}")

    def _norm_floor(self, x: Floats, value: float) -> float:
        """The floor under the gap of a mixed 2-norm is one on its square."""
        if self.pure or (self.case.form, self.case.loss) != ("Norm", "l2"):
            return 0.0
        return float(np.sqrt(value**2 + MIXED * (self.posed.scale * self.change(x)) ** 2) - value)

    def _is_unbounded(self) -> bool:
        return self.case.unbounded

    def _may_be_unbounded(self) -> bool:
        if self.case.unbounded:
            return True
        if self.case.form != "Quadratic" or self.case.bounded:
            return False
        # Rounding may have made a nearly singular Q indefinite.
        return bool(np.linalg.cond(self.posed.arguments["fun"].Q) > 1e15) and (
            self.case.matrix in ("real", "close", "graded")
        )

    def _check_bound(self, bound: float, incumbent: Floats | None) -> None:
        if np.isnan(bound) or (self._is_unbounded() and bound > -np.inf):
            raise Wrong(f"the bound is {bound}" + ", without a minimum" * self._is_unbounded())
        if self.points and bound > self.values[0]:
            near = self.points[0] if incumbent is None else incumbent
            if bound - self.values[0] > self.tolerance(self.points[0]) + self.tolerance(near):
                raise Wrong(f"the bound is {bound!r}, but {self.points[0]} has {self.values[0]!r}")

    def _check_points(self, result: Result, solutions: int) -> list[float]:
        sign = self.sign
        found = [sign * value for _, value in result.solutions]
        if (result.x is None) != (not found) or len(found) > solutions or found != sorted(found):
            raise Wrong(f"the solutions do not match x, or their order or number: {found}")
        if found and (sign * result.fun != found[0] or (result.x != result.solutions[0][0]).any()):
            raise Wrong("x and fun are not the first solution")
        if sign * result.bound > sign * result.fun:
            raise Wrong(f"the bound {result.bound!r} is beyond fun {result.fun!r}")
        if len({tuple(x[self.integer]) for x, _ in result.solutions}) < len(found):
            raise Wrong("two solutions have the same integer part")
        for (x, _), claimed in zip(result.solutions, found, strict=True):
            if not self._feasible(x):
                raise Wrong(f"{x} is not feasible")
            error = abs(claimed - self.value(x))
            if error != 0 and not error <= self.tolerance(x):
                raise Wrong(f"{x} has the value {self.value(x)!r}, not {claimed!r}")
        return found

    def _feasible(self, x: Floats) -> bool:
        posed, case = self.posed, self.case
        whole = x[posed.integer]
        if (whole != np.round(whole)).any() or (x < posed.lower).any() or (x > posed.upper).any():
            return False
        z = posed.to_case(x)
        if self.pure:
            inside = (z >= case.lower).all() and (z <= case.upper).all()
            return x.dtype == np.int64 and bool(inside and case.holds(z))
        rows, low, high = posed.rows
        room = FEASIBILITY + 32 * EPS * (np.abs(rows) @ np.abs(x))
        inside = ((rows @ x >= low - room) & (rows @ x <= high + room)).all()
        return bool(inside and ((z - case.centre) ** 2).sum() <= case.square + FEASIBILITY)
