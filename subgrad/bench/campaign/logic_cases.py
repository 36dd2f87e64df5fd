"""Random problems with lists of values, counts of nonzero variables and distinct variables."""

import itertools
import math
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import LinearConstraint

from subgrad._base.arrays import Floats
from subgrad.bench.campaign.cases import pick
from subgrad.bench.campaign.numpy_cases import NumpyJudge
from subgrad.model.logic import AllDifferent, Cardinality
from subgrad.model.objectives import MaxAffine, Norm, Quadratic

#: About the most points of a case. Some have more than a list's solver takes by indices.
_POINTS = 5000
_OBJECTS = ("convex", "indefinite", "l1", "l2", "l3", "linf", "planes")
_FUNCTIONS = ("squares", "logistic", "with jac", "waves", "with holes")


def _values(rng: np.random.Generator, size: int) -> list[float] | None:
    steps, first = np.arange(size), int(rng.integers(-size, 2))
    uneven = np.round(rng.normal(0, 2, size), pick(rng, (0, 1, 6))) * (
        steps < size - rng.integers(2)
    )
    lists = [
        None,
        None,
        [1, -1],
        (first + steps) / 10,
        2.5 * (first + steps),
        uneven,
        uneven,
        uneven,
    ]
    chosen = lists[rng.integers(len(lists))]
    return None if chosen is None else rng.permutation(chosen).tolist()


class LogicCase:
    def __init__(self, rng: np.random.Generator) -> None:
        n = pick(rng, (1, 2, 3, 4, 4, 5, 6, 8))
        size = pick(rng, (2, 3, *[min(int(_POINTS ** (1 / n)), 12)] * 3))
        alike = rng.random() < 0.5
        self.values = [_values(rng, size)] * n if alike else [_values(rng, size) for _ in range(n)]
        first = rng.integers(1 - size, 2, 1 if alike else n) + np.zeros(n)
        axes = [
            np.unique(low + np.arange(size) if own is None else own)
            for low, own in zip(first, self.values, strict=True)
        ]
        unit = pick(rng, (1.0, 1.0, 1.0, 1e-9, 1e7)) if all(self.values) else 1.0
        if unit != 1:
            axes = [axis * unit for axis in axes]
            self.values = [axis.tolist() for axis in axes]
        self.lower, self.upper = np.array([(axis[0], axis[-1]) for axis in axes], float).T
        self.points = np.array(list(itertools.product(*axes)), float)
        self.kind, self.sign = pick(rng, _OBJECTS + _FUNCTIONS), 1
        self._A = rng.normal(size=(pick(rng, (max(n - 1, 1), 2 * n)), n)) / unit
        self._b = self._A @ rng.uniform(self.lower, self.upper)
        self._Q = rng.normal(size=(n, n)) / unit**2
        self._hole = self.points[rng.integers(len(self.points)), 0]
        if self.kind in ("indefinite", "waves") and rng.random() < 0.4:
            self.sign = -1

        def some() -> list[int]:
            return sorted(rng.permutation(n)[: pick(rng, (n, n, max(n - 1, 1), 2))].tolist())

        self.counts = [(int(rng.integers(n)), some()) for _ in range(pick(rng, (0, 1, 1, 2)))]
        self.written_out = bool(rng.random() < 0.3)
        self.distinct = [some() for _ in range(pick(rng, (0, 0, 1)))]
        self.row = rng.integers(-3, 4, n) if rng.random() < 0.3 else np.zeros(n)
        self.row = self.row / unit
        side = round(self.row @ self.points[rng.integers(len(self.points))], 9)
        self.sides = pick(rng, ((-np.inf, side), (side, np.inf), (side, side)))

    def arguments(self) -> dict[str, Any]:
        A, b, hole = self._A, self._b, self._hole
        orders = {"l1": 1, "l2": 2, "l3": 3, "linf": np.inf}
        objectives = {
            "convex": Quadratic(2 * A.T @ A, -2 * b @ A, float(b @ b)),
            "indefinite": Quadratic(self._Q, b @ A),
            "planes": MaxAffine(A, -b),
            "squares": lambda x: np.sum((A @ x - b) ** 2),
            "logistic": lambda x: np.logaddexp(0, A @ x - b).sum(),
            "with jac": lambda x: (np.logaddexp(0, A @ x - b).sum(), special.expit(A @ x - b) @ A),
            "waves": lambda x: np.cos(A @ x - b).sum(),
            "with holes": lambda x: np.abs(A @ x - b).sum() + 0 * np.log(np.abs(x[0] - hole)),
        } | {name: Norm(A, b, order) for name, order in orders.items()}
        constraints: list[Any] = [*map(AllDifferent, self.distinct)]
        for k, own in self.counts:
            written = {"type": "ineq", "fun": lambda x, k=k, own=own: k - np.count_nonzero(x[own])}
            constraints.append(written if self.written_out else Cardinality(k, own))
        if self.row.any():
            constraints.append(LinearConstraint(self.row, *self.sides))
        return {
            "fun": objectives[self.kind],
            "jac": self.kind == "with jac",
            "bounds": np.c_[self.lower, self.upper],
            "values": self.values if any(self.values) else None,
            "constraints": constraints,
        }

    def value(self, x: Floats) -> float:
        """The minimised value, or inf where the function has none."""
        r = self._A @ x - self._b
        if self.kind == "with holes" and x[0] == self._hole:
            return math.inf
        if self.kind in ("convex", "squares", "indefinite"):
            bent = self.kind == "indefinite"
            return self.sign * float(x @ self._Q @ x / 2 + self._b @ self._A @ x if bent else r @ r)
        if self.kind in ("logistic", "with jac", "waves", "planes"):
            terms = np.cos(r) if self.kind == "waves" else np.logaddexp(0, r)
            return self.sign * float(r.max() if self.kind == "planes" else terms.sum())
        return float(np.linalg.norm(r, {"l2": 2, "l3": 3, "linf": np.inf}.get(self.kind, 1)))

    def holds(self, x: Floats, room: float = 1e-13) -> bool:
        return (
            all(own is None or a in own for a, own in zip(x.tolist(), self.values, strict=True))
            and all(np.count_nonzero(x[own]) <= k for k, own in self.counts)
            and all(len(set(x[own].tolist())) == len(own) for own in self.distinct)
            and bool(self.sides[0] - room <= self.row @ x <= self.sides[1] + room)
        )


class LogicJudge(NumpyJudge):
    def tolerance(self, x: Floats) -> float:
        return 1e-9 * (1 + abs(self.value(x)))
