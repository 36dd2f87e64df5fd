"""`scipy.optimize.milp`, as a measure of the cost of one call.

It gets a binary linear problem of the same size, with one knapsack row or, in the variant "box",
with none. That is another problem, so it reports no value.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from subgrad.bench.peers.case import Case, Outcome, Settings


def prepare(case: Case, settings: Settings) -> Callable[[], Outcome]:
    profit, weight = np.random.default_rng(case.seed).integers(1, 100, (2, case.size))
    rows = [] if settings.variant == "box" else [LinearConstraint(weight, ub=weight.sum() / 2)]
    bounds, integrality = Bounds(0, 1), np.ones(case.size, int)

    def run() -> Outcome:
        result = milp(-profit, integrality=integrality, bounds=bounds, constraints=rows)
        return Outcome("solved" if result.success else "failed")

    return run
