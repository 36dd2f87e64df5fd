"""Establishes the convexity of formulas over a box, by composition rules and eigenvalues."""

import math
from collections.abc import Generator, Mapping

import numpy as np

from subgrad._base import tolerances
from subgrad._expr import linear, matrices, quadratic, shapes
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op, operator_of
from subgrad._expr.shapes import AFFINE, POSITIVE_CONSTANT, UNKNOWN, Range, Shape

#: A rule yields each node whose shape it needs and is sent that shape, so nothing recurses.
Rule = Generator[int, Shape, Shape]


class Curvature:
    """Shapes as functions of the variables or, given ``divisor``, of ratios affine / divisor.

    The shape of an array is one that all its entries have.
    """

    def __init__(
        self, graph: Graph, ranges: Mapping[int, Range], divisor: Form | None = None
    ) -> None:
        self.graph, self.ranges, self.divisor = graph, ranges, divisor
        self._known: dict[int, Shape] = {}

    def of(self, k: int) -> Shape:
        return self._run(self._ask(k))

    def of_form(self, form: Form) -> Shape:
        return self._run(self._sum(form, inner=False))

    def span(self, k: int) -> Range:
        return self.ranges.get(k, (-math.inf, math.inf))

    def _run(self, rule: Rule) -> Shape:
        stack: list[tuple[int | None, Rule]] = [(None, rule)]
        answer = None
        while True:
            k, rule = stack[-1]
            try:
                wanted = next(rule) if answer is None else rule.send(answer)
            except StopIteration as done:
                answer = done.value
                if k is None:
                    return answer
                stack.pop()
                self.graph.spend(1)
                self._known[k] = answer = answer.nonnegative() if self.span(k)[0] >= 0 else answer
            else:
                answer = self._known.get(wanted)
                if answer is None:
                    stack.append((wanted, self._node(wanted)))

    def _ask(self, k: int) -> Rule:
        return (yield k)

    def _is_leaf(self, k: int) -> bool:
        if self.divisor is None or k < 0:
            return self.divisor is None and k < 0
        op, operands, _, _ = self.graph.nodes[k]
        flatten = self.graph.flatten
        return (
            op == Op.DIVIDE and flatten(operands[1]) == self.divisor and flatten(operands[0]).linear
        )

    def _node(self, k: int) -> Rule:
        if self._is_leaf(k):
            return AFFINE
        if k < 0:
            return UNKNOWN
        op, operands, _, parameter = self.graph.nodes[k]
        if op == Op.SUM or (op == Op.DIVIDE and self.graph.value(operands[1])):
            return (yield from self._sum(self.graph.flatten(k), inner=True))
        if op == Op.LINEAR:
            return (yield from self._linear(k))
        if op == Op.LOGDET:
            return Shape(concave=self._is_semidefinite(operands[0]))
        if op in (Op.SELECT, Op.INVERSE):
            return UNKNOWN
        if op in (Op.LARGEST, Op.LOGSUMEXP):
            return Shape(convex=(yield operands[0]).convex)
        a, b = operands[0], operands[-1]
        left, right = (yield a), (yield b)
        if op == Op.DIVIDE and left.affine and (remainder := self._remainder(a, b)):
            reciprocal = shapes.power(right, self.span(b), -1.0)
            bare = reciprocal if self.graph.value(a) else Shape(*reciprocal[:2])
            return bare.signed(remainder)
        rule, spans = operator_of(op, self.graph.data_of(k)), (self.span(a), self.span(b))
        shape = rule.shape((left, right), spans, self.span(k), parameter)
        if op == Op.TIMES and not (shape.convex or shape.concave) and self.divisor is None:
            return self._perspective(a, b) or self._perspective(b, a) or shape
        return shape

    def _linear(self, k: int) -> Rule:
        operands, (matrix, offset) = self.graph.nodes[k].operands, self.graph.data_of(k)
        if max(operands) < 0 and self.divisor is None:
            return AFFINE
        parts, lifts = [], offset is None or offset.min() >= 0
        for j, (least, most) in zip(operands, linear.extremes(self.graph, k), strict=True):
            shape = yield j
            if (inverted := self.graph.operand(j, Op.INVERSE)) is not None:
                sign = matrices.sign_of_rows(matrix) if len(operands) == 1 else 0
                known = sign and self._is_semidefinite(inverted)
                parts.append(Shape(convex=True).signed(sign) if known else UNKNOWN)
            elif least < 0 < most:
                parts.append(AFFINE if shape.affine else UNKNOWN)
            elif least or most:
                parts.append(shape.signed(least or most))
        if len(parts) == 1 and matrix.ndim == 1 and offset is None:
            return parts[0]
        up = min((part.up for part in parts), default=np.inf) if lifts else 0.0
        convex, concave = all(p.convex for p in parts), all(p.concave for p in parts)
        return Shape(convex, concave, up if up >= 1 else 0.0)

    def _is_semidefinite(self, k: int) -> bool:
        return self.divisor is None and matrices.definiteness(self.graph, k, self.span) > 0

    def _sum(self, form: Form, *, inner: bool) -> Rule:
        parts = {}
        for k, weight in form.terms.items():
            parts[k] = (yield k).signed(weight)
        if not parts:
            return POSITIVE_CONSTANT if form.constant > 0 else AFFINE
        if len(parts) == 1 and form.constant == 0:
            (shape,) = parts.values()
            if not inner or shape != UNKNOWN:
                return shape
        convex = all(part.convex for part in parts.values())
        concave = all(part.concave for part in parts.values())
        # The p-norm of nonnegative convex functions is convex.
        up = min(part.up for part in parts.values()) if form.constant >= 0 else 0.0
        settled = (convex and concave) or up >= 2 or ((convex or concave) and not inner)
        if not settled and any(quadratic.factors(self.graph, k, self._is_leaf) for k in parts):
            _, matrix, rest, _ = quadratic.expand(self.graph, form, self._is_leaf)
            Q = matrix[:-1, :-1]
            convex = convex or (all(parts[k].convex for k in rest) and quadratic.semidefinite(Q))
            concave = concave or (
                all(parts[k].concave for k in rest) and quadratic.semidefinite(-Q)
            )
            if inner and convex and quadratic.semidefinite(matrix):  # the square of a norm
                up = max(up, min([2.0, *(parts[k].up for k in rest)]))
        return Shape(convex, concave, up if up >= 1 else 0.0)

    def _remainder(self, a: int, b: int) -> float:
        """The r for which a / b is a constant plus r / b; 0 if there is none."""
        top, bottom = self.graph.flatten(a), self.graph.flatten(b)
        if not top.terms:
            return top.constant
        if top.terms.keys() != bottom.terms.keys():
            return 0.0
        ratios = [weight / bottom.terms[k] for k, weight in top.terms.items()]
        if max(ratios) - min(ratios) > tolerances.VALUE * abs(ratios[0]):
            return 0.0
        return top.constant - ratios[0] * bottom.constant

    def _perspective(self, s: int, f: int) -> Shape | None:
        """The shape of s * f where s is affine: s * F(u / s) is that of F, and entropies."""
        graph = self.graph
        if f < 0 or not self._known[s].affine:
            return None
        divisor = graph.flatten(s)
        if (argument := graph.operand(f, Op.LOG)) is not None:
            # s log s, and s log(s / v) for a concave v >= 0. The logarithm keeps s above 0.
            if graph.flatten(argument) == divisor:
                return Shape(convex=True)
            if (top := graph.operand(argument, Op.DIVIDE)) is not None:
                bottom = self._known.get(graph.nodes[argument].operands[1], UNKNOWN)
                if graph.flatten(top) == divisor and bottom.down <= 1:
                    return Shape(convex=True)
        if self.span(s)[0] < 0 or self._known[f].affine:
            return None
        shape = Curvature(graph, self.ranges, divisor).of(f)
        return Shape(shape.convex, shape.concave) if shape.convex or shape.concave else None
