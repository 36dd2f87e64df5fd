"""Presolves an extended form: propagation, probing, and the removal of rows and columns.

No point is lost that is better than the cutoff, so the reductions hold for any number of
solutions, and whatever rows are added later.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from subgrad._expr.operators import Op
from subgrad._lp.program import LinearProgram
from subgrad._lp.rows import Rows
from subgrad._solvers.branch_cut.domain import NodeDomain
from subgrad._solvers.branch_cut.forms.extension import packed
from subgrad._solvers.branch_cut.forms.form import COLUMN, CONVEX, FIRST, KIND, OP, ExtendedForm
from subgrad._solvers.branch_cut.forms.reduce import replacements
from subgrad._solvers.branch_cut.planes import Planes
from subgrad._solvers.branch_cut.probing import Probing
from subgrad._solvers.branch_cut.terms import Kind, Role, TermTable
from subgrad.model.compiled import Model

_PASSES = 6
#: More products than this get their rows only where a relaxed point breaks them.
_LINEARISED = 1500
#: Another pass follows one that changes this share of the rows and columns.
_WORTHWHILE = 0.02


def probing_work(form: ExtendedForm) -> float:
    return min(2e7 + 3e3 * len(form.rows.entry), 3e8)


def presolved(
    form: ExtendedForm, model: Model, cutoff: float, check: Callable[[], None]
) -> ExtendedForm | None:
    """None if no point is below the cutoff."""
    for turn in range(_PASSES):
        check()
        domain = NodeDomain(form, TermTable(form, model))
        if not domain.settle(_level(form, cutoff)):
            return None
        if not turn and (linear := _linearised(form, domain)) is not form:
            form = linear
            domain = NodeDomain(form, TermTable(form, model))
        probing = Probing(domain, True)
        if not probing.run(probing_work(form) / (1 + turn), check):
            return None
        if (table := replacements(domain, probing.twin_table)) is None:
            return None
        size, (lower, upper) = len(form.cost) + len(form.rows.lower), domain.box()
        rows = domain.rows.rows().select(np.arange(domain.rows.m) < len(form.rows.lower))
        form = replace(form, rows=rows, lower=lower, upper=upper).substituted(table)
        form = form.without_terms(_are_constant(form))
        changes = size - len(form.cost) - len(form.rows.lower) + probing.tightened / 4
        if changes <= _WORTHWHILE * size + 2:
            break
    return form


def _level(form: ExtendedForm, cutoff: float) -> float:
    if not np.isfinite(cutoff + form.constant):
        return np.inf
    return (cutoff - form.constant + 1e-14 * (abs(cutoff) + abs(form.constant))) / form.worth


def _are_constant(form: ExtendedForm) -> np.ndarray:
    """The terms whose result and arguments are all fixed."""
    free = np.append(0, (form.slots[:, COLUMN] >= 0).cumsum())
    ends = np.append(form.terms[:, FIRST], len(form.slots))
    return np.diff(free[ends]) == 0


def _linearised(form: ExtendedForm, domain: NodeDomain) -> ExtendedForm:
    """McCormick's rows for each product with a two-valued factor, which they describe exactly."""
    lower, upper = domain.box()
    products = np.flatnonzero(
        (form.terms[:, KIND] == Kind.BINARY)
        & (form.terms[:, OP] == Op.TIMES)
        & (form.terms[:, CONVEX] == 0)
    )
    factors = form.slots[form.terms[products, FIRST, None] + np.arange(1, 3), COLUMN].astype(
        np.intp
    )
    binary = (form.has_role(Role.WHOLE) & (upper - lower == 1))[factors] & (factors >= 0)
    exact = binary.any(axis=1) & (np.maximum(-lower, upper)[factors] < 1e7).all(axis=1)
    if not exact.any():
        return form
    terms = form.terms.copy()
    terms[products[exact], CONVEX] = 1
    if exact.sum() > _LINEARISED:
        return replace(form, lower=lower, upper=upper, terms=terms)
    program = LinearProgram(form.cost, packed([]))
    Planes(form, domain, program).seed(0, products[exact].tolist())
    rows: Rows = form.rows.joined(program.rows.rows())
    # The term stays where its planes can tighten with the bounds of its other factor.
    gone = np.zeros(len(form.terms), bool)
    gone[products[exact & binary.all(axis=1)]] = True
    return replace(form, rows=rows, lower=lower, upper=upper, terms=terms).without_terms(gone)
