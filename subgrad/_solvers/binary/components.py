"""Settles the parts of a sparse binary quadratic that do not need the whole search.

Connected components are independent. Within one, a variable with few neighbours is minimised
out exactly, which solves chains, trees and rings, and leaves the core of any other graph.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Run
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem

#: Up to this many variables, the search is quick enough without any of this.
SMALL = 120
#: The largest component stays in the search unless its core is at most this share of it.
WORTHWHILE = 0.85


class Component:
    """``constant + linear'u + the sum of products[i][j] u_i u_j over i < j``, for binary u.

    What elimination computes is kept in fractions, so it is exact.
    """

    def __init__(self, Q: Floats, linear: Iterable[Fraction]) -> None:
        self.constant = Fraction(0)
        self.linear = dict(enumerate(linear))
        self.products: list[dict[int, float | Fraction]] = []
        for row in Q:
            columns = np.flatnonzero(row)
            self.products.append(dict(zip(columns.tolist(), row[columns].tolist(), strict=True)))
        self._eliminated: list[tuple[int, Fraction]] = []

    def eliminate(self, run: Run) -> None:
        """Minimises out every variable whose minimum is a quadratic of its neighbours."""
        waiting = set(self.linear)
        while waiting:
            i = waiting.pop()
            if len(self.products[i]) <= 3 and self._remove(i):
                waiting.update(self.products[i])
                run.check()

    def _remove(self, i: int) -> bool:
        neighbours = list(self.products[i])
        # The minimum at each corner of the neighbours' cube, then the terms of its polynomial.
        slopes = [self.linear[i]]
        for weight in self.products[i].values():
            slopes += [slope + Fraction(weight) for slope in slopes]
        terms = [min(slope, Fraction(0)) for slope in slopes]
        for k in range(len(neighbours)):
            for subset in range(len(terms)):
                if subset >> k & 1:
                    terms[subset] -= terms[subset ^ 1 << k]
        if len(neighbours) == 3 and terms[-1]:
            return False
        self._eliminated.append((i, self.linear.pop(i)))
        self.constant += terms[0]
        for k, a in enumerate(neighbours):
            del self.products[a][i]
            self.linear[a] += terms[1 << k]
            for other, b in enumerate(neighbours[:k]):
                self.products[b].pop(a, 0)
                weight = Fraction(self.products[a].pop(b, 0)) + terms[1 << k | 1 << other]
                if weight:
                    self.products[a][b] = self.products[b][a] = weight
        return True

    def core(self) -> Problem | None:
        """What is left, without the constant. None if rounding it could change the best point."""
        place = {i: k for k, i in enumerate(self.linear)}
        n = len(place)
        Q, c = np.zeros((n, n)), np.array([float(term) for term in self.linear.values()])
        computed = list(self.linear.values())
        for i, k in place.items():
            for j, weight in self.products[i].items():
                Q[k, place[j]] = weight
                if isinstance(weight, Fraction):
                    computed.append(weight)
        lost = sum(abs(term - Fraction(float(term))) for term in computed)
        if lost > tolerances.TIE * np.abs(Q).max(axis=1).min():
            return None
        return Problem(Quadratic(Q, c), np.zeros(n), np.ones(n), np.ones(n, bool))

    def complete(self, core: Floats) -> Floats:
        """The best values of all variables, given those of the core."""
        u = np.zeros(len(self.products))
        u[list(self.linear)] = core
        for i, linear in reversed(self._eliminated):
            u[i] = linear + sum(Fraction(w) for j, w in self.products[i].items() if u[j]) < 0
        return u


def settle(run: Run, objective: Quadratic, lower: Floats, upper: Floats) -> None:
    """Fixes components of the box at their best values. The pool must hold a point of the box."""
    sign, free = run.problem.sign, np.flatnonzero(lower < upper)
    Q = sign * objective.Q[np.ix_(free, free)]
    np.fill_diagonal(Q, 0)
    count, labels = connected_components(csr_array(Q), directed=False)
    parts = sorted((np.flatnonzero(labels == k) for k in range(count)), key=len)
    linear = [_slope(run, objective, lower, j) for j in free.tolist()]
    falls = np.array(linear, float) + np.minimum(Q, 0).sum(axis=1) / 2
    # The objective is its value at the corner plus one term per component. Bound each term.
    bounds = [np.minimum(falls[part], 0).sum() for part in parts]
    bounds.append(run.model.objective.value(lower))
    size = np.abs(Q).sum() + np.abs(falls).sum() + abs(bounds[-1])
    x = np.clip(run.pool.table()[0, 1:], lower, upper)
    try:
        for k, part in enumerate(parts):
            component = Component(Q[np.ix_(part, part)], (linear[i] for i in part))
            component.eliminate(run)
            left, columns = len(component.linear), free[part]
            if left > SMALL and (
                run.pool.gap or (k == count - 1 and left > WORTHWHILE * len(part))
            ):
                continue
            if left == 0:
                x[columns] = lower[columns] + component.complete(np.empty(0))
                bounds[k] = float(component.constant)
            elif (core := component.core()) is None:
                continue
            else:
                with run.subproblem(core) as child:
                    try:
                        run.dispatch(child)
                    finally:
                        for row in child.pool.table():
                            x[columns] = lower[columns] + component.complete(row[1:])
                        least = float(component.constant) + child.proof.unlisted_bound
                        bounds[k] = max(bounds[k], least)
                if not child.proof.proved:
                    continue
            lower[columns] = upper[columns] = x[columns]
    finally:
        run.proof.offer(x)
        run.proof.raise_bound(
            math.fsum(bounds) - (tolerances.ROUNDING + len(x) * tolerances.EPS) * size
        )


def _slope(run: Run, objective: Quadratic, corner: Floats, j: int) -> Fraction:
    """The exact change of the objective when variable j steps up from the corner."""
    run.check()
    row = objective.Q[j]
    total = Fraction(objective.c[j]) + Fraction(row[j]) / 2
    for i in np.flatnonzero(row * corner):
        total += Fraction(row[i]) * int(corner[i])
    return total if run.problem.sign > 0 else -total
