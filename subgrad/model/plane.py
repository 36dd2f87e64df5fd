"""A supporting plane, equation (7)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base.arrays import Floats
from subgrad._base.versioned import Versioned


@dataclass(frozen=True, eq=False)
class Plane(Versioned):
    """The plane ``g(x) = value + slope @ (x - point)``. Calling it evaluates g.

    Attributes
    ----------
    point : ndarray
        Where the plane touches the function.
    value : float
        The function's value there.
    slope : ndarray
        A subgradient of the function restricted to the lattice.
    """

    point: Floats
    value: float
    slope: Floats

    def __call__(self, x: ArrayLike) -> Any:
        """The height of the plane at a point, or at each row of a table of points."""
        return self.value + (np.asarray(x, dtype=float) - self.point) @ self.slope

    def _is_level(self, lower: Floats, upper: Floats) -> bool:
        """Whether the plane's least value over the box is at its own point."""
        return bool((np.where(self.slope > 0, lower, upper) == self.point)[self.slope != 0].all())
