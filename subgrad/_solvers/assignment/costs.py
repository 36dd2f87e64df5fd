"""The costs of a quadratic assignment, in the sense that is minimised."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Flags, Floats


@dataclass
class Costs:
    """n items go to n places. Those after the first ``items`` cost nothing, and only fill places.

    Item i at place a costs ``linear[i, a]``. With item j at place b it costs a further
    ``F[:, i, j] @ D[:, a, b]``, which is the same from the side of j. Or each cell is a binary
    variable of ``sign * x'Qx / 2``: then ``cells`` gives the variables, and -1 where there is none.
    """

    items: int
    constant: float
    linear: Floats
    allowed: Flags
    F: Floats
    D: Floats
    #: The value of an item's variable at place 0, unless there are ``cells``.
    first: float = 0.0
    cells: np.ndarray | None = None
    Q: Floats | None = None
    sign: float = 1.0
    #: The size of terms that have cancelled in these numbers.
    cancelled: float = 0.0

    @classmethod
    def of_products(
        cls, items: int, linear: Floats, allowed: Flags, products: Iterable[tuple[Floats, Floats]]
    ) -> "Costs":
        """``linear``, plus the sum of F[i, j] D[a, b] over all i and j, for each F and D."""
        n, linear, terms = len(linear), linear.copy(), []
        cancelled = float(np.abs(linear).max(axis=1).sum())
        for F, D in products:
            linear += np.outer(F.diagonal(), D.diagonal())
            cancelled += np.abs(F.diagonal()).sum() * np.abs(D.diagonal()).max()
            F, D = F - np.diag(F.diagonal()), D - np.diag(D.diagonal())
            if np.array_equal(D, D.T):
                terms.append((F + F.T, D))
            elif np.array_equal(F, F.T):
                terms.append((F, D + D.T))
            else:
                terms += [(F, D), (F.T, D.T)]
        F, D = (np.array([term[k] for term in terms]).reshape(-1, n, n) for k in (0, 1))
        return cls(items, 0.0, linear, allowed, F, D, cancelled=cancelled)

    @property
    def n(self) -> int:
        return len(self.linear)

    @cached_property
    def singles(self) -> Floats:
        """The cost of each cell by itself."""
        if self.Q is None or self.cells is None:
            return self.linear
        return self.linear + self.sign * self.Q.diagonal()[self.cells] * (self.cells >= 0) / 2

    def pairs(self, i: int) -> Floats:
        """[j, a, b]: the cost of item i at place a together with an earlier item j at place b."""
        if self.Q is None or self.cells is None:
            return np.einsum("rj,rab->jab", self.F[:, i, :i], self.D)
        own, others = self.cells[i], self.cells[:i]
        block = self.sign * self.Q[own][:, others].transpose(1, 0, 2)
        block *= (own[:, None] >= 0) & (others[:, None] >= 0) & ~np.eye(self.n, dtype=bool)
        return block

    @cached_property
    def size(self) -> float:
        """A bound on the sum of the magnitudes of an assignment's terms."""
        size = float(np.abs(self.singles).max(axis=1).sum())
        if self.Q is None:
            sizes = np.abs(self.F).sum(axis=(1, 2)), np.abs(self.D).max(axis=(1, 2), initial=0)
            return size + float(sizes[0] @ sizes[1]) / 2
        return size + max(self.Q.max(), -self.Q.min()) * self.items**2 / 2

    @property
    def error(self) -> float:
        """Bounds the rounding in the costs of an assignment."""
        share = tolerances.ROUNDING + len(self.F) * tolerances.EPS
        return share * (self.size + self.cancelled + abs(self.constant))

    @property
    def unit(self) -> float:
        """A power of 2 in which ``size`` is below 2^50."""
        return 2.0 ** max(math.frexp(self.size)[1] - 50, -1000)

    def whole(self, costs: Floats) -> np.ndarray:
        return np.floor(costs / self.unit).astype(np.int64)

    def least_with_pairs(self, check: Callable[[], None]) -> Floats:
        """For each cell, its cost and a bound on its share of the pairs (Gilmore and Lawler)."""
        n, least = self.n, self.singles.copy()
        apart = ~np.eye(n, dtype=bool)
        for F, D in zip(self.F, self.D, strict=True):
            # A scalar product is least where one vector rises and the other falls.
            rising, falling = (np.sort(M[apart].reshape(n, -1)) for M in (F, -D))
            least -= rising @ falling.T / 2
        for i in range(self.items if self.Q is not None else 0):
            check()
            pairs = np.where(apart, self.pairs(i), np.inf)
            least[i] += pairs.min(axis=2).sum(axis=0) / 2
            least[:i] += pairs.min(axis=1) / 2
        return least

    def places(self, x: Floats) -> Floats:
        """The place of each real item at a point."""
        if self.cells is None:
            return x - self.first
        return np.append(x, 0)[self.cells[: self.items]].argmax(axis=1).astype(float)

    def point(self, places: np.ndarray, variables: int) -> Floats:
        if self.cells is None:
            return self.first + places[: self.items].astype(float)
        chosen = self.cells[np.arange(self.items), places[: self.items]]
        return np.isin(np.arange(variables), chosen).astype(float)
