"""Polynomials of variables that have two values, by eliminating one variable after another."""

import numpy as np

from subgrad._base import tolerances
from subgrad._expr.formulas import Formulas
from subgrad._expr.polynomial import binary_polynomial, granularity
from subgrad._run.run import Run
from subgrad._solvers.binary.buckets import Buckets, elimination_order
from subgrad._solvers.binary.tables import TableBounder

#: Above this many variables, planning an elimination takes longer than it is likely to save.
_LARGEST_POLYNOMIAL = 2000


def attempt(run: Run, model: Formulas, *, only_exact: bool) -> bool:
    """With ``only_exact`` it declines a polynomial that would need a search."""
    problem = run.problem
    width = problem.upper - problem.lower
    if width.max() != 1 or problem.n > _LARGEST_POLYNOMIAL:
        return False
    if only_exact and problem.rows is not None:
        return False
    polynomial = binary_polynomial(model, run.check)
    if polynomial is None:
        return False
    columns = np.flatnonzero(width).tolist()
    buckets = Buckets(polynomial, elimination_order(polynomial, columns))
    if buckets.plan is None or (only_exact and not buckets.exact):
        return False
    buckets.fill(run.check)
    run.progress.method = "elimination"
    # The bounds are lowered by twice the error, so a tie needs that much and the error again.
    least = min((abs(value) for mask, value in polynomial.monomials.items() if mask), default=0.0)
    run.proof.set_ties(granularity(model), min(3 * polynomial.error, tolerances.TIE * least))
    run.proof.raise_bound(buckets.root)
    run.search(
        "elimination", lambda view: TableBounder(view, buckets), (problem.lower, problem.upper)
    )
    return True
