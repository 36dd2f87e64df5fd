"""Gives each term of a convex sum a variable and a row of its own.

This tightens the outer approximation: k planes for each of n terms imply k ** n planes of the sum.
Norms, powers of sums and signomials are first rewritten to expose their sums.
"""

import math

import numpy as np

from subgrad._base import tolerances
from subgrad._expr import quadratic
from subgrad._expr.curvature import Curvature
from subgrad._expr.formulas import Formulas, Row, form_range
from subgrad._expr.graph import Form
from subgrad._expr.operators import Op
from subgrad._linalg.diagonal import uniform_diagonal
from subgrad._presolve.extension import Extension
from subgrad._presolve.switches import Switches

#: A larger quadratic block stays whole, because its squares would make the master dense.
_LARGEST_BLOCK = 200
#: The diagonal is only taken out of a block if this share of it can be.
_LEAST_DIAGONAL = 0.05


class Split(Extension):
    # It adds no integer variable.
    same_nodes = True

    def __init__(self, original: Formulas) -> None:
        super().__init__(original)
        self._ranges = original.ranges()
        self._curvature = Curvature(self._graph, self._ranges)
        switches = Switches(original)
        #: The variables for which a term of their own has a stronger bound than its tangents.
        self._discrete = {*switches.fixed, *(~np.flatnonzero(original.integer)).tolist()}
        self._named: dict[tuple[int, bool], tuple[int, float]] = {}
        self._pending: list[tuple[Form, float]] = []

        objective = self._linear(original.objective.scaled(original.sign))
        for row in original.curved():
            for sign, side in ((1.0, row.upper), (-1.0, -row.lower)):
                if side < math.inf:
                    one_sided = Row(row.form.scaled(sign), -math.inf, side)
                    form = switches.tightened(self._source, one_sided, self._ranges).form
                    self._pending.append(self._peeled(form, side))
        while self._pending:
            self._add_row(*self._pending.pop())
        self._add_domains(original)
        model = self._extended(objective, self._derived_bounds())
        model.rows = switches.perspectives(model)
        self._finish("split", model)

    def _convex(self, k: int, weight: float) -> bool:
        return self._curvature.of(k).signed(weight).convex

    def _pieces(self, form: Form) -> tuple[Form, list[Form]]:
        """The linear part of a convex form, and its convex pieces."""
        curved = {k: weight for k, weight in form.terms.items() if k >= 0}
        linear = Form({k: weight for k, weight in form.terms.items() if k < 0}, form.constant)
        if all(self._convex(k, weight) for k, weight in curved.items()):
            curved, rest_of_squares = quadratic.fewer_squares(self._graph, curved)
            linear = Form(linear.terms, linear.constant + rest_of_squares)
            return linear, [Form({k: weight}) for k, weight in curved.items()]
        leaves, matrix, rest, _ = quadratic.expand(self._graph, form)
        Q = matrix[:-1, :-1]
        if not (all(self._convex(*term) for term in rest.items()) and quadratic.semidefinite(Q)):
            return linear, [Form(curved)]
        graph, last = self._graph, matrix[[-1]].toarray()[0].tolist()
        linear = Form({k: 2 * w for k, w in zip(leaves, last, strict=False) if w}, last[-1])
        pieces = [Form({k: weight}) for k, weight in rest.items()]
        alone = Q.diagonal()
        for block in quadratic.blocks(Q):
            alone[block] = 0
            names = [leaves[i] for i in block]
            if len(block) > _LARGEST_BLOCK:
                part = Q[block][:, block].tocoo()
                entries = zip(part.row.tolist(), part.col.tolist(), part.data.tolist(), strict=True)
                products = ((graph.binary(Op.TIMES, names[i], names[j]), w) for i, j, w in entries)
                pieces.append(graph.flatten(graph.sum(products)))
                continue
            whole = Q[block][:, block].toarray()
            if self._discrete.issuperset(names):
                diagonal = uniform_diagonal(whole, whole.diagonal())
                if diagonal[0] > _LEAST_DIAGONAL * whole[0, 0]:
                    alone[block] = diagonal = 0.999 * diagonal
                    whole = whole - np.diag(diagonal)
            for weight, side in quadratic.squares(whole):
                if weight > 0:
                    affine = graph.sum(zip(names, side.tolist(), strict=True))
                    pieces.append(Form({graph.unary(Op.POWER, affine, 2.0): weight}))
        for i in np.flatnonzero(alone):
            pieces.append(Form({graph.unary(Op.POWER, leaves[i], 2.0): float(alone[i])}))
        return linear, pieces

    def _add_row(self, form: Form, side: float) -> None:
        """Adds form <= side."""
        pieces = self._pieces(form)[1]
        if len(pieces) > 1 or (pieces and self._opens(pieces[0])):
            form = self._linear(form)
        self._require(form, high=side)

    def _linear(self, form: Form) -> Form:
        """``form`` with a variable in the place of each piece."""
        (terms, constant), pieces = self._pieces(form)
        for piece in pieces:
            node, weight = next(iter(piece.terms.items()))
            key = node, weight > 0
            if len(piece.terms) == 1 and key in self._named:
                t, unit = self._named[key]
            else:
                t, unit = self._variable(piece), weight
                self._bound(piece, t)
                if len(piece.terms) == 1:
                    self._named[key] = t, unit
            terms[t] = terms.get(t, 0.0) + weight / unit
        return Form(terms, constant)

    def _opens(self, piece: Form) -> bool:
        return bool(self._alternatives(piece) or self._composition(piece))

    def _bound(self, piece: Form, t: int) -> None:
        """Adds piece <= t."""
        if alternatives := self._alternatives(piece):
            for terms, constant in alternatives:
                self._pending.append((Form({**terms, t: -1.0}, constant), 0.0))
            return
        if composition := self._composition(piece):
            op, parameter, inner = composition
            u = self._variable(inner)
            self._pending.append((Form({**inner.terms, u: -1.0}, inner.constant), 0.0))
            piece = Form({self._graph.unary(op, u, parameter): sum(piece.terms.values())})
        self._require(Form({**piece.terms, t: -1.0}, piece.constant), high=0.0)

    def _alternatives(self, piece: Form) -> list[Form]:
        """The convex forms of which a piece is the maximum, if it is one."""
        (k, weight), *others = piece.terms.items()
        if others or weight < 0:
            return []
        graph = self._graph
        if (a := graph.operand(k, Op.ABS)) is not None and (inner := graph.flatten(a)).linear:
            return [inner.scaled(weight), inner.scaled(-weight)]
        if graph.operand(k, Op.MAXIMUM) is None or not self._convex(k, weight):
            return []
        stack, found = [k], set()
        while stack:
            found.add(k := stack.pop())
            if graph.operand(k, Op.MAXIMUM) is not None:
                stack += set(graph.nodes[k].operands) - found
        ends = (k for k in sorted(found) if graph.operand(k, Op.MAXIMUM) is None)
        return [graph.flatten(k).scaled(weight) for k in ends]

    def _composition(self, piece: Form) -> tuple[Op, float, Form] | None:
        """A piece as a rising convex function of a convex sum of several nonlinear terms."""
        (k, weight), *others = piece.terms.items()
        if others or weight < 0:
            return None
        if logarithm := self._logarithm(k, 1.0):
            return Op.EXP, 0.0, logarithm
        op, (a, *_), _, parameter = self._graph.nodes[k]
        rising = op == Op.POWER and parameter > 1 and self._curvature.span(a)[0] >= 0
        if (op == Op.EXP or rising) and (inner := self._separable(a)):
            return op, parameter, inner
        return None

    def _separable(self, k: int) -> Form | None:
        form = self._graph.flatten(k)
        several = sum(term >= 0 for term in form.terms) > 1
        return form if several and self._convex(k, 1.0) else None

    def _logarithm(self, k: int, sign: float) -> Form | None:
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

    def _peeled(self, form: Form, side: float) -> tuple[Form, float]:
        """The row h(sum) <= side as sum <= h^-1(side)."""
        (k, weight), *others = form.terms.items()
        level = (side - form.constant) / weight
        if others or not 1e-30 < abs(level) < 1e30:
            return form, side
        sign = math.copysign(1.0, weight)
        op, (a, *_), _, p = self._graph.nodes[k]
        inner = self._separable(a) if weight > 0 else None
        if level > 0 and (logarithm := self._logarithm(k, sign)):
            inner, limit, slope = logarithm, sign * math.log(level), level
        elif inner and op == Op.POWER and level > 0 and p >= 0.2 and self._curvature.of(a).up:
            limit = level ** (1 / p)
            slope = p * level / limit
        elif inner and op == Op.LOG and abs(level) < 20:
            limit, slope = math.exp(level), math.exp(-level)
        else:
            return form, side
        # In the units of the original row, so that a violation means the same in both.
        unit = max(abs(weight) * slope, 1.0)
        return inner.scaled(unit), unit * (limit + tolerances.ROUNDING * abs(limit))

    def _add_domains(self, original: Formulas) -> None:
        """Adds rows that keep the affine argument of a logarithm or a root nonnegative."""
        graph = self._graph
        if not original.atoms() <= self._ranges.keys():  # A term is defined nowhere in the box.
            self._require(Form({}), low=1.0)
        for k in graph.inner(original.atoms()):
            op, operands, _, parameter = graph.nodes[k]
            if op in (Op.LOG, Op.LOG10) or (op == Op.POWER and parameter % 1):
                form = graph.flatten(operands[0])
                if form.linear and form_range(form, self._ranges)[0] < 0:
                    self._require(form, low=0.0)
