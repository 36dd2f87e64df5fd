"""Gram matrices and slopes of a convex quadratic in a new basis, in twice the precision."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._solvers.lattice.products import product
from subgrad.model.objectives import Norm, Quadratic
from subgrad.model.problem import Problem


def is_whole(array: Floats) -> bool:
    """Whether the entries are whole numbers, or sixteenths, and so were meant exactly."""
    return bool(np.abs(array).max(initial=0) < 2.0**53 and not (array % 2.0**-4).any())


class GramForm:
    """f(x + y U) = f(x) + 2 y'g + y'Gy, for vectors that are the rows of U."""

    #: One row for each variable.
    matrix: Floats
    #: The affine part: ``x @ matrix + shift`` is the residual of a norm, or half a gradient.
    shift: Floats
    #: The length of each unit vector.
    lengths: Floats

    @cached_property
    def exact(self) -> bool:
        return is_whole(self.matrix)

    def gram(self, vectors: Floats, check: Callable[[], None]) -> tuple[Floats, Floats]:
        """G, and the images ``vectors @ matrix``."""
        raise NotImplementedError

    def slope(self, x: Floats, vectors: Floats, images: Floats) -> Floats:
        """The vector g at x."""
        raise NotImplementedError

    def difference(self, x: Floats, y: Floats) -> float:
        """f(x) - f(y), from terms in twice the precision."""
        step, step_low = self._step(x - y)
        high, low = product(x + y, self.matrix, start=2 * self.shift)
        return float(product(step[None], high, low)[0][0] + step_low @ high)

    def _step(self, d: Floats) -> tuple[Floats, Floats]:
        """What ``(x + y) @ matrix + 2 shift`` is multiplied by in f(x) - f(y), for d = x - y."""
        raise NotImplementedError

    def image_noise(self, vectors: Floats) -> Floats:
        """How far from zero rounded data may leave the images of null vectors."""
        raise NotImplementedError


class NormForm(GramForm):
    """The square of ``norm(b - Ax)``."""

    def __init__(self, A: Floats, b: Floats) -> None:
        self.matrix, self.shift = np.ascontiguousarray(A.T), -b
        self.lengths = np.sqrt(np.einsum("ij,ij->j", A, A))

    def gram(self, vectors: Floats, check: Callable[[], None]) -> tuple[Floats, Floats]:
        images = product(vectors, self.matrix, check=check)[0]
        return images @ images.T, images

    def slope(self, x: Floats, vectors: Floats, images: Floats) -> Floats:
        return images @ product(x, self.matrix, start=self.shift)[0]

    def _step(self, d: Floats) -> tuple[Floats, Floats]:
        return product(d, self.matrix)

    def image_noise(self, vectors: Floats) -> Floats:
        return tolerances.NULL_VECTOR * (np.abs(vectors) @ np.abs(self.matrix))


class QuadraticForm(GramForm):
    """``sign`` times x'Qx/2 + c'x."""

    def __init__(self, Q: Floats, c: Floats, sign: float) -> None:
        self.matrix, self.shift = 0.5 * sign * Q, 0.5 * sign * c
        self.lengths = np.sqrt(np.abs(self.matrix.diagonal()))

    def gram(self, vectors: Floats, check: Callable[[], None]) -> tuple[Floats, Floats]:
        images, rest = product(vectors, self.matrix, check=check)
        return product(vectors, images.T.copy(), rest.T.copy(), check=check)[0], images

    def slope(self, x: Floats, vectors: Floats, images: Floats) -> Floats:
        return product(vectors, *product(x, self.matrix, start=self.shift))[0]

    def _step(self, d: Floats) -> tuple[Floats, Floats]:
        return d, 0 * d

    def image_noise(self, vectors: Floats) -> Floats:
        return tolerances.NULL_VECTOR * np.outer(np.abs(vectors) @ self.lengths, self.lengths)


def form_of(problem: Problem) -> GramForm:
    objective = problem.objective
    if isinstance(objective, Norm):
        return NormForm(objective.A, objective.b)
    assert isinstance(objective, Quadratic)
    return QuadraticForm(objective.Q, objective.c, problem.sign)
