"""Makes the continuous part of an optimum as accurate as users of conic solvers expect.

A point within a gap of 1e-6 may lie 1e-3 along a curved boundary from the true optimum.
"""

from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from subgrad._base.arrays import Floats
from subgrad._nlp.local import local_minimum
from subgrad.model.compiled import Model
from subgrad.model.problem import Problem
from subgrad.model.result import Result

#: The local solver is dense, and takes long beyond so many variables or rows.
_VARIABLES, _ROWS = 100, 500
#: The search's point may owe this share of its value to the tolerance of the rows.
_RISE = 1e-5


def polish(problem: Problem, result: Result) -> None:
    """Solves for the continuous variables again. Nonlinear rows must have only upper sides."""
    if not result.success or problem.pure or problem.n > _VARIABLES:
        return
    model, free = Model(problem), ~problem.integer
    if (curved := model.constraints) is None or model.rows + model.curves > _ROWS:
        return
    x, sides = result.x.copy(), np.concatenate([block.upper for block in problem.nonlinear])

    def at(y: Floats) -> Floats:
        x[free] = y
        return x

    def tangent(y: Floats) -> tuple[float, Floats]:
        value, slope = model.objective.tangent(at(y))
        return value, slope[free]

    constraints: list[Any] = [
        {
            "type": "ineq",
            "fun": lambda y: sides - curved.values(at(y)),
            "jac": lambda y: -curved.linearize(at(y))[1][:, free],
        }
    ]
    if (rows := problem.rows) is not None:
        A = rows.A.toarray()
        fixed, live = A[:, ~free] @ x[~free], A[:, free].any(axis=1)
        for kind in (rows.lower == rows.upper, rows.lower < rows.upper):
            if (own := live & kind).any():
                ends = (rows.lower - fixed)[own], (rows.upper - fixed)[own]
                constraints.append(LinearConstraint(A[own][:, free], *ends))
    box = problem.lower[free], problem.upper[free]
    with np.errstate(all="ignore"):
        at(local_minimum(tangent, result.x[free], box, constraints, iterations=30, tolerance=1e-14))
    value = model.objective.value(x)
    if value <= result.fun + _RISE * abs(result.fun) and model.is_feasible(x):
        result.update(x=x, fun=value, bound=min(result.bound, value))
