"""Checks that a function which is assumed convex never passes below its tangent planes."""

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._base.errors import Nonconvex

#: Old values are kept, to be checked against new tangents, up to this many numbers.
MEMORY = 2**16


class Evidence:
    """The tangents of one function that planes rest on, and the values seen so far.

    A tangent is a row: the value, the point and the gradient. A value needs only the first two.
    """

    def __init__(self, name: str, n: int) -> None:
        self.name, self.n = name, n
        self.tangents = np.empty((0, 1 + 2 * n))
        self.values = np.empty((0, 1 + n))

    def add(self, tangents: Floats, values: Floats, *, keep: bool = True) -> None:
        """Takes in tangents and values, or raises `Nonconvex`."""
        seen = values[:, : 1 + self.n]
        seen = seen[np.isfinite(seen[:, 0])]
        most = max(MEMORY // self.n, 256)
        self.values = np.vstack([self.values[-most:], seen[:: 1 + len(seen) // most]])
        self._check(self.tangents, seen)
        self._check(tangents, self.values)
        if keep:
            self.tangents = np.vstack([self.tangents[-most:], tangents])

    def _check(self, tangents: Floats, values: Floats) -> None:
        n = self.n
        for first in range(0, len(tangents), 64):
            block = tangents[first : first + 64]
            points, slopes = block[:, 1 : 1 + n], block[:, 1 + n :]
            offsets = block[:, 0] - (slopes * points).sum(axis=1)
            above = slopes @ values[:, 1:].T + offsets[:, None] - values[:, 0]
            t, v = np.nonzero(above > 0)
            if len(t) and (above[t, v] > self._tolerance(block[t], values[v])).any():
                raise Nonconvex(f"{self.name} is not convex: it passes below a tangent plane")

    def _tolerance(self, tangents: Floats, values: Floats) -> Floats:
        points, slopes = tangents[:, 1 : 1 + self.n], np.abs(tangents[:, 1 + self.n :])
        step = np.abs(values[:, 1:] - points)
        change = np.abs(values[:, 0] - tangents[:, 0]) + (slopes * step).sum(axis=1)
        # A value near zero may be what is left of terms as large as the usual values.
        size = np.abs(values[:, 0]) + np.abs(tangents[:, 0]) + np.abs(self.values[:, 0]).mean()
        rounding = 64 * tolerances.ROUNDING * (size + (slopes * np.abs(points)).sum(axis=1))
        return tolerances.CONVEXITY * change + rounding
