"""SCIP, on quadratic objectives and on ``.nl`` files."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import Model, quicksum

from subgrad._base.arrays import Floats
from subgrad.bench.families import Instance
from subgrad.bench.peers.case import Case, Outcome, Settings, box, value_at
from subgrad.model.objectives import Norm

_STATUS = {"optimal": "solved", "gaplimit": "solved", "infeasible": "solved", "timelimit": "limit"}


def prepare(case: Case, settings: Settings) -> Callable[[], Outcome]:
    instance = None if case.path else case.instance()

    def run() -> Outcome:
        model = Model()
        model.hideOutput()
        model.setParams({"limits/time": settings.limit, "limits/gap": settings.gap})
        model.setParams({"lp/threads": 1, "parallel/maxnthreads": 1})
        if instance is None:
            model.readProblem(str(case.path))
        else:
            x = _formulate(model, instance, settings.variant)
        model.optimize()

        outcome = Outcome(_STATUS.get(model.getStatus(), "unproven"), nodes=model.getNTotalNodes())
        outcome.bound = model.getDualbound()
        if abs(outcome.bound) >= model.infinity():
            outcome.bound *= math.inf
        if model.getStatus() == "infeasible":
            outcome.value = outcome.bound
        elif model.getNSols() and instance is None:
            outcome.value = model.getObjVal()
        elif model.getNSols() and instance is not None:
            outcome.value = value_at(instance, [model.getVal(v) for v in x])
        if instance is not None and isinstance(instance.fun, Norm):
            outcome.bound = max(outcome.bound, 0) ** 0.5
        return outcome

    return run


def _dot(coefficients: Floats, x: list[Any]) -> Any:
    return quicksum(a * v for a, v in zip(coefficients.tolist(), x, strict=True) if a)


def _formulate(model: Any, instance: Instance, variant: str) -> list[Any]:
    """``variant`` "squares" states a convex objective as a sum of squares of new variables, each
    with an epigraph of its own; otherwise it is one quadratic in x."""
    f = instance.fun
    lower, upper = box(instance, f._size)
    x = [
        model.addVar(vtype="B" if (lo, hi) == (0, 1) else "I", lb=lo, ub=hi)
        for lo, hi in zip(lower.tolist(), upper.tolist(), strict=True)
    ]
    for rows in instance.constraints:
        for a, lo, hi in zip(np.asarray(rows.A), rows.lb, rows.ub, strict=True):
            if lo > -np.inf:
                model.addCons(_dot(a, x) >= lo)
            if hi < np.inf:
                model.addCons(_dot(a, x) <= hi)

    if variant == "squares":
        if isinstance(f, Norm):
            R, b, linear = f.A, f.b, 0
        else:
            R, b, linear = np.linalg.cholesky(f.Q / 2).T, np.zeros(len(x)), _dot(f.c, x)
        squares = [model.addVar(lb=0) for _ in b]
        for row, side, square in zip(R, b.tolist(), squares, strict=True):
            residual = model.addVar(lb=None)
            model.addCons(_dot(row, x) - residual == side)
            model.addCons(residual * residual <= square)
        model.setObjective(quicksum(squares) + linear)
        return x

    if isinstance(f, Norm):
        M, c, constant = f.A.T @ f.A, -2 * f.b @ f.A, f.b @ f.b
    else:
        M, c, constant = f.Q / 2, f.c, f.constant
    U = np.triu(M) + np.triu(M, 1)
    products = quicksum(float(U[i, j]) * x[i] * x[j] for i, j in np.argwhere(U).tolist())
    value = model.addVar(lb=None)
    model.addCons(products + _dot(c, x) + float(constant) <= value)
    model.setObjective(value)
    return x
