"""Puts in the values of fixed variables, and derives bounds from the rows."""

import dataclasses
import math

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._expr import layout
from subgrad._expr.formulas import Formulas, Row, sides
from subgrad._expr.graph import Form
from subgrad._expr.intervals import Intervals
from subgrad._expr.monomials import Monomials
from subgrad._expr.tape import Tape

_SWEEPS = 10
#: A derived bound beyond this helps no solver, and harms the scaling of a master.
_LARGEST_BOUND = 1e9
#: An ellipsoid is boxed up to this dimension and condition, with this relative margin.
_LARGEST_ELLIPSOID, _CONDITION, _MARGIN = 500, 1e8, 1e-4


def without_fixed(model: Formulas) -> Formulas:
    """The model with constants for the fixed variables inside nonlinear terms."""
    graph = model.graph
    if not (is_fixed := model.upper - model.lower == 0).any():
        return model
    fixed = [~k for k in graph.reach(model.atoms()) if k < 0 and is_fixed[~k]]
    if not fixed:
        return model
    try:
        constants = {~j: graph.constant(float(model.lower[j])) for j in fixed}
        new = graph.substitute(model.atoms(), constants)

        def put(form: Form) -> Form:
            if form.linear:
                return form
            terms = zip(map(new.get, form.terms, form.terms), form.terms.values(), strict=True)
            return graph.flatten(graph.sum(terms, form.constant))

        rows = [row._replace(form=put(row.form)) for row in model.rows]
        return dataclasses.replace(model, objective=put(model.objective), rows=rows)
    except ValueError:  # A term is undefined at the fixed values, as the solvers will find.
        return model


def whole_if_fixed(model: Formulas) -> Formulas:
    """A pure integer model, if all its continuous variables are fixed at whole numbers.

    Pyomo and Gurobi write the constant of an objective as such a variable.
    """
    lower, upper = model.lower[~model.integer], model.upper[~model.integer]
    if (
        len(lower)
        and (lower == upper).all()
        and (np.abs(lower) < 1e9).all()
        and not (lower % 1).any()
    ):
        return dataclasses.replace(model, integer=np.ones_like(model.integer))
    return model


def tightened(model: Formulas) -> Formulas:
    """The model with the bounds of its integer and its nonlinear variables moved in."""
    curved = np.zeros(len(model.lower), bool)
    curved[model.graph.variables(model.atoms())] = True
    if not curved.any():
        return model
    lower, upper = model.lower.copy(), model.upper.copy()
    if not np.isfinite((upper - lower)[curved]).all():
        free = set((~np.flatnonzero(curved & ~np.isfinite(upper - lower))).tolist())
        for row in model.curved():
            _box_ellipsoid(model, row, free, lower, upper)
    # The objective is added as a row without sides, because its domain also bounds variables.
    rows = [*model.rows, Row(model.objective, -math.inf, math.inf)]
    tape = Tape(model.code(layout.forms_of(rows)), *sides(rows))
    intervals = Intervals(tape, model.integer[model.columns])
    box = lower[model.columns], upper[model.columns]
    for _ in range(_SWEEPS):
        narrower = intervals.narrowed(*box)
        if narrower is None:  # The rows may yet hold within their tolerance.
            return dataclasses.replace(model, lower=lower, upper=upper)
        if np.array_equal(narrower, box):
            break
        box = narrower
    moved = (curved | model.integer)[model.columns]
    for bounds, derived in zip((lower, upper), box, strict=True):
        useful = moved & (np.abs(derived) <= _LARGEST_BOUND)
        bounds[model.columns[useful]] = derived[useful]
    return dataclasses.replace(model, lower=lower, upper=upper)


def _box_ellipsoid(model: Formulas, row: Row, free: set[int], lower: Floats, upper: Floats) -> None:
    """Bounds the ``free`` variables of a strictly convex quadratic row, which intervals cannot."""
    terms = row.form.terms
    inside = model.graph.reach([k for k in terms if k >= 0])
    if free.isdisjoint(inside) or not inside.issuperset(terms):
        return
    columns = model.graph.variables(terms)
    if len(columns) > _LARGEST_ELLIPSOID or np.isfinite(upper[columns] - lower[columns]).all():
        return
    sign, side = (1.0, row.upper) if row.upper < math.inf else (-1.0, -row.lower)
    expansion = Monomials(model.graph, row.form.scaled(sign))
    if expansion.rest or not (sizes := expansion.sizes()).sum() + abs(side) < 1e100:
        return
    whole = 2 * expansion.dense()
    if len(whole) <= len(columns):  # A variable has cancelled.
        return
    values, vectors = np.linalg.eigh(whole[:-1, :-1])
    if not values[0] * _CONDITION > sizes[2]:
        return
    inverse, slope = vectors / values @ vectors.T, whole[-1, :-1]
    centre = -inverse @ slope
    # The row is (x - centre)'Q (x - centre) <= level.
    level = 2 * side - whole[-1, -1] - slope @ centre + 2 * tolerances.FEASIBILITY
    level += _MARGIN * (abs(side) + sizes[0] + abs(slope @ centre))
    radius = np.sqrt(max(level, 0.0) * inverse.diagonal()) * (1 + _MARGIN)
    radius += _MARGIN * (np.abs(centre).max() + sizes[1] / values[0])
    if (np.abs(centre) + radius).max() <= _LARGEST_BOUND:
        low, high, integer = centre - radius, centre + radius, model.integer[columns]
        lower[columns] = np.maximum(lower[columns], np.where(integer, np.ceil(low) + 0.0, low))
        upper[columns] = np.minimum(upper[columns], np.where(integer, np.floor(high), high))
