"""A model's objective and its linear and quadratic rows, as the arrays of a `Lagrangian`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._expr import quadratic
from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form
from subgrad._linalg.definite import is_semidefinite
from subgrad._linalg.diagonal import uniform_diagonal

#: The most entries of all the arrays together.
_ENTRIES = 2 * 10**6


class Quadratics(NamedTuple):
    """lagrangian.pxd describes the fields."""

    matrices: Floats
    diagonals: Floats
    slopes: Floats
    constants: Floats
    sizes: Floats


def quadratics(model: Formulas, check: Callable[[], None]) -> Quadratics | None:
    """None unless the objective is quadratic. Other rows are left out, which only relaxes."""
    n = len(model.columns)
    forms = [model.objective.scaled(model.sign)]
    for form, lower, upper, _ in sorted(model.rows, key=lambda row: row.form.linear):
        for sign, side in ((1.0, upper), (-1.0, lower)):
            if math.isfinite(side):
                forms.append(Form(form.terms, form.constant - side).scaled(sign))
    entries = sum(n if form.linear else n * n for form in forms)
    if entries + n * n > _ENTRIES or np.abs(model.box()).max() > tolerances.LARGEST_INTEGER:
        return None
    width = np.maximum(model.upper - model.lower, 0.1)[model.columns]
    matrices, diagonals, slopes, constants, sizes = [], [], [], [], []
    for i, form in enumerate(forms):
        check()
        expansion = quadratic.expand(model.graph, form)
        if expansion.rest or not 0 < expansion.sizes.sum() < 1e100:
            if i == 0 and form.terms:
                return None
            if i:
                continue
        whole = quadratic.dense(expansion, model.columns)
        size = expansion.sizes
        if i:
            whole[n, n] -= 2 * tolerances.INTEGER_NONLINEAR_ROW
            # Rows of one size, so that one step length suits all their multipliers.
            unit = 2.0 ** -math.frexp(np.abs(whole[:n]).max() or 1.0)[1]
            whole, size = unit * whole, unit * size
        if i == 0 or not form.linear:
            diagonal = _diagonal(whole[:n, :n], width)
            matrices.append(whole[:n, :n] - np.diag(diagonal))
            diagonals.append(diagonal / 2)
            size[2] += np.abs(diagonal).sum()
        slopes.append(whole[n, :n])
        constants.append(whole[n, n] / 2)
        sizes.append(size)
    return Quadratics(*map(np.array, (matrices, diagonals, slopes, constants, sizes)))


def _diagonal(Q: Floats, width: Floats) -> Floats:
    diagonal = Q.diagonal().copy()
    for block in quadratic.blocks(sparse.csr_array(Q)):
        part = Q[np.ix_(block, block)]
        # A negative diagonal costs the bound its size times the square of the variable's width.
        shape = part.diagonal() if is_semidefinite(part) else width[block] ** -2
        diagonal[block] = uniform_diagonal(part, shape)
    return diagonal
