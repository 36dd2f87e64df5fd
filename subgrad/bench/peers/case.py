"""What goes into a timed run, and what comes out."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds

from subgrad._base.arrays import Floats
from subgrad.bench.families import GENERATORS, Instance
from subgrad.model.objectives import MaxAffine, Norm, Quadratic


@dataclass(frozen=True)
class Case:
    """One instance: generated from ``generator``, ``size`` and ``seed``, or in a file."""

    #: The row of the "By size" table in which it is counted.
    group: str
    generator: str = ""
    size: int = 0
    seed: int = 0
    path: Path | None = None
    #: A file's sense, and its published value: infinite if it is infeasible.
    sense: str = "min"
    published: float | None = None
    #: Whether that value is proved, or only the best known.
    proved: bool = True

    @property
    def name(self) -> str:
        return self.path.name if self.path else f"{self.generator} {self.size}, seed {self.seed}"

    def instance(self) -> Instance:
        return GENERATORS[self.generator](self.size, self.seed)


@dataclass(frozen=True)
class Settings:
    limit: float
    gap: float = 0.0
    #: The path of BiqBin's binary.
    biqbin: Path | None = None
    #: The algorithm or formulation, where a solver has several.
    variant: str = ""
    #: Whether to time by processor time rather than wall-clock time.
    cpu: bool = False
    #: An optimal point, which turns on the known-optimum check.
    known: list[float] | None = None


@dataclass
class Outcome:
    """``status`` is solved (infeasible too), limit, unproven or failed."""

    status: str
    #: The best value and the bound, in the problem's sense; NaN where there is none.
    value: float = math.nan
    bound: float = math.nan
    time: float = math.nan
    nodes: int | None = None
    x: list[float] | None = None
    #: Calls of a Python objective, and the seconds spent inside them.
    evaluations: int | None = None
    inside: float | None = None
    #: The peak resident megabytes of the process, and their rise since half the limit.
    memory: float = math.nan
    growth: float = 0.0
    note: str = ""


def box(instance: Instance, n: int) -> tuple[Floats, Floats]:
    bounds = instance.bounds or (-np.inf, np.inf)
    lower, upper = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    return np.full(n, lower, float), np.full(n, upper, float)


def value_at(instance: Instance, point: object) -> float:
    """The objective at a solver's point, rounded, so that no solver gains by its tolerances."""
    x = np.rint(np.asarray(point, float)).ravel()
    lower, upper = box(instance, len(x))
    feasible = bool(((lower <= x) & (x <= upper)).all())
    for rows in instance.constraints:
        activity = rows.A @ x
        feasible &= bool(((rows.lb - 1e-9 <= activity) & (activity <= rows.ub + 1e-9)).all())
    f = instance.fun
    if not feasible:
        return math.nan
    if isinstance(f, Norm):
        return float(np.linalg.norm(f.b - f.A @ x, f.ord))
    if isinstance(f, MaxAffine):
        return float((f.A @ x + f.b).max())
    if isinstance(f, Quadratic):
        return float(x @ f.Q @ x / 2 + f.c @ x + f.constant)
    return float(f(x)[0])
