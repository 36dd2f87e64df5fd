"""The lifting process: problem (9), then the face test.

Only integer variables at a bound are lifted. For them u, the distance from the point into the
box, is a whole number, and the plane rises by ``lift'u`` with ``lift >= 0``. A lattice point where
it rose has some u_i >= 1, so the plane is valid if f is above it on each of those n faces.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from subgrad._base import tolerances
from subgrad._base.arrays import Floats, nudged
from subgrad._oracle.differences import bracketed
from subgrad._oracle.oracle import Oracle
from subgrad._run.run import Run
from subgrad._solvers.paper import ellipsoid
from subgrad._solvers.paper.evidence import Evidence
from subgrad._solvers.paper.extreme_points import Lifter
from subgrad._solvers.paper.shift import Convexified
from subgrad.model.plane import Plane

T = TypeVar("T")

#: Newton steps on the slope, in each of the two stages.
ROUNDS = 4
#: Evaluations that one solve may take in a round. A low cap keeps the ranks evenly loaded.
CALLS = 8
#: The relative accuracy of a solve; and the distance from A at which a plane counts as lifted.
ACCURACY = 1e-3
CLOSE = 0.02
#: Newton's method converges from the side where the plane is invalid, so lifts are scaled by this.
SHORT = 0.995
#: With more variables, the dense algebra of one lifting would overrun time limits.
LARGEST_SIZE = 1000
#: With fewer variables, a thread takes longer to wake than a solve takes.
THREADED_SIZE = 48


class Solvers:
    """What the liftings of one run share: an oracle and a solver for each thread."""

    def __init__(self, run: Run, function: Convexified, evidence: Evidence | None) -> None:
        problem = run.problem
        self.run, self.evidence, self.hessian = run, evidence, function.hessian
        #: Tangents and values that are still to be checked for convexity.
        self.unchecked: list[tuple[Floats, Floats]] = []
        wanted = run.options.threads is not None or problem.n >= THREADED_SIZE
        threads = run.executor.threads(run) if wanted else 1
        models = [run.model, *(run.new_model() for _ in range(threads - 1))]
        self.oracles = [function.oracle(model) for model in models]
        quadratic = function.hessian is not None
        self.lifters = [
            Lifter(oracle, problem.lower, problem.upper, run.check, quadratic, function.terms)
            for oracle in self.oracles
        ]

    def map(self, task: Callable[[int, Oracle, Lifter], T], items: Iterable[int]) -> list[T]:
        """Section 2 of the paper: independent solves, spread over the ranks and threads."""

        def checked(item: int, thread: int) -> T:
            self.run.check()
            return task(item, self.oracles[thread], self.lifters[thread])

        return self.run.executor.map(checked, list(items), len(self.oracles))

    def once(self, step: Callable[[], T]) -> T:
        """A step between the solves, taken by one rank so that all go on with the same numbers."""
        unchecked, self.unchecked = self.unchecked, []

        def checked() -> T:
            if self.evidence is not None:
                for tangents, values in unchecked:
                    self.evidence.add(tangents, values, keep=False)
            return step()

        return self.run.once(checked)


class Lifting:
    """The lifting of one plane, which touches f at its point. Under MPI it is collective."""

    def __init__(self, solvers: Solvers, plane: Plane) -> None:
        """Evaluates the neighbours: they bound the lift, start the solves and give a Hessian."""
        self.solvers, self.plane = solvers, plane
        problem, x = solvers.run.problem, plane.point
        self.n, self.lower, self.upper = problem.n, problem.lower, problem.upper
        at_bound = (x == self.lower) != (x == self.upper)
        moving = np.flatnonzero((self.lower < self.upper) & at_bound.any())
        step = np.where(x == self.upper, -1.0, 1.0)[moving]

        def neighbour(k: int, oracle: Oracle, _: Lifter) -> Floats:
            point = x.copy()
            point[moving[k]] += step[k]
            value, gradient = oracle.tangent(point)
            if not np.isfinite(gradient).all():
                point = nudged(point, self.lower, self.upper)
                value, gradient = oracle.tangent(point)
            return np.concatenate([[value], point, gradient])

        table = np.reshape(solvers.map(neighbour, range(len(moving))), (-1, 1 + 2 * self.n))
        finite = np.isfinite(table).all(axis=1)
        heights = table[:, 0] - plane(table[:, 1 : 1 + self.n])
        noise = tolerances.ROUNDING * (abs(plane.value) + np.abs(table[:, 0]))
        chosen = at_bound[moving] & finite & (heights > 4 * noise)
        #: For each lifted variable: its index, its way into the box, the most that it can be
        #: lifted, and the tangent at which its last solve ended.
        self.variables, self.direction = moving[chosen], step[chosen]
        self.heights, self.tangents = heights[chosen], table[chosen]

        def estimate() -> Floats:
            hessian = np.zeros((self.n, self.n))
            if chosen.any():
                secants = (table[:, 1 + self.n + moving] - plane.slope[moving]) / step[:, None]
                hessian[np.ix_(moving, moving)] = _semidefinite(secants, finite)
            return hessian

        solvers.unchecked.append((table[:0], table))
        self.hessian = solvers.once(estimate) if solvers.hessian is None else solvers.hessian

    def lifted(self) -> Plane:
        """The plane, raised as far as it could be certified."""
        if not len(self.variables):
            return self.plane
        return self.raised(self.face_stage(self.extreme_point_stage()))

    def can_be_horizontal(self) -> bool:
        """Whether zero is certified as a subgradient.

        The plane itself proves f >= f(x) wherever no variable has moved in a direction of descent.
        So only the faces of the variables that have such a direction need the face test.
        """
        lift = -self.direction * self.plane.slope[self.variables]
        if not (lift < self.heights).all():
            return False
        if not self.raised(np.maximum(lift, 0))._is_level(self.lower, self.upper):
            return False
        horizontal = replace(self.plane, slope=np.zeros(self.n))
        margins = self.margins(horizontal, np.flatnonzero(lift > 0))
        return self.solvers.once(lambda: bool((margins >= 0).all()))

    def extreme_point_stage(self) -> Floats:
        """Problem (9). For a quadratic the closed form solves it; otherwise that is the start."""
        lift = self.solvers.once(self._closed_form)
        if lift is None:
            return self.heights / len(self.heights)
        least = 2 * np.minimum(lift, 0)
        for _ in range(ROUNDS if self.solvers.hessian is None else 0):
            d = self.distances(lift)
            lift = self.solvers.once(partial(self._newton_step, lift, least))
            if np.abs(d).max() <= CLOSE:
                break
        return SHORT * lift

    def face_stage(self, lift: Floats) -> Floats:
        """Raises the plane until it meets f on the faces. Returns the best certified lift."""
        best, lift = np.zeros(len(lift)), np.maximum(lift, 0)
        for _ in range(ROUNDS):
            margins = self.margins(self.raised(lift), np.arange(len(lift)))
            # Lowering lift_i by its face's deficit makes that face valid, and keeps the others so.
            certified = np.maximum(lift + np.minimum(margins, 0), 0)
            if (certified / self.heights).sum() > (best / self.heights).sum():
                best = certified
            lift = SHORT * self.solvers.once(partial(self._newton_step, lift, 0.0))
            if (lift / self.heights).sum() <= (1 + CLOSE) * (best / self.heights).sum():
                break
        return best

    def distances(self, lift: Floats) -> Floats:
        """d(s): how far S stays from each side of A, by n independent extreme-point solves."""
        plane = self.raised(lift)

        def extreme_point(k: int, _: Oracle, lifter: Lifter) -> tuple[float, Floats]:
            face = self.variables[k], self.direction[k]
            return lifter.extreme_point(
                plane, *face, self.tangents[k], self.hessian, ACCURACY, CALLS
            )

        reach, seen = zip(*self.solvers.map(extreme_point, range(len(lift))), strict=True)
        self.tangents = np.array([rows[-1] for rows in seen])
        self.solvers.unchecked.append((self.tangents[:0], np.vstack(seen)))
        return 1 - np.array(reach)

    def margins(self, plane: Plane, faces: np.ndarray) -> Floats:
        """The face test: rigorous lower bounds on f less ``plane``, by independent solves."""
        box, n = (self.lower, self.upper), self.n

        def face_test(k: int, oracle: Oracle, lifter: Lifter) -> tuple[float, Floats, Floats]:
            test = partial(lifter.face_test, plane, self.variables[k], self.direction[k])
            margin, seen = test(self.tangents[k], self.hessian, ACCURACY, CALLS)
            if not oracle.noise:
                return margin, seen, seen[-1]
            # A solve tends to end at a kink, where plain differences give no subgradient.
            near = nudged(seen[-1, 1 : 1 + n], *box)
            values, jacobian, error = bracketed(oracle, near, *box)
            tangent = np.concatenate([values - error, near, jacobian[0]])
            return test(tangent, self.hessian, 0, 0)[0], seen, tangent

        if not len(faces):
            return np.empty(0)
        margins, seen, proofs = zip(*self.solvers.map(face_test, faces), strict=True)
        self.tangents[faces] = [rows[-1] for rows in seen]
        self.solvers.unchecked.append((np.array(proofs), np.vstack(seen)))
        return np.array(margins)

    def _closed_form(self) -> Floats | None:
        """Problem (9) for the quadratic model; None if its S is unbounded."""
        signs = np.outer(self.direction, self.direction)
        Q = self.hessian[np.ix_(self.variables, self.variables)] * signs
        W = ellipsoid.inverse(Q)
        return None if W is None else np.minimum(ellipsoid.best_lift(Q, W), self.heights)

    def _newton_step(self, lift: Floats, least: Floats | float) -> Floats:
        """Problem (9) with d linearised at the last solutions, for a lift of ``least`` or more."""
        u, excess = self._solutions()
        k, i = np.arange(len(lift)), self.variables
        rate = self.direction * (self.tangents[k, 1 + self.n + i] - self.plane.slope[i]) - lift
        rate = np.maximum(rate, 1e-6 * self.heights)
        # rate * d = target - u @ lift
        target = np.maximum(excess + rate * (1 - u.diagonal()), 0)
        *_, root, failed = lapack.dgesv(u, target)
        if not failed and (root >= least).all():
            return np.minimum(root, self.heights)
        if len(lift) > ellipsoid.DENSE_LIMIT:
            return np.minimum(lift * (target / np.maximum(u @ lift, 1e-300)).min(), self.heights)
        # The multiplier of d >= 0 is a heavy penalty, and the last term keeps the step short.
        unit = np.maximum(target, 1e-6 * self.heights)
        eye, zero = np.eye(len(lift)), np.zeros(u.shape)
        room = target - (u * least).sum(axis=1)
        A = np.block([[1e3 * u * unit / rate[:, None], 1e3 * eye], [zero, eye], [0.5 * eye, zero]])
        b = np.concatenate([1e3 * room / rate, zero[0], 0.5 * (lift - least) / unit])
        try:
            return np.minimum(least + nnls(A, b)[0][: len(lift)] * unit, self.heights)
        except (RuntimeError, ValueError):
            return lift / 2

    def _solutions(self) -> tuple[Floats, Floats]:
        """The u at which each solve ended, and how far f is above the unlifted plane there."""
        steps = self.tangents[:, 1 : 1 + self.n] - self.plane.point
        excess = self.tangents[:, 0] - self.plane.value - steps @ self.plane.slope
        return steps[:, self.variables] * self.direction, excess

    def raised(self, lift: Floats) -> Plane:
        slope = self.plane.slope.copy()
        slope[self.variables] += self.direction * lift
        return replace(self.plane, slope=slope)


def _semidefinite(secants: Floats, known: np.ndarray) -> Floats:
    """A symmetric positive semidefinite matrix near the known rows of ``secants``."""
    H = np.where(np.outer(known, known), secants, 0.0)
    diagonal = np.where(known, np.maximum(H.diagonal(), 0), H.diagonal().max())
    root = np.sqrt(np.maximum(diagonal, 0))
    unit = np.divide(H + H.T, 2 * np.outer(root, root), where=np.outer(root, root) > 0, out=0 * H)
    np.fill_diagonal(unit, 1)
    if lapack.dpotrf(unit)[1]:
        values, vectors = np.linalg.eigh(unit)
        unit = (vectors * np.abs(values)) @ vectors.T
    return unit * np.outer(root, root)
