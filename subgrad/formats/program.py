"""What QPLIB, LP and MPS files have in common: a quadratic program with named variables."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from subgrad._base.arrays import Flags, Floats
from subgrad._expr.formulas import Formulas, Row
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op
from subgrad.formats.limits import INFINITY, QUADRATIC_VARIABLES
from subgrad.model.disjunctions import (
    Disjunctions,
    Indicator,
    OrderedSet,
    Semicontinuous,
    is_binary,
)
from subgrad.model.expressions import stated_problem
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem, build_problem, round_bounds

#: With more terms than this, a quadratic objective is cheaper as a matrix than as a formula.
_MANY_TERMS = 50_000

#: Terms ``weight * x[i] * x[j]``, as the arrays i, j and weight.
Products = tuple[np.ndarray, np.ndarray, Floats]


@dataclass
class QuadraticProgram:
    """``products + c'x + constant``, subject to ``low <= Ax + curved <= high`` and the bounds."""

    sense: str
    products: Products
    c: Floats
    constant: float
    A: sparse.csr_array
    low: Floats
    high: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    names: list[str]
    #: The products of each row that has any.
    curved: dict[int, Products] = field(default_factory=dict)
    x0: Floats | None = None
    #: For each indicator row, its binary variable and the value at which the row holds.
    conditions: dict[int, tuple[int, bool]] = field(default_factory=dict)
    sets: list[OrderedSet] = field(default_factory=list)
    #: The variables that may also be 0, whatever their bounds.
    semicontinuous: list[int] = field(default_factory=list)

    def problem(self, name: str, assume_convex: bool) -> Problem:
        """Plain quadratics stay matrices. Others become formulas, whose structure is analysed."""
        lower, upper = self.lower, self.upper
        for j in np.flatnonzero((lower > upper) | (lower >= INFINITY) | (upper <= -INFINITY))[:1]:
            raise ValueError(
                f"{name}: {self.names[j]} has lower bound {lower[j]:g} and upper bound {upper[j]:g}"
                + ("; a negative upper bound needs a lower bound too" if lower[j] == 0 else "")
            )
        self.low[self.low <= -INFINITY], self.high[self.high >= INFINITY] = -np.inf, np.inf
        terms = len(self.products[2])
        dense = terms > (0 if self.integer.all() else _MANY_TERMS)
        plain = not (self.curved or self.conditions or self.sets or self.semicontinuous)
        # Two-valued variables without rows keep a sparse matrix.
        cube = self.integer.all() and not len(self.low) and (upper - lower <= 1).all()
        try:
            if dense and plain and (cube or len(lower) <= QUADRATIC_VARIABLES):
                problem = self._matrices()
            else:
                with np.errstate(all="ignore"):
                    problem = self._with_disjunctions(self._formulas(assume_convex))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        problem.names = tuple(self.names)
        return problem

    def _with_disjunctions(self, model: Formulas) -> Problem:
        found, lower, upper = Disjunctions(self.sets), model.lower, model.upper
        for j in self.semicontinuous:
            if lower[j] > upper[j]:  # No integer lies between the bounds.
                lower[j] = upper[j] = 0.0
            elif not lower[j] <= 0 <= upper[j]:
                found.semicontinuous.append(Semicontinuous(j, float(lower[j]), float(upper[j])))
                lower[j], upper[j] = min(lower[j], 0.0), max(upper[j], 0.0)
        if self.conditions:
            binary = is_binary(lower, upper, model.integer)
            for j, _ in self.conditions.values():
                if not binary[j]:
                    raise ValueError(
                        f"{self.names[j]} switches an indicator row, but is not binary"
                    )
            switched = (row for row in model.rows if row.number in self.conditions)
            found.indicators = [Indicator(*self.conditions[row.number], row) for row in switched]
            model.rows = [row for row in model.rows if row.number not in self.conditions]
        return stated_problem(model, found)

    def _matrices(self) -> Problem:
        i, j, weight = self.products
        Q = sparse.coo_array((2 * weight, (i, j)), shape=(len(self.c), len(self.c)))
        return build_problem(
            Quadratic(Q, self.c, self.constant),
            self.x0,
            sense=self.sense,
            bounds=Bounds(self.lower, self.upper),
            integrality=self.integer,
            constraints=LinearConstraint(self.A, self.low, self.high) if len(self.low) else (),
        )

    def _formulas(self, assume_convex: bool) -> Formulas:
        graph, n = Graph(), len(self.c)

        def form(columns: np.ndarray, values: Floats, products: Products | None) -> Form:
            terms = dict(zip((~columns).tolist(), values.tolist(), strict=True))
            for i, j, weight in zip(*(part.tolist() for part in products or ()), strict=True):
                node = graph.binary(Op.TIMES, ~i, ~j)
                terms[node] = terms.get(node, 0.0) + weight
            if not all(map(math.isfinite, terms.values())):
                raise ValueError("a coefficient is too large for a double")
            return Form({node: weight for node, weight in terms.items() if weight})

        objective = Form(form(np.arange(n), self.c, self.products).terms, self.constant)
        rows = []
        for k in np.flatnonzero((self.low > -np.inf) | (self.high < np.inf)).tolist():
            span = slice(*self.A.indptr[k : k + 2])
            body = form(self.A.indices[span], self.A.data[span], self.curved.get(k))
            rows.append(Row(body, float(self.low[k]), float(self.high[k]), k))
        box = round_bounds(self.lower.copy(), self.upper.copy(), self.integer)
        return Formulas(
            graph, objective, self.sense, rows, *box, self.integer, np.arange(n), self.x0,
            assume_convex,
        )  # fmt: skip
