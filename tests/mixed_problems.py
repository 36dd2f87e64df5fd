"""Small seeded mixed problems, each with an independent solve of its continuous part."""

import itertools
import math

import numpy as np
from reference import lattice
from scipy import optimize

from subgrad import MaxAffine, Norm, Quadratic

KINDS = ("linear", "minimax", "l1", "linf", "quadratic", "l2", "callable", "ball")


class Mixed:
    """Two integers in -1..1, then one or two continuous variables, which may be free."""

    def __init__(self, seed, scale=1.0):
        self.rng = rng = np.random.default_rng(seed)
        self.kind, self.scale = KINDS[seed % len(KINDS)], scale
        self.n = n = 3 if self.kind in ("callable", "ball") else 4
        self.integer = np.arange(n) < 2
        self.lower = np.where(self.integer | (rng.random(n) < 0.5), -1.0, -np.inf)
        self.upper = np.where(self.integer, 1, np.where(rng.random(n) < 0.5, 2.0, np.inf))
        count = rng.integers(0, 4)
        self.G = rng.integers(-3, 4, (count, n)).astype(float)
        self.h = rng.integers(-4, 3, count) + 0.25
        self.A, self.b = rng.integers(-3, 4, (3, n)).astype(float), rng.normal(size=3)
        self.c = rng.normal(size=n)
        if self.kind in ("quadratic", "l2"):
            self.A, self.b = rng.normal(size=(5, n)), rng.normal(size=5)
        self.centre, self.radius = rng.normal(size=n), rng.uniform(0.3, 2)

    def smooth(self, x):
        return self.scale * (np.logaddexp(0, self.A @ x + self.b).sum() + (x[2] - self.c[2]) ** 2)

    def gradient(self, x):
        slope = self.A.T @ (0.5 + 0.5 * np.tanh((self.A @ x + self.b) / 2))
        return self.scale * (slope + np.array([0, 0, 2 * (x[2] - self.c[2])]))

    def arguments(self):
        A, b, s = self.scale * self.A, self.scale * self.b, self.scale
        fun = {
            "linear": MaxAffine([s * self.c], [0]),
            "ball": MaxAffine([s * self.c], [0]),
            "minimax": MaxAffine(A, b),
            "l1": Norm(A, b, 1),
            "linf": Norm(A, b, np.inf),
            "l2": Norm(A, b),
            "quadratic": Quadratic(A.T @ self.A, s * self.c),
            "callable": self.smooth,
        }[self.kind]
        rows = [optimize.LinearConstraint(self.G, ub=self.h)] if len(self.h) else []
        if self.kind == "ball":
            ball = optimize.NonlinearConstraint(
                lambda x: ((x - self.centre) ** 2).sum(), -np.inf, self.radius**2,
                jac=lambda x: 2 * (x - self.centre),
            )  # fmt: skip
            rows.append(ball)
        return {
            "fun": fun,
            "jac": self.gradient if self.kind == "callable" else None,
            "bounds": optimize.Bounds(self.lower, self.upper),
            "integrality": self.integer,
            "constraints": rows,
        }

    def violation(self, x):
        excess = [*(self.G @ x - self.h), *(self.lower - x), *(x - self.upper)]
        if self.kind == "ball":
            excess.append(((x - self.centre) ** 2).sum() - self.radius**2)
        return max(*excess, *np.abs(x - np.round(x))[:2])

    def values(self):
        """The value function at each integer point: inf if infeasible, -inf if unbounded."""
        solve = {"quadratic": self._faces, "l2": self._faces}.get(self.kind, self._linear)
        solve = self._interval if self.n == 3 else solve
        return {tuple(x): solve(x) for x in lattice([-1, -1], [1, 1])}

    def _rows(self, x):
        """G y <= h for the continuous variables y, their bounds included."""
        eye = np.eye(self.n - 2)
        G = np.vstack((self.G[:, 2:], eye, -eye))
        h = np.concatenate((self.h - self.G[:, :2] @ x, self.upper[2:], -self.lower[2:]))
        return G[np.isfinite(h)], h[np.isfinite(h)]

    def _linear(self, x):
        A, b = self.A, self.b
        if self.kind == "linear":
            A, b = self.c[None], np.zeros(1)
        elif self.kind != "minimax":
            signs = np.vstack((np.eye(3), -np.eye(3)))
            if self.kind == "l1":
                signs = np.array(list(itertools.product((-1, 1), repeat=3)))
            A, b = signs @ A, -signs @ b
        G, h = self._rows(x)
        rows = np.block([[G, np.zeros((len(h), 1))], [A[:, 2:], -np.ones((len(b), 1))]])
        sides = np.append(h, -b - A[:, :2] @ x)
        # The least of the vertices in a large box, which falls with the box if there is no least.
        near, far = (self._vertices(rows, sides, radius) for radius in (1e5, 1e6))
        return -math.inf if far < near - 1e-3 else self.scale * near

    @staticmethod
    def _vertices(rows, sides, radius):
        rows = np.vstack((rows, np.eye(3)[:2], -np.eye(3)[:2]))
        sides = np.append(sides, np.full(4, radius))
        triples = np.array(list(itertools.combinations(range(len(sides)), 3)))
        triples = triples[np.abs(np.linalg.det(rows[triples])) > 1e-9]
        points = np.linalg.solve(rows[triples], sides[triples][..., None])[..., 0]
        return points[(points @ rows.T <= sides + 1e-8).all(axis=1), 2].min(initial=math.inf)

    def _faces(self, x):
        Q, (G, h), best = self.A.T @ self.A, self._rows(x), math.inf
        c = self.c if self.kind == "quadratic" else -self.A.T @ self.b
        for size in range(3):
            for face in map(list, itertools.combinations(range(len(h)), size)):
                system = np.block([[Q[2:, 2:], G[face].T], [G[face], np.zeros((size, size))]])
                if abs(np.linalg.det(system)) > 1e-9:
                    y = np.linalg.solve(system, np.append(-c[2:] - Q[2:, :2] @ x, h[face]))[:2]
                    if (G @ y <= h + 1e-9).all():
                        z = np.append(x, y)
                        best = min(best, z @ Q @ z / 2 + c @ z)
        return self.scale * (
            best if self.kind == "quadratic" else (2 * best + self.b @ self.b) ** 0.5
        )

    def _interval(self, x):
        G, h = self._rows(x)
        G = G[:, 0]
        low, high = max([-50, *(h[G < 0] / G[G < 0])]), min([50, *(h[G > 0] / G[G > 0])])
        if self.kind == "ball":
            room = self.radius**2 - ((x - self.centre[:2]) ** 2).sum()
            if room < 0:
                return math.inf
            low, high = max(low, self.centre[2] - room**0.5), min(high, self.centre[2] + room**0.5)
        if low > high or (h[G == 0] < 0).any():
            return math.inf
        if self.kind == "ball":
            return self.scale * (self.c[:2] @ x + min(self.c[2] * low, self.c[2] * high))
        y = optimize.brentq(lambda y: self.gradient(np.append(x, y))[2], -100, 100)
        return self.smooth(np.append(x, np.clip(y, low, high)))
