"""Lifts the planes of a quadratic from its Hessian alone, without evaluating it."""

from dataclasses import replace

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._solvers.paper import ellipsoid
from subgrad._solvers.paper.face_model import FaceModel
from subgrad._solvers.paper.faces import FaceTest
from subgrad._solvers.paper.lifters import Lifters
from subgrad.model.plane import Plane

#: The most steps of the lifts, and the step, as a share of its height, at which a lift has settled.
STEPS, SETTLED = 14, 2e-3
#: The most rounds of sweeps that follow, until the face test passes this share of the lifts.
POLISHES, PASSED = 4, 0.9


class QuadraticLifting:
    """The lifting of a plane of ``d'Hd/2``, with d the step from the plane's point.

    Only integer variables at a bound are lifted. For them u, the distance from the point into the
    box, is a whole number, and the plane rises by ``lift'u``. A lattice point where it rose has
    some u_i >= 1, so the plane is valid if f is above it on each of those faces.
    """

    def __init__(
        self, lifters: Lifters, plane: Plane, H: Floats, heights: Floats, terms: float = 0.0
    ) -> None:
        """``heights`` are how far f is above the plane at each neighbour. No lift is higher."""
        self.lifters, self.plane, self.H, self._terms = lifters, plane, H, terms
        self.box = lower, upper = lifters.run.problem.lower, lifters.run.problem.upper
        x = plane.point
        noise = 8 * tolerances.ROUNDING * (abs(plane.value) + np.abs(plane.slope))
        chosen = ((x == lower) != (x == upper)) & (heights > noise)
        self.variables = np.flatnonzero(chosen).astype(np.int32)
        self.direction = np.where(x == upper, -1.0, 1.0)[chosen]
        self.heights, self._steps = heights[chosen], (lower - x, upper - x)

    def raised(self, lift: Floats) -> Plane:
        return replace(self.plane, slope=self.plane.slope + self._tilt(lift))

    def problem_9(self, *, exact: bool) -> Floats:
        """The lift at which S meets the sides of A; a small one if S is unbounded."""
        signs = self.direction[:, None] * self.direction
        Q = self.H[self.variables[:, None], self.variables] * signs
        if (W := ellipsoid.inverse(Q)) is None:
            return self.heights / len(self.heights)
        return np.minimum(ellipsoid.best_lift(Q, W, exact=exact), self.heights)

    def faces(self, lift: Floats) -> tuple[Floats, Floats, Floats]:
        """Raises a lift until the plane meets the quadratic on the faces.

        Returns what is certified, what was aimed at, and the step to each face's lowest point.
        """
        lifters, size = self.lifters, len(self.H)
        lift = np.maximum(lift, 0)
        model = FaceModel(self.H, *self._steps, self.variables, self.direction, self._tilt(lift))
        # Small problems can afford more sweeps, and gain more from the faces.
        sweeps = 2 if size <= 128 else 1
        for _ in range(STEPS):
            lifters.sweep(model, sweeps, 1e-3 / size)
            if model.balance(self.heights) < SETTLED * size**-0.5:
                break
        lift = np.clip(self.direction * model.tilt[self.variables], 0, self.heights)
        test, flat = self._test()
        for _ in range(POLISHES):
            settled = lifters.sweep(model, 4 * sweeps, 1e-3 / size)
            tangents = model.tangents()
            best = test.certified(
                flat, self.variables, self.direction, tangents, lift, self.heights
            )
            if settled or self.share(best) >= PASSED * self.share(lift):
                break
        return best, lift, tangents[:, 1 : 1 + size]

    def horizontal(self, shift: Floats | float = 0.0) -> tuple[np.ndarray, Floats, Floats] | None:
        """The faces toward which the plane descends, and on each the margin of a horizontal plane.

        Elsewhere the plane itself proves f >= f(x). Also returns the steps to their lowest points,
        or None if no lift can make the plane level. It has risen by ``shift`` for free.
        """
        slope = self.raised(shift + np.zeros(len(self.heights))).slope
        lift = -self.direction * slope[self.variables]
        if not (lift < self.heights).all():
            return None
        if not replace(self.plane, slope=slope + self._tilt(np.maximum(lift, 0)))._is_level(
            *self.box
        ):
            return None
        faces = np.flatnonzero(lift > 0)
        if not len(faces):
            return faces, np.empty(0), np.empty((0, len(slope)))
        face = self.variables[faces], self.direction[faces]
        model = FaceModel(self.H, *self._steps, *face, -slope)
        self.lifters.sweep(model, 30, 1e-3 / len(slope))
        (test, flat), tangents = self._test(), model.tangents()
        margins = test.margins(replace(flat, slope=-slope), *face, tangents)
        return faces, margins, tangents[:, 1 : 1 + len(slope)]

    def share(self, lift: Floats) -> float:
        """The sum of the lifts, each as a share of its height."""
        return float((lift / self.heights).sum())

    def _tilt(self, lift: Floats) -> Floats:
        tilt = np.zeros(len(self.H))
        tilt[self.variables] = self.direction * lift
        return tilt

    def _test(self) -> tuple[FaceTest, Plane]:
        origin = np.zeros(len(self.H))
        return FaceTest(*self._steps, self._terms), Plane(origin, 0.0, origin)
