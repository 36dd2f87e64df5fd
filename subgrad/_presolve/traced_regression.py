"""The form of a traced problem that is a regression in at most k nonzero variables."""

import numpy as np

from subgrad._expr.formulas import Formulas
from subgrad._expr.shapes import Shape
from subgrad._presolve.counts import as_counts
from subgrad._presolve.regression import as_regression
from subgrad._presolve.structure import Unrecognised
from subgrad._presolve.traced import Traced
from subgrad.model.expressions import assemble
from subgrad.model.function import Function
from subgrad.model.problem import Problem
from subgrad.model.reformulation import Reformulation


class TracedRegression(Traced):
    """It does without the analysis of `Traced`, which would multiply the squares out."""

    def __init__(self, stated: Problem, model: Formulas, gap: float) -> None:
        """Raises `Unrecognised` unless the variables are free and one count is all that binds."""
        free = not (stated.discrete.any() or np.isfinite([stated.lower, stated.upper]).any())
        if not (free and stated.rows is None and isinstance(stated.objective, Function)):
            raise Unrecognised
        found, rest = as_counts(model)
        counts = stated.counts + found
        if rest.rows or len(counts) != 1 or not 0 <= counts[0].k < len(counts[0].variables):
            raise Unrecognised
        [(self.k, counted)] = counts
        kept = np.setdiff1d(np.arange(stated.n, dtype=np.int32), counted)
        #: The variables in the order of the regression.
        self.order = np.append(counted, kept)
        self.regression = as_regression(rest, counted, kept)

        self.model, self._gap, self._called = model, gap, True
        self._errors, self._oracles = [], []
        Reformulation.__init__(
            self, "traced", assemble(rest, Shape(convex=True).signed(rest.sign), [])
        )
        self.problem.counts = counts
