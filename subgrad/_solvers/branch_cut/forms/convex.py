"""Rewrites convex formulas so that they fall into simple terms.

That tightens the relaxation: k planes for each of n terms imply k ** n planes of their sum.
"""

import math
from collections import defaultdict
from collections.abc import Container

import numpy as np

from subgrad._base import tolerances
from subgrad._expr import quadratic
from subgrad._expr.curvature import Curvature
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op
from subgrad._linalg.diagonal import uniform_diagonal

#: The diagonal is only taken out of a block if this share of it can be.
_LEAST_DIAGONAL = 0.05


class ConvexRewriter:
    """``discrete`` has the variables whose own squares have a stronger bound than tangents give."""

    def __init__(self, graph: Graph, curvature: Curvature, discrete: Container[int]) -> None:
        self._graph, self._curvature, self._discrete = graph, curvature, discrete

    def is_convex(self, k: int, weight: float) -> bool:
        return self._curvature.of(k).signed(weight).convex

    def in_squares(self, form: Form, largest: int) -> Form:
        """At most ``form``, and equal but for rounding, with its convex quadratics as squares.

        A term that is a sum is a convex quadratic of more than ``largest`` variables, left whole.
        """
        graph = self._graph
        pairs = {
            k: pair for k in form.terms if (pair := quadratic.factors(graph, k)) and pair[0].terms
        }
        if len(pairs) < 2:
            return form
        terms: dict[int, float] = defaultdict(float)
        terms.update((k, weight) for k, weight in form.terms.items() if k not in pairs)
        constant = form.constant
        for group in _connected(pairs):
            own = Form({k: form.terms[k] for k in group})
            if len(group) > 1 and all(self.is_convex(*term) for term in own.terms.items()):
                own = Form(*quadratic.fewer_squares(graph, own.terms))
            elif len(group) > 1 and any(
                pairs[k][0].terms.keys() & pairs[k][1].terms for k in group
            ):
                own = self._factored(own, largest)
            constant += own.constant
            for k, weight in own.terms.items():
                terms[k] += weight
        return Form({k: weight for k, weight in terms.items() if weight}, constant)

    def _factored(self, form: Form, largest: int) -> Form:
        graph = self._graph
        leaves, matrix, _, _ = quadratic.expand(graph, form)
        if not quadratic.semidefinite(Q := matrix[:-1, :-1]):
            return form
        if len(leaves) > largest:
            return Form({graph.join(form): 1.0})
        last, whole = matrix[[-1]].toarray()[0].tolist(), Q.toarray()
        terms = {k: 2 * w for k, w in zip(leaves, last, strict=False) if w}
        used = np.flatnonzero(whole.diagonal())
        names, whole = [leaves[i] for i in used], whole[np.ix_(used, used)]
        squares = []
        if names and all(k in self._discrete for k in names):
            diagonal = uniform_diagonal(whole, whole.diagonal())
            if diagonal[0] > _LEAST_DIAGONAL * whole[0, 0]:
                squares = list(zip(names, (0.999 * diagonal).tolist(), strict=True))
                whole = whole - np.diag(0.999 * diagonal)
        for weight, side in quadratic.squares(whole) if names else ():
            if weight > 0:
                squares.append((graph.sum(zip(names, side.tolist(), strict=True)), weight))
        for side_node, weight in squares:
            k = graph.unary(Op.POWER, side_node, 2.0)
            terms[k] = terms.get(k, 0.0) + weight
        return Form(terms, last[-1])

    def alternatives(self, k: int) -> list[Form]:
        """The forms of which a convex node is the maximum, if it is one."""
        graph = self._graph
        if (a := graph.operand(k, Op.ABS)) is not None and (inner := graph.flatten(a)).linear:
            return [inner, inner.scaled(-1.0)]
        if graph.operand(k, Op.MAXIMUM) is None:
            return []
        stack, found = [k], set()
        while stack:
            found.add(k := stack.pop())
            if graph.operand(k, Op.MAXIMUM) is not None:
                stack += set(graph.nodes[k].operands) - found
        return [graph.flatten(k) for k in sorted(found) if graph.operand(k, Op.MAXIMUM) is None]

    def norm(self, k: int) -> list[tuple[Form, float]]:
        """The affine functions and the weights of their squares, if a node is a long 2-norm."""
        graph = self._graph
        if graph.operand(k, Op.POWER) is None or graph.nodes[k].parameter != 0.5:
            return []
        terms, constant = graph.flatten(graph.nodes[k].operands[0])
        found = [(Form({}, 1.0), constant)] * (constant > 0)
        for square, weight in terms.items():
            pair = quadratic.factors(graph, square)
            if not (pair and pair[0] == pair[1] and weight > 0):
                return []
            found.append((pair[0], weight))
        return found if len(found) > 2 and constant >= 0 else []

    def perspectives(self, k: int) -> tuple[Form, Form, list[tuple[int, Form, float]]] | None:
        """A node as its divisor s, a linear form, and terms w s op(a / s) given by (node, a, w)."""
        graph = self._graph
        op, operands, _, _ = graph.nodes[k]
        if op not in (Op.TIMES, Op.DIVIDE):
            return None
        for f, s in (operands, operands[::-1])[: 1 + (op == Op.TIMES)]:
            divisor = graph.flatten(s)
            if not (divisor.linear and self._curvature.span(s)[0] >= 0):
                continue
            if op == Op.DIVIDE:
                pairs = [
                    (j, quadratic.factors(graph, j), w) for j, w in graph.flatten(f).terms.items()
                ]
                if graph.flatten(f).constant == 0 and all(p and p[0] == p[1] for _, p, _ in pairs):
                    return divisor, Form({}), [(j, pair[0], w) for j, pair, w in pairs if pair]
                continue
            terms, constant = graph.flatten(f)
            ratios = {j: w for j, w in terms.items() if graph.operand(j, Op.DIVIDE) is not None}
            linear, curved = self._times(Form(ratios, constant), divisor), []
            for j in terms.keys() - ratios.keys():
                inner = graph.nodes[j].operands if j >= 0 else ()
                if len(inner) != 1 or (a := self._times(graph.flatten(inner[0]), divisor)) is None:
                    break
                curved.append((j, a, terms[j]))
            else:
                if linear is not None:
                    return divisor, linear, sorted(curved, key=lambda term: term[0])
        return None

    def _times(self, form: Form, divisor: Form) -> Form | None:
        """The divisor times a sum of affine functions over it."""
        graph, parts = self._graph, [(self._graph.join(divisor), form.constant)]
        for k, weight in form.terms.items():
            if graph.operand(k, Op.DIVIDE) is None:
                return None
            top, bottom = graph.nodes[k].operands
            if not (graph.flatten(top).linear and graph.flatten(bottom) == divisor):
                return None
            parts.append((top, weight))
        return graph.flatten(graph.sum(parts))

    def logarithm(self, k: int, sign: float) -> Form | None:
        """sign * log of a product of powers of positive affine functions, if that is convex."""
        graph, terms, stack = self._graph, dict[int, float](), [(k, sign)]
        for _ in range(10**4):
            if not stack:
                return Form(terms) if len(terms) > 1 and max(terms.values()) < 0 else None
            k, exponent = stack.pop()
            if self._curvature.span(k)[0] <= 0:
                return None
            op, operands, _, parameter = graph.nodes[k] if k >= 0 else (Op.SUM, (), (), 0.0)
            if op == Op.TIMES:
                stack += [(operand, exponent) for operand in operands]
            elif op == Op.POWER:
                stack.append((operands[0], exponent * parameter))
            elif op == Op.SUM and graph.flatten(k).linear:
                logarithm = graph.unary(Op.LOG, k)
                terms[logarithm] = terms.get(logarithm, 0.0) + exponent
            else:
                break
        return None

    def peeled(self, form: Form, side: float) -> tuple[Form, float]:
        """The row h(sum) <= side as sum <= h^-1(side)."""
        (k, weight), *others = form.terms.items()
        level = (side - form.constant) / weight
        if others or not 1e-30 < abs(level) < 1e30:
            return form, side
        sign = math.copysign(1.0, weight)
        op, (a, *_), _, p = self._graph.nodes[k]
        inner = self._separable(a) if weight > 0 and op in (Op.POWER, Op.LOG) else None
        if level > 0 and (logarithm := self.logarithm(k, sign)):
            inner, limit, slope = logarithm, sign * math.log(level), level
        elif inner and op == Op.POWER and level > 0 and p >= 0.2 and self._curvature.of(a).up:
            limit = level ** (1 / p)
            slope = p * level / limit
        elif inner and op == Op.LOG and abs(level) < 20 and self._curvature.span(a)[0] >= 0:
            limit, slope = math.exp(level), math.exp(-level)
        else:
            return form, side
        # In the units of the original row, so that a violation means the same in both.
        unit = max(abs(weight) * slope, 1.0)
        return inner.scaled(unit), unit * (limit + tolerances.ROUNDING * abs(limit))

    def _separable(self, k: int) -> Form | None:
        form = self._graph.flatten(k)
        several = sum(term >= 0 for term in form.terms) > 1
        return form if several and self.is_convex(k, 1.0) else None


def _connected(pairs: dict[int, tuple[Form, Form]]) -> list[list[int]]:
    """The products in groups that share no variable."""
    parent: dict[int, int] = {}

    def root(k: int) -> int:
        while (above := parent.setdefault(k, k)) != k:
            parent[k], k = parent[above], above
        return k

    for a, b in pairs.values():
        first, *others = {*a.terms, *b.terms}
        for variable in others:
            if parent.get(variable, 0) != parent.get(first):
                parent[root(variable)] = root(first)
    groups = defaultdict(list)
    for k, (a, b) in pairs.items():
        groups[root(next(iter(a.terms or b.terms)))].append(k)
    return list(groups.values())
