"""Seeded instance families. Each generator takes a size and a seed, and returns an `Instance`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import expit

from subgrad._base.arrays import Floats
from subgrad._dispatch.api import minimize
from subgrad.model.objectives import MaxAffine, Norm, Objective, Quadratic
from subgrad.model.result import Result


@dataclass
class Instance:
    """The arguments of `minimize`. A callable ``fun`` returns its value and its gradient."""

    fun: Any
    x0: Floats | None = None
    bounds: Any = None
    constraints: list[LinearConstraint] = field(default_factory=list)

    @property
    def python(self) -> bool:
        return not isinstance(self.fun, Objective)

    def solve(self, **options: Any) -> Result:
        """A callable is not traced."""
        return minimize(
            self.fun, self.x0, jac=self.python, bounds=self.bounds, constraints=self.constraints,
            **({"trace": False} | options),
        )  # fmt: skip

    def plain(self) -> Callable[[Floats], Any]:
        """The objective as a NumPy user writes it, with no gradient."""
        f = self.fun
        if isinstance(f, LogisticLoss):
            Z = f.Z
            return lambda w: np.logaddexp(0, -Z @ w).sum()
        if isinstance(f, LogDeterminant):
            V, prior = f.V, f.prior
            return lambda x: -np.linalg.slogdet(V.T @ np.diag(x) @ V + prior)[1]
        if isinstance(f, Quadratic):
            M, c = f.Q / 2, f.c
            return (lambda x: x @ M @ x + c @ x) if c.any() else lambda x: x @ M @ x
        A, b = f.A, f.b
        if isinstance(f, MaxAffine):
            return lambda x: np.max(A @ x + b)
        order = f.ord
        return lambda x: np.linalg.norm(A @ x - b, order)


def squares(norm: Norm, x: Floats) -> tuple[float, Floats]:
    """|Ax - b|^2 and its gradient, for timing a `Norm` as a callable."""
    residual = norm.A @ x - norm.b
    return float(residual @ residual), 2 * (residual @ norm.A)


class LogisticLoss:
    """The sum of log(1 + exp(-z'x)) over the rows z of Z: the samples times their labels."""

    def __init__(self, Z: Floats) -> None:
        self.Z = Z

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        margins = -(self.Z @ x)
        return np.logaddexp(0, margins).sum(), -(expit(margins) @ self.Z)

    def hess(self, x: Floats) -> Floats:
        p = expit(self.Z @ x)
        return (self.Z.T * (p * (1 - p))) @ self.Z


class LogDeterminant:
    """-log det(V' diag(x) V + prior I). The prior keeps singular designs finite for any solver."""

    def __init__(self, V: Floats, prior: float) -> None:
        self.V, self.prior = V, prior * np.eye(V.shape[1])

    def _whiten(self, x: Floats) -> tuple[float, Floats]:
        L, failed = lapack.dpotrf((self.V.T * x) @ self.V + self.prior, lower=True)
        if failed:
            return np.inf, np.zeros(self.V.T.shape)
        return -2 * np.log(L.diagonal()).sum(), lapack.dtrtrs(L, self.V.T, lower=True)[0]

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        value, W = self._whiten(x)
        return value, -(W * W).sum(axis=0)

    def hess(self, x: Floats) -> Floats:
        W = self._whiten(x)[1]
        return (W.T @ W) ** 2


def _target_in_cube(rows: int, n: int, largest: int, seed: int) -> tuple[Floats, Floats]:
    """Whole numbers A up to ``largest`` in size, and b = A u with u uniform in the unit cube."""
    rng = np.random.default_rng([seed, n])
    A = rng.integers(-largest, largest + 1, (rows, n)).astype(float)
    return A, A @ rng.random(n)


def well_conditioned(n: int, seed: int) -> Instance:
    """Binary least squares with 4n rows: a binary point seen through normal noise."""
    rng = np.random.default_rng([seed, n])
    A = rng.integers(-5, 6, (4 * n, n)).astype(float)
    b = A @ rng.integers(0, 2, n) + rng.normal(0, 0.3 * n**0.5, 4 * n)
    return Instance(Norm(A, b), bounds=(0, 1))


def ill_conditioned(n: int, seed: int) -> Instance:
    """Binary least squares with a square A in -5..5."""
    return Instance(Norm(*_target_in_cube(n, n, 5, seed)), bounds=(0, 1))


def least_squares(n: int, seed: int) -> Instance:
    """Binary least squares with a square A in -10..10."""
    return Instance(Norm(*_target_in_cube(n, n, 10, seed)), bounds=(0, 1))


def closest_l2(n: int, seed: int) -> Instance:
    """The data of `least_squares`, over free integers."""
    return Instance(Norm(*_target_in_cube(n, n, 10, seed)))


def closest_l1(n: int, seed: int) -> Instance:
    """The closest binary vector in the 1-norm, with 2n rows."""
    return Instance(Norm(*_target_in_cube(2 * n, n, 10, seed), 1), bounds=(0, 1))


def closest_linf(n: int, seed: int) -> Instance:
    """The closest binary vector in the maximum norm, with 2n rows."""
    return Instance(Norm(*_target_in_cube(2 * n, n, 10, seed), np.inf), bounds=(0, 1))


def planes(n: int, seed: int) -> Instance:
    """The largest of 4n planes through one point of the unit cube, over binaries."""
    A, b = _target_in_cube(4 * n, n, 10, seed)
    return Instance(MaxAffine(A, -b), bounds=(0, 1))


def qubo(n: int, seed: int) -> Instance:
    """x'Mx over binaries, with M dense, symmetric and uniform in -100..100."""
    M = np.triu(np.random.default_rng([seed, n]).integers(-100, 101, (n, n)))
    return Instance(Quadratic(2 * (M + np.triu(M, 1).T)), bounds=(0, 1))


def logistic(n: int, seed: int) -> Instance:
    """Logistic loss of weights in -5..5, on 10n samples labelled by fractional weights."""
    rng = np.random.default_rng([seed, n])
    X = rng.normal(0, n**-0.5, (10 * n, n))
    labels = np.where(rng.random(10 * n) < expit(X @ rng.uniform(-5, 5, n)), 1.0, -1.0)
    return Instance(LogisticLoss(X * labels[:, None]), np.zeros(n), (-5, 5))


def d_optimal(n: int, seed: int) -> Instance:
    """D-optimal design: 3d/2 runs among n normal candidates, for d = n/5 parameters."""
    rng = np.random.default_rng([seed, n])
    d = max(n // 5, 2)
    runs = 3 * d // 2
    V = rng.normal(size=(n, d))
    upper = rng.integers(1, max(runs // 3, 1) + 1, n).astype(float)
    budget = LinearConstraint(np.ones((1, n)), runs, runs)
    start = upper * (runs / upper.sum())
    return Instance(LogDeterminant(V, 1e-6), start, Bounds(np.zeros(n), upper), [budget])


def portfolio(n: int, seed: int) -> Instance:
    """(w/2) x'G'Gx - r'x over whole x >= 0, with a'x <= sum a and sum x >= 1."""
    rng = np.random.default_rng([seed, n])
    G = rng.normal(size=(n, n))
    w, r, a = rng.random(), rng.random(n), rng.random(n)
    rows = LinearConstraint(np.vstack([a, np.ones(n)]), [-np.inf, 1], [a.sum(), np.inf])
    return Instance(Quadratic(w * G.T @ G, -r), bounds=(0, np.inf), constraints=[rows])


GENERATORS: dict[str, Callable[[int, int], Instance]] = {
    "well-conditioned": well_conditioned,
    "ill-conditioned": ill_conditioned,
    "least-squares": least_squares,
    "closest-l2": closest_l2,
    "closest-l1": closest_l1,
    "closest-linf": closest_linf,
    "planes": planes,
    "qubo": qubo,
    "logistic": logistic,
    "d-optimal": d_optimal,
    "portfolio": portfolio,
}
