"""The lifting process: problem (9), then the faces. Under MPI rank 0 leads it."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from subgrad._base.arrays import Floats
from subgrad._solvers.paper import ellipsoid
from subgrad._solvers.paper.evaluations import Foresight, bracketed_tangents, solved, tangents_at
from subgrad._solvers.paper.lifters import Lifters
from subgrad._solvers.paper.quadratic import QuadraticLifting
from subgrad.model.plane import Plane

#: Newton steps on the slope, in each of the two stages.
ROUNDS = 4
#: The distance from A at which a plane counts as lifted.
CLOSE = 0.02
#: Newton's method converges from the side where the plane is invalid, so lifts are scaled by this.
SHORT = 0.995
#: A quadratic model is borne out if f certifies this share of the model's lift.
BORNE_OUT = 0.7
#: With more variables, the dense algebra of one lifting would overrun time limits.
LARGEST_SIZE = 2000


class Lifting:
    """The lifting of a plane of any convex f, which it touches at its point.

    A quadratic model proposes the lift and a point on each face, and the tangents of f there
    certify it. Where they do not, both stages are solved on f itself, unless it is in Python and
    the plane is one of many: then more planes take fewer calls than higher ones.
    """

    def __init__(
        self, lifters: Lifters, plane: Plane, curvature: Floats, ahead: Foresight | None
    ) -> None:
        """f is above the plane by at least this ``curvature`` along each variable."""
        self.lifters, self.plane, self._curvature = lifters, plane, curvature
        problem = lifters.run.problem
        self.n, self.box = problem.n, (problem.lower, problem.upper)
        self._dear, self._ahead = problem.objective._python, ahead
        #: The tangent at which the last solve of each face ended.
        self._tangents = np.empty((0, 1 + 2 * self.n))

    @cached_property
    def model(self) -> QuadraticLifting:
        """The tangents at the neighbours give a Hessian, unless an earlier one still serves."""
        lifters, plane, (lower, upper) = self.lifters, self.plane, self.box
        if (H := lifters.estimate) is not None:
            return QuadraticLifting(lifters, plane, H, H.diagonal() / 2)
        x, n = plane.point, self.n
        moving = np.flatnonzero((lower < upper) & ((x == lower) != (x == upper)).any())
        step = np.where(x == upper, -1.0, 1.0)[moving]
        steps, H, heights = np.zeros((len(moving), n)), np.zeros((n, n)), np.zeros(n)
        if len(moving):
            steps[np.arange(len(moving)), moving] = step
            table = self._tangents_at(steps)
            finite = np.asarray(np.isfinite(table).all(axis=1))
            secants = (table[:, 1 + n + moving] - plane.slope[moving]) / step[:, None]
            with lifters.algebra():
                H[moving[:, None], moving] = _semidefinite(secants, finite)
            rises = ((table[:, 1 : 1 + n] - x) * plane.slope).sum(axis=1)
            heights[moving] = np.where(finite, table[:, 0] - plane.value - rises, 0.0)
        return QuadraticLifting(lifters, plane, H, heights)

    def lifted(self, *, exact: bool) -> Plane:
        """The plane, raised as far as it could be certified."""
        model, lifters = self.model, self.lifters
        if not len(model.variables):
            return self.plane
        if self._ahead is not None and np.array_equal(self._ahead.variables, model.variables):
            lift, self._tangents = self._ahead.lift, self._ahead.tangents
        else:
            with lifters.algebra():
                lift, steps = model.faces(model.problem_9(exact=exact))[1:]
            self._tangents = self._tangents_at(steps)
        best = self._certified(lift, self._proofs(self._tangents))
        lifters.estimate = None
        borne_out = model.share(best) >= BORNE_OUT * model.share(lift) > 0
        if borne_out and (not exact or self._is_quadratic()):
            lifters.estimate = model.H if self._dear else None
        elif exact or not self._dear:
            best = max(best, self.face_stage(self.extreme_point_stage()), key=model.share)
        floor = self._curvature[model.variables] / 2
        return model.raised(max(best, floor, key=model.share))

    def can_be_horizontal(self) -> bool:
        """Whether zero is certified as a subgradient. f is asked only if the model has hope."""
        model = self.model
        with self.lifters.algebra():
            found = model.horizontal()
        if found is None or not (found[1] >= -0.05 * model.heights[found[0]]).all():
            return False
        faces, _, steps = found
        horizontal = replace(self.plane, slope=np.zeros(self.n))
        face, tangents = (model.variables[faces], model.direction[faces]), self._tangents_at(steps)
        test = partial(self.lifters.of_thread(0)[1].margins, horizontal, *face)

        def passes(found: Floats) -> bool:
            return bool((test(self._proofs(found)) >= 0).all())

        return passes(tangents) or (
            not self._dear and passes(self._solve(False, horizontal, face, tangents)[1])
        )

    def extreme_point_stage(self) -> Floats:
        """Problem (9), by Newton's method on d(s) from the model's solution."""
        model = self.model
        with self.lifters.algebra():
            lift = model.problem_9(exact=True)
        least, face = 2 * np.minimum(lift, 0), (model.variables, model.direction)
        self._tangents = self._tangents_at(np.eye(self.n)[face[0]] * face[1][:, None])
        for _ in range(ROUNDS):
            self._tangents = self._solve(True, model.raised(lift), face, self._tangents)[0]
            reach = extreme_points(model.raised(lift), *face, self._tangents)
            lift = self._newton_step(lift, least)
            if np.abs(1 - reach).max() <= CLOSE:
                break
        return SHORT * lift

    def face_stage(self, lift: Floats) -> Floats:
        """Raises the plane until it meets f on the faces. Returns the best certified lift."""
        model = self.model
        best, lift = np.zeros(len(lift)), np.maximum(lift, 0)
        face = model.variables, model.direction
        for _ in range(ROUNDS):
            self._tangents, proofs = self._solve(False, model.raised(lift), face, self._tangents)
            best = max(best, self._certified(lift, self._proofs(proofs)), key=model.share)
            lift = SHORT * self._newton_step(lift, 0.0)
            if model.share(lift) <= (1 + CLOSE) * model.share(best):
                break
        return best

    def _is_quadratic(self) -> bool:
        """Whether f rose on the steps to the last tangents as the model said it would."""
        steps = self._tangents[:, 1 : 1 + self.n] - self.plane.point
        rises = self._tangents[:, 0] - self.plane.value - steps @ self.plane.slope
        with self.lifters.algebra():
            expected = (steps @ self.model.H * steps).sum(axis=1) / 2
        return bool((np.abs(rises - expected) <= CLOSE * expected).all())

    def _tangents_at(self, steps: Floats) -> Floats:
        points = np.clip(self.plane.point + steps, *self.box)
        [table] = self.lifters.map(tangents_at, (points,))
        self.lifters.check_convexity(table[:0], table)
        return table

    def _solve(
        self, extreme: bool, plane: Plane, face: tuple[np.ndarray, Floats], starts: Floats
    ) -> tuple[Floats, Floats]:
        """The independent solves. Returns the tangents where they end, and the best for a proof."""
        shared = extreme, plane, self.model.H
        ends, proofs, seen = self.lifters.map(solved, (*face, starts), *shared)
        self.lifters.check_convexity(ends[:0], seen)
        return ends, proofs

    def _proofs(self, tangents: Floats) -> Floats:
        """Tangents that a plane may rest on. At a kink, plain differences give no subgradient."""
        if self.lifters.of_thread(0)[0].noise:
            [tangents] = self.lifters.map(bracketed_tangents, (tangents,))
        self.lifters.check_convexity(tangents[np.isfinite(tangents[:, 0])], tangents[:0])
        return tangents

    def _certified(self, lift: Floats, proofs: Floats) -> Floats:
        model, test = self.model, self.lifters.of_thread(0)[1]
        face = model.variables, model.direction
        return test.certified(self.plane, *face, proofs, lift, model.heights)

    def _newton_step(self, lift: Floats, least: Floats | float) -> Floats:
        """Problem (9) with d linearised at the last solutions, for a lift of ``least`` or more."""
        model, plane, tangents = self.model, self.plane, self._tangents
        i, heights = model.variables, model.heights
        steps = tangents[:, 1 : 1 + self.n] - plane.point
        u, excess = (
            steps[:, i] * model.direction,
            tangents[:, 0] - plane.value - steps @ plane.slope,
        )
        slopes = tangents[np.arange(len(i)), 1 + self.n + i]
        rate = np.maximum(model.direction * (slopes - plane.slope[i]) - lift, 1e-6 * heights)
        # rate * d = target - u @ lift
        target = np.maximum(excess + rate * (1 - u.diagonal()), 0)
        if not np.isfinite(target + rate).all():
            return lift / 2
        with self.lifters.algebra():
            return next_lift(u, target, rate, lift, least, heights)


def next_lift(
    u: Floats, target: Floats, rate: Floats, lift: Floats, least: Floats | float, heights: Floats
) -> Floats:
    """A lift from ``least`` to ``heights``, with ``(target - u @ lift) / rate`` small and >= 0."""
    *_, root, failed = lapack.dgesv(u, target)
    if not failed and (root >= least).all():
        return np.minimum(root, heights)
    if len(lift) > ellipsoid.DENSE_LIMIT:
        return np.minimum(lift * (target / np.maximum(u @ lift, 1e-300)).min(), heights)
    # The multiplier of d >= 0 is a heavy penalty, and the last term keeps the step short.
    unit = np.maximum(target, 1e-6 * heights)
    eye, zero = np.eye(len(lift)), np.zeros(u.shape)
    room = target - (u * least).sum(axis=1)
    A = np.block([[1e3 * u * unit / rate[:, None], 1e3 * eye], [zero, eye], [0.5 * eye, zero]])
    b = np.concatenate([1e3 * room / rate, zero[0], 0.5 * (lift - least) / unit])
    try:
        return np.minimum(least + nnls(A, b)[0][: len(lift)] * unit, heights)
    except (RuntimeError, ValueError):
        return lift / 2


def extreme_points(plane: Plane, variables: np.ndarray, direction: Floats, ends: Floats) -> Floats:
    """How far S reaches along each variable, from the tangents at which its solve ended.

    Where S reaches the side of the box, this is extrapolated. Only the face test certifies.
    """
    n, k = len(plane.point), np.arange(len(variables))
    steps = ends[:, 1 : 1 + n] - plane.point
    excess = ends[:, 0] - plane.value - (steps * plane.slope).sum(axis=1)
    rate = direction * (ends[k, 1 + n + variables] - plane.slope[variables])
    reach = np.maximum(np.abs(steps[k, variables]) - excess / np.where(rate > 0, rate, 1), 0)
    return np.where(rate > 0, reach, np.where(excess < 0, np.inf, 0))


def _semidefinite(secants: Floats, known: np.ndarray) -> Floats:
    """A symmetric positive semidefinite matrix near the known rows of ``secants``."""
    H = secants if known.all() else np.where(np.outer(known, known), secants, 0.0)
    diagonal = np.where(known, np.maximum(H.diagonal(), 0), H.diagonal().max())
    root = np.sqrt(np.maximum(diagonal, 0))
    scale = np.divide(1, root, where=root > 0, out=np.zeros(len(root)))
    unit = (H + H.T) * (0.5 * scale) * scale[:, None]
    np.fill_diagonal(unit, 1)
    if lapack.dpotrf(unit + 1e-9 * np.eye(len(unit)))[1]:
        values, vectors = np.linalg.eigh(unit)
        unit = (vectors * np.abs(values)) @ vectors.T
    return unit * root * root[:, None]
