"""Tangent planes of the objective and of the nonlinear rows, also at kinks and poles."""

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats, nudged
from subgrad._oracle.differences import bracketed
from subgrad._oracle.oracle import Oracle
from subgrad._run.run import Run
from subgrad._solvers.paper.evidence import Evidence
from subgrad.model.plane import Plane

#: Steps of the search for the edge of the objective's domain.
BISECTIONS = 12


class Tangents:
    """Linearises one run's problem. Functions assumed convex are checked against their planes."""

    def __init__(self, run: Run, oracle: Oracle) -> None:
        self.run, self.oracle, self.problem = run, oracle, run.problem
        problem, blocks = run.problem, run.problem.nonlinear
        self.box = problem.lower, problem.upper
        trusted = problem.objective._trusted
        self.evidence = Evidence("the objective", problem.n) if trusted else None

        # Each finite side of a nonlinear row, as sign * c[row] <= side.
        sides = np.concatenate([[], *(b.upper for b in blocks), *(-b.lower for b in blocks)])
        kept, count = np.flatnonzero(np.isfinite(sides)), run.model.curves
        self.rows, self.signs = kept % max(count, 1), np.where(kept < count, 1.0, -1.0)
        self.sides = sides[kept]
        self.scales = np.concatenate([[], *(block.scale for block in blocks)])[self.rows]
        on_trust = [block.convex is None for block in blocks for _ in block.lower]
        self.row_evidence = {
            k: Evidence("a constraint", problem.n) for k, i in enumerate(self.rows) if on_trust[i]
        }

    def objective(self, x: Floats, known: Plane | None) -> tuple[float, Plane | None]:
        """f(x), and a tangent plane: the ``known`` one, or one at x or, failing that, near it."""

        def checked(x: Floats, _: int) -> tuple[float, Plane | None]:
            value, plane = (known.value, known) if known else self._objective(x)
            if self.evidence is not None:
                rows = [] if plane is None else [[plane.value, *plane.point, *plane.slope]]
                self.evidence.add(np.reshape(rows, (-1, 1 + 2 * len(x))), np.array([[value, *x]]))
            return value, plane

        # One rank evaluates, so that all go on with the same numbers.
        return self.run.executor.map(checked, [x])[0]

    def cuts(self, x: Floats) -> Floats:
        """Rows ``b | a``: the tangents ``a'z <= b`` of the nonlinear rows that x violates."""
        oracle = self.run.model.constraints
        if oracle is None:
            return np.empty((0, 1 + len(x)))
        [(at_x, point, values, jacobian, error)] = self.run.executor.map(
            lambda x, _: self._linearized(oracle, x), [x]
        )
        at_x, values = self.signs * at_x[self.rows], self.signs * values[self.rows]
        slopes, values = self.signs[:, None] * jacobian[self.rows], values - error[self.rows]
        finite = np.isfinite(values + slopes.sum(axis=1))
        for k, evidence in self.row_evidence.items():
            if finite[k]:
                evidence.add(np.array([[values[k], *point, *slopes[k]]]), np.array([[at_x[k], *x]]))
        size = np.abs(values) + np.abs(self.sides) + np.abs(slopes) @ np.abs(point)
        accepted = tolerances.INTEGER_NONLINEAR_ROW * np.minimum(self.scales, 1)
        b = self.sides - values + slopes @ point + accepted + tolerances.ROUNDING * size
        return np.column_stack([b, slopes])[finite & ~(at_x <= self.sides)]

    def _linearized(self, oracle: Oracle, x: Floats) -> tuple[Floats, ...]:
        """The values at x; then a point, and there the values, the Jacobian and their error."""
        if oracle.noise:
            near = nudged(x, *self.box)
            return oracle.values(x), near, *bracketed(oracle, near, *self.box)
        values, jacobian = oracle.linearize(x)
        error = np.zeros(len(values))
        if np.isfinite(values).all() and np.isfinite(jacobian).all():
            return values, x, values, jacobian, error
        near = nudged(x, *self.box)
        return values, near, *oracle.linearize(near), error

    def _near(self, x: Floats) -> tuple[float, Plane | None]:
        at_x, point, values, jacobian, error = self._linearized(self.oracle, x)
        plane = Plane(point, float(values[0] - error[0]), jacobian[0])
        return float(at_x[0]), plane if np.isfinite(plane(x)) else None

    def _objective(self, x: Floats) -> tuple[float, Plane | None]:
        value, plane = self._near(x)
        if plane is not None:
            return value, plane
        # x is outside the domain. Bisect toward its edge for a tangent steep enough to cut x off.
        pool, (lower, upper) = self.run.pool, self.box
        inside = np.where(np.isfinite(upper - lower), (lower + upper) / 2, self.problem.start())
        inside, outside = pool.table()[0, 1:] if pool.count else inside, x
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            tangent = self._near(middle)[1]
            if tangent is None or tangent.value > pool.cutoff + 1e6 * (1 + abs(pool.cutoff)):
                outside, plane = middle, plane or tangent
                continue
            inside, plane = middle, tangent
            if plane(x) >= pool.cutoff:
                break
        return value, plane
