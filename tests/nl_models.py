"""Small models as .nl files, with their values by enumeration."""

import itertools
import math

import numpy as np

import subgrad
from subgrad.bench.campaign.expressions import (
    INF,
    OPERATORS,
    FormulaModel,
    X,
    affine,
    evaluate,
    quadratic,
    random_formula,
)

__all__ = ["INF", "OPERATORS", "Model", "X", "affine", "quadratic", "random_formula", "value"]


def value(formula, x):
    """NaN outside the domain."""
    found = float(evaluate(formula, np.array(x, float)))
    return found if math.isfinite(found) else math.nan


class Model(FormulaModel):
    def read(self, folder, order=None, **options):
        path = folder / "model.nl"
        path.write_bytes(self.dump(order))
        return subgrad.read(path, **options)

    def solve(self, folder, *, assume_convex=False, **options):
        problem = self.read(folder, assume_convex=assume_convex)
        return subgrad.solve(problem, **{"threads": 1, "time_limit": 20} | options)

    def feasible(self, x, tolerance=1e-11):
        rows = ((low, value(formula, x), high) for low, formula, high in self.rows)
        bounds = ((low, entry, high) for entry, (low, high) in zip(x, self.bounds, strict=True))
        return all(a - tolerance <= b <= c + tolerance for a, b, c in (*rows, *bounds))

    def values(self):
        """The objective at all feasible points of a pure integer model, best first."""
        points = itertools.product(*(range(low, high + 1) for low, high in self.bounds))
        found = (value(self.objective, x) for x in points if self.feasible(x))
        return sorted(filter(math.isfinite, found), reverse=self.sense == "max")
