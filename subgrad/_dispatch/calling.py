"""Sets up how one solve calls the user's functions."""

import copy
import math
from dataclasses import replace
from typing import Any, cast

from subgrad.model.calls import Batched, Metered, by_columns, with_integers
from subgrad.model.coded import in_integers
from subgrad.model.constraints import CallableRows
from subgrad.model.expressions import with_disjunctions
from subgrad.model.function import Function
from subgrad.model.options import Options
from subgrad.model.problem import Problem


def as_called(given: Problem, options: Options) -> tuple[Problem, Metered | None]:
    """The problem for these options, and what counts the calls of ``fun`` against ``maxfev``."""
    blackbox, objective, meter = options.method == "blackbox", given.objective, None
    if isinstance(objective, Function):
        objective.forget_calls()
        if options.vectorized:
            if objective.jac is True or not objective._python:
                raise ValueError("vectorized=True takes a Python function that returns only values")
            objective, fun = copy.copy(objective), cast(Any, objective.fun)
            objective.batched = Batched(fun) if blackbox else None
            objective.fun = objective.batched or by_columns(fun)
            given = replace(given, objective=objective)
        if options.maxfev < math.inf and not blackbox and objective._python:
            objective = copy.copy(objective)
            objective.fun = meter = Metered(cast(Any, objective.fun))
            given = replace(given, objective=objective)
    problem = in_integers(with_disjunctions(given, options.solutions))
    if blackbox and problem.python and problem.whole:
        objective, blocks = copy.copy(problem.objective), tuple(map(copy.copy, problem.nonlinear))
        for part in (objective, *blocks):
            if isinstance(part, Function | CallableRows) and callable(part.fun):
                part.fun = with_integers(part.fun)
        problem = replace(problem, objective=objective, nonlinear=blocks)
    return problem, meter
