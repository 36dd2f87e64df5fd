"""What QPLIB, LP and MPS files have in common: a quadratic program with named variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from subgrad.core.oracle import Oracle
from subgrad.model.arrays import Flags, Floats
from subgrad.model.constraints import NonlinearRows
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem, build_problem


@dataclass(eq=False, repr=False)
class NamedProblem(Problem):
    #: The file's name for each entry of x.
    names: tuple[str, ...] = ()


class QuadraticRow(NonlinearRows):
    """``lower <= q(x) <= upper``."""

    def __init__(self, q: Quadratic, lower: float, upper: float) -> None:
        self._q = q
        self.lower, self.upper = np.array([lower]), np.array([upper])
        self.scale = np.array([max(np.abs(q.Q).max(), np.abs(q.c).max()) or 1.0])
        self.convex, self.concave = np.array([q._convex(1.0)]), np.array([q._convex(-1.0)])

    def oracle(self, lower: Floats, upper: Floats) -> Oracle:
        return self._q._oracle(1.0, lower, upper)

    def arrays(self) -> tuple[Any, ...]:
        return *self._q._arrays(), self.lower, self.upper


def named_problem(
    name: str,
    objective: Quadratic,
    sense: str,
    box: tuple[Floats, Floats],
    integer: Flags,
    rows: Any,
    names: list[str],
) -> NamedProblem:
    lower, upper = box
    for j in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        raise ValueError(
            f"{name}: {names[j]} has lower bound {lower[j]:g} and upper bound {upper[j]:g}"
            + ("; a negative upper bound needs a lower bound too" if lower[j] == 0 else "")
        )
    problem = build_problem(
        objective, sense=sense, bounds=Bounds(lower, upper), integrality=integer, constraints=rows
    )
    return NamedProblem(**vars(problem), names=tuple(names))
