"""The lifting of a quadratic, which needs no evaluation."""

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._solvers.paper.lifters import Lifters
from subgrad._solvers.paper.quadratic import QuadraticLifting
from subgrad._solvers.paper.shift import Convexified
from subgrad.model.plane import Plane


class ExactLifting:
    """The lifting of a plane of a quadratic.

    With H - diag(d) semidefinite, ``u'Hu >= d'u`` at whole u >= 0. So the plane rises by d / 2 at
    once, and the rest of the Hessian lifts it further.
    """

    def __init__(self, lifters: Lifters, plane: Plane, function: Convexified) -> None:
        assert function.hessian is not None
        H, d = function.hessian, lifters.diagonal
        self.lifters, self.plane = lifters, plane
        self.model = QuadraticLifting(lifters, plane, H, H.diagonal() / 2)
        self._rest = QuadraticLifting(
            lifters, plane, H - np.diag(d), H.diagonal() / 2, function.hessian_terms
        )
        self._shift = d[self.model.variables] / 2

    def lifted(self, *, exact: bool) -> Plane:
        """The plane, raised as far as it could be certified."""
        if not len(self._shift):
            return self.plane
        with self.lifters.algebra():
            return self.model.raised(self._faces(self.model.problem_9(exact=exact)))

    def extreme_point_stage(self) -> Floats:
        return self.model.problem_9(exact=True)

    def face_stage(self, lift: Floats) -> Floats:
        return self._faces(lift)

    def can_be_horizontal(self) -> bool:
        """Whether zero is certified as a subgradient."""
        with self.lifters.algebra():
            found = self._rest.horizontal(self._shift)
        return found is not None and bool((found[1] >= 0).all())

    def _faces(self, lift: Floats) -> Floats:
        return self._shift + self._rest.faces(lift * (1 - self._shift / self.model.heights))[0]
