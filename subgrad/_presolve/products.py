"""Writes a polynomial model of bounded integers as a mixed-integer linear one.

In each product of two variables the narrower is written in binary digits, and a digit times a
bounded variable is exactly what McCormick's four rows allow.
"""

import math
from collections import defaultdict

import numpy as np

from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form
from subgrad._expr.operators import Op
from subgrad._presolve.extension import Extension

#: Beyond this a variable's bound is too big an M for a simplex.
_LARGEST = 1e5
_HIGHEST_POWER = 4


class NotLinearisable(Exception):
    """The model is no polynomial, or has too many products or too wide bounds."""


class Products(Extension):
    """``most`` limits the number of products."""

    def __init__(self, original: Formulas, most: int) -> None:
        super().__init__(original)
        self._left = most
        lower, upper = original.lower.tolist(), original.upper.tolist()
        self._box = {~j: (lower[j], upper[j]) for j in original.columns.tolist()}
        #: Each variable's node in the original ones, and each node's form in all of them.
        self._node = {k: k for k in self._box}
        self._linear = {k: Form({k: 1.0}) for k in self._box}
        self._digits: dict[int, Form] = {}
        self._products: dict[tuple[int, int], Form] = {}
        for k in self._graph.inner(original.atoms()):
            self._linear[k] = self._multiplied_out(k)
        for row in original.curved():
            self._require(self._substituted(row.form), row.lower, row.upper)
        objective = self._substituted(original.objective.scaled(original.sign))
        bounds = list(self._box.values())[len(original.columns) :]
        self._finish("products", self._extended(objective, np.reshape(bounds, (-1, 2)).T))

    def _substituted(self, form: Form) -> Form:
        return _sum([(self._linear[k], w) for k, w in form.terms.items()], form.constant)

    def _multiplied_out(self, k: int) -> Form:
        op, operands, weights, parameter = self._graph.nodes[k]
        if op == Op.SUM:
            return self._substituted(Form(dict(zip(operands, weights, strict=True)), parameter))
        if op == Op.POWER and parameter in range(2, _HIGHEST_POWER + 1):
            operands *= int(parameter)
        elif op != Op.TIMES:
            raise NotLinearisable
        a, *others = (self._linear[j] for j in operands)
        for b in others:
            parts = [(Form(a.terms), b.constant), (b, a.constant)]
            for i, u in a.terms.items():
                parts += [(self._product(i, j), u * v) for j, v in b.terms.items()]
            a = _sum(parts)
        if not sum(map(abs, a.terms.values())) + abs(a.constant) < _LARGEST**2:
            raise NotLinearisable
        return a

    def _new(self, node: int, low: float, high: float, *, integer: bool) -> int:
        k = self._variable(self._graph.flatten(node), integer=integer)
        self._node[k], self._box[k] = node, (low, high)
        return k

    def _product(self, i: int, j: int) -> Form:
        i, j = sorted((i, j), key=lambda k: (self._box[k][1] - self._box[k][0], k))
        if (i, j) not in self._products:
            self._graph.spend(10)
            self._left -= 1
            if self._left < 0 or max(map(abs, self._box[i] + self._box[j])) > _LARGEST:
                raise NotLinearisable
            digits, low = self._in_digits(i)
            parts = [(self._switched(z, j), weight) for z, weight in digits.items()]
            self._products[i, j] = _sum([*parts, (Form({j: 1.0}), low)])
        return self._products[i, j]

    def _in_digits(self, k: int) -> Form:
        low, high = self._box[k]
        if (low, high) == (0, 1):
            return Form({k: 1.0})
        if k not in self._digits:
            graph, digits = self._graph, {}
            for unit in 2.0 ** np.arange(int(high - low).bit_length()):
                shifts = (graph.sum([(self._node[k], 1 / u)], -low / u) for u in (unit, 2 * unit))
                own, higher = (graph.unary(Op.FLOOR, shift) for shift in shifts)
                digit = graph.sum([(own, 1.0), (higher, -2.0)])
                digits[self._new(digit, 0.0, 1.0, integer=True)] = float(unit)
            self._digits[k] = Form(digits, low)
            self._require(Form({**digits, k: -1.0}, low), 0.0, 0.0)
        return self._digits[k]

    def _switched(self, z: int, k: int) -> Form:
        """A variable for z * k, where z is 0 or 1."""
        if z == k:
            return Form({z: 1.0})
        low, high = self._box[k]
        node = self._graph.binary(Op.TIMES, self._node[z], self._node[k])
        w = self._new(node, min(low, 0.0), max(high, 0.0), integer=False)
        for end, sides in ((low, (0.0, math.inf)), (high, (-math.inf, 0.0))):
            if end:
                self._require(Form({w: 1.0, z: -end}), *sides)
            self._require(Form({k: 1.0, w: -1.0} | ({z: end} if end else {}), -end), *sides)
        return Form({w: 1.0})


def _sum(parts: list[tuple[Form, float]], constant: float = 0.0) -> Form:
    terms: dict[int, float] = defaultdict(float)
    for form, factor in parts:
        constant += factor * form.constant
        for k, weight in form.terms.items():
            terms[k] += factor * weight
    return Form({k: weight for k, weight in terms.items() if weight}, constant)
