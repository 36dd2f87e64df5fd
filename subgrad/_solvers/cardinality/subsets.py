"""A regression with a count, as a problem in the indicators of the counted variables."""

from collections.abc import Iterable

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._presolve.traced_regression import TracedRegression
from subgrad._solvers.cardinality.loss import LossOracle
from subgrad._solvers.cardinality.objectives import SubsetLoss
from subgrad.model.reformulation import Reformulation


class Subsets(Reformulation):
    """A point is a subset of exactly k variables, and stands for their best weights."""

    def __init__(self, traced: TracedRegression) -> None:
        self.fit, self._order = SubsetLoss(traced.regression, traced.k), traced.order
        super().__init__("subsets", self.fit.problem())

    def presolve(self, x: Floats) -> Floats | None:
        sizes = np.abs(x[self._order[: self.problem.n]])
        subset = np.zeros(self.problem.n)
        subset[np.argsort(-sizes, kind="stable")[: self.fit.k]] = 1
        return subset

    def postsolve(self, y: Floats) -> Iterable[Floats]:
        x = np.empty(len(self._order))
        x[self._order] = LossOracle(self.fit.loss, self.fit.k).weights(y)
        return [x]
