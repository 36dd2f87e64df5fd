"""A small problem for each solver, with all its points and their values by enumeration."""

import threading
from dataclasses import dataclass, field

import numpy as np
from nl_models import Model, X
from reference import lattice
from scipy.optimize import LinearConstraint

import subgrad

KINDS = (
    "lattice", "boxed-norm", "binary", "quadratic", "max-norm", "l1", "minimax", "traced",
    "traced-root", "traced-log", "untraced", "nonconvex", "max-traced", "polynomial", "exhaustive",
    "blackbox", "subgradient", "values", "uneven-values", "distinct", "count", "file", "file-waves",
)  # fmt: skip


@dataclass
class Case:
    """``sign`` is -1 where ``fun`` is maximised."""

    fun: object
    points: np.ndarray
    arguments: dict
    sign: float = 1.0
    problem: object = None
    values: np.ndarray = field(init=False)

    def __post_init__(self):
        self.values = np.array([self.fun(x) for x in self.points])

    def solve(self, **options):
        if self.problem is not None:
            return subgrad.solve(self.problem, **options)
        entry = subgrad.minimize if self.sign > 0 else subgrad.maximize
        return entry(self.fun, **self.arguments, **options)

    def ranked(self, allowed=slice(None)):
        """The values, best first."""
        return self.sign * np.sort(self.sign * self.values[allowed])


def make(kind, seed, folder=None):
    rng, n = np.random.default_rng(seed), 9 if kind in ("binary", "polynomial") else 4
    A, b = rng.normal(size=(n + 2, n)) + 2 * np.eye(n + 2, n), 2 * rng.normal(size=n + 2)
    Q, c = rng.normal(size=(n, n)), rng.normal(size=n)
    low, high = (0, 1) if n > 4 else (-2, 2)
    points, box = lattice([low] * n, [high] * n), {"bounds": [(low, high)] * n}

    def smooth(x):
        return np.logaddexp(A @ x - b, b - A @ x).sum()

    def waves(x):
        return np.cos(A @ x - b).sum() + 0.1 * x @ x

    def listed(values):
        grid = np.array(values)[lattice([0] * n, [len(values) - 1] * n).astype(int)]
        return Case(subgrad.Norm(A, b), grid, {"values": values})

    def from_file(name):
        terms = [(name, ("-", ("+", X[j], X[j - 1]), float(b[j]))) for j in range(1, n)]
        terms += [("*", float(c[j]), X[j]) for j in range(n)]
        problem = Model(("sum", *terms), box["bounds"]).read(folder)
        return Case(problem.objective, points, {}, problem=problem)

    cases = {
        "lattice": lambda: Case(subgrad.Norm(A, b / 4), lattice([-4] * n, [4] * n), {}),
        "boxed-norm": lambda: Case(subgrad.Norm(A, b), points, box),
        "binary": lambda: Case(subgrad.Quadratic(Q, c), points, box),
        "quadratic": lambda: Case(subgrad.Quadratic(Q, c), points, box),
        "max-norm": lambda: Case(subgrad.Norm(A, b), points, box, -1.0),
        "l1": lambda: Case(subgrad.Norm(A, b, 1), points, box),
        "minimax": lambda: Case(subgrad.MaxAffine(A, b), points, box),
        "traced": lambda: Case(smooth, points, box),
        "traced-root": lambda: Case(lambda x: 3 * np.linalg.norm(A @ x - b) + 7, points, box),
        "traced-log": lambda: Case(lambda x: np.log(((A @ x - b) ** 2).sum()), points, box),
        "untraced": lambda: Case(smooth, points, box | {"trace": False}),
        "nonconvex": lambda: Case(waves, points, box),
        "max-traced": lambda: Case(lambda x: -smooth(x), points, box, -1.0),
        "polynomial": lambda: Case(lambda x: (A[0] @ x) ** 3 + x @ Q @ x, points, box),
        "exhaustive": lambda: Case(waves, points, box | {"trace": False, "curvature": -np.inf}),
        "blackbox": lambda: Case(waves, points, box | {"method": "blackbox"}),
        "subgradient": lambda: Case(subgrad.Norm(A, b), points, box | {"method": "subgradient"}),
        "values": lambda: listed([-1.5, -0.5, 0.5, 1.5]),
        "uneven-values": lambda: listed([-2.0, -0.75, 0.25, 0.5, 3.0]),
        "distinct": lambda: Case(
            subgrad.Norm(A, b),
            points[[len(set(x)) == n for x in points]],
            box | {"constraints": subgrad.AllDifferent()},
        ),
        "count": lambda: Case(
            smooth,
            points[np.count_nonzero(points, axis=1) <= 2],
            box | {"constraints": subgrad.Cardinality(2)},
        ),
        "file": lambda: from_file("cosh"),
        "file-waves": lambda: from_file("sin"),
    }
    return cases[kind]()


class HiddenRows:
    """A ``lazy`` that gives each of its rows once. They rule out the case's best points."""

    def __init__(self, case, seed, count=5):
        rng, self.allowed, rows, sides = np.random.default_rng(seed), case.values < np.inf, [], []
        for _ in range(count):
            best = case.points[np.where(self.allowed, case.sign * case.values, np.inf).argmin()]
            row = rng.integers(1, 4, len(best)) * np.where(best > case.points.mean(), 1, -1)
            rows.append(row)
            sides.append(row @ best - 0.1)
            self.allowed &= case.points @ row <= sides[-1]
        self.A, self.sides = np.array(rows), np.array(sides)
        self.given, self._alone = [], threading.Lock()

    def __call__(self, x):
        assert self._alone.acquire(blocking=False)
        try:
            for i in np.flatnonzero(self.A @ x > self.sides):
                assert i not in self.given
                self.given.append(i)
                return LinearConstraint(self.A[i], ub=self.sides[i])
        finally:
            self._alone.release()


def sieve(x):
    """A ``lazy`` that cuts off twelve binary points in thirteen, one at a time."""
    if x @ np.arange(len(x)) ** 2 % 13:
        return LinearConstraint(2 * x - 1, ub=x.sum() - 1)


def sieved(seed, ord=1):
    """A case that needs many rounds of `sieve`, and the values that pass it."""
    rng = np.random.default_rng(seed)
    A, points = rng.normal(size=(14, 12)), lattice([0] * 12, [1] * 12)
    b = A @ rng.random(12)
    case = Case(lambda x: np.linalg.norm(b - A @ x, ord), points, {"bounds": (0, 1)})
    case.fun = subgrad.Norm(A, b, ord)
    return case, case.ranked(points @ np.arange(12) ** 2 % 13 == 0)
