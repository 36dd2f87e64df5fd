"""Solves a cone program, as an objective object or a ready model where it amounts to one."""

import dataclasses
from typing import Any

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._dispatch.api import solve
from subgrad._expr.formulas import Formulas
from subgrad._presolve.structure import Structure, Unrecognised, recognised
from subgrad.interfaces.conic.cones import ConeFormulas, ConeProgram
from subgrad.interfaces.conic.epigraphs import Unfolded
from subgrad.interfaces.conic.polish import polish
from subgrad.interfaces.conic.portfolio import StatedPortfolio
from subgrad.interfaces.deadline import Deadline
from subgrad.model.expressions import assemble, stated_problem
from subgrad.model.objectives import Norm
from subgrad.model.result import Result, relative_gap

#: A linear program is taken for a dense norm or maximum up to so many integers and other rows.
_DENSE, _FEW_ROWS = 200, 10


def solve_cones(program: ConeProgram, x0: Floats | None, options: dict[str, Any]) -> Result:
    """The result has the program's variables and values, and neither solutions nor a history."""
    deadline = Deadline(options.get("time_limit"))
    stated = ConeFormulas(program)
    unfolded, found = _simplest(stated)
    model = unfolded.model
    if x0 is not None:
        model = dataclasses.replace(model, x0=x0[stated.kept][unfolded.kept])
    result = _as_portfolio(model, options | {"time_limit": deadline.left()})
    # Only the general solvers look at a start.
    if result is None or (result.x is None and result.stopped_by == "time_limit"):
        result = _as_found(model, found, options | {"time_limit": deadline.left()})
    if result.x is not None:
        result.x = stated.point(unfolded.point(result.x))
    result.update(gap=relative_gap(result.fun, result.bound), solutions=[], history=[])
    return deadline.timed(result)


def _as_portfolio(model: Formulas, options: dict[str, Any]) -> Result | None:
    try:
        portfolio = StatedPortfolio(model)
    except Unrecognised:
        return None
    return portfolio.solve(options)


def _as_found(model: Formulas, found: Structure | None, options: dict[str, Any]) -> Result:
    if found is None:
        result = solve(problem := stated_problem(model), **options)
        polish(problem, result)
        return result
    problem = assemble(model, found.objective, [])
    problem.formulas = None
    result = solve(problem, **_for_layers(found, options))
    for layer in found.layers:
        result.fun, result.bound = (
            float(layer(value)) if np.isfinite(value) else value
            for value in (result.fun, result.bound)
        )
    return result


def _simplest(stated: ConeFormulas) -> tuple[Unfolded, Structure | None]:
    """The smallest model that has no new kinks, unless those make it a norm or a maximum."""
    unfolded = Unfolded(stated.model, maxima=False)
    integer = unfolded.model.integer
    if not integer.all() and integer.sum() <= _DENSE and not unfolded.model.atoms():
        kinked = Unfolded(stated.model, maxima=True)
        if len(kinked.model.rows) <= _FEW_ROWS and (found := _structure(kinked)):
            return kinked, found
    return unfolded, _structure(unfolded)


def _structure(unfolded: Unfolded) -> Structure | None:
    model = unfolded.model
    pure = model.integer.all()
    if model.objective.linear or model.curved() or not len(model.columns):
        return None
    # The lattice solver takes continuous variables too, if nothing binds them.
    loose = not model.rows and np.isinf(np.array(model.box())[:, ~model.integer]).all()
    found = recognised(model) if pure or loose else None
    if found is None or found.sense != "min":
        return None
    squares = isinstance(found.objective, Norm) and found.objective.ord == 2
    # A gap that is relative to a norm says too little about the norm less a constant.
    return found if pure or (squares and _keeps_gaps(found)) else None


def _keeps_gaps(found: Structure) -> bool:
    return all(layer.constant >= 0 and layer.op.name in ("SUM", "POWER") for layer in found.layers)


def _for_layers(found: Structure, options: dict[str, Any]) -> dict[str, Any]:
    """Options under which the gaps hold for the value after the layers."""
    if not found.layers:
        return options
    if options.get("verbose"):
        print("The log shows the norm or the maximum of which the objective is a function.")
    gap = options.get("gap")
    if gap is not None:
        gap = gap / max(found.gain, 1.0) if _keeps_gaps(found) else 0.0
    return options | {"gap": gap, "abs_gap": 0.0}
