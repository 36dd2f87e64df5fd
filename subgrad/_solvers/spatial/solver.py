"""Searches any formulas of bounded integers."""

import math

import numpy as np

from subgrad._expr.formulas import Formulas
from subgrad._expr.polynomial import granularity
from subgrad._expr.tape import Tape
from subgrad._run.run import Run
from subgrad._solvers.spatial.bounder import IntervalBounder
from subgrad._solvers.spatial.quadratics import quadratics


def solve(run: Run, model: Formulas) -> None:
    problem = run.problem
    forms = [*(row.form for row in model.curved()), model.objective.scaled(model.sign)]
    code, free = model.code(forms), np.full(len(forms), math.inf)
    relaxed = quadratics(model, run.check)
    run.progress.method = "intervals"
    run.proof.set_ties(granularity(model))
    run.search(
        "intervals",
        lambda view: IntervalBounder(view, Tape(code, -free, free), problem.integer, relaxed),
        (problem.lower, problem.upper),
    )
