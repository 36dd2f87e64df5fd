"""The extended form of formulas: a column and a term for each nonlinear node."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Generator, Iterable
from typing import Any

import numpy as np

from subgrad._base import tolerances
from subgrad._expr.code import Code, is_sensitive
from subgrad._expr.curvature import Curvature
from subgrad._expr.formulas import Formulas, Row, form_range
from subgrad._expr.graph import Form
from subgrad._expr.operators import Op
from subgrad._expr.shapes import Range, side
from subgrad._solvers.branch_cut.forms import objects
from subgrad._solvers.branch_cut.forms.convex import ConvexRewriter
from subgrad._solvers.branch_cut.forms.extension import Extension
from subgrad._solvers.branch_cut.terms import Kind, Role, Sense, course, failures
from subgrad.model.expressions import Expression
from subgrad.model.problem import Problem

ABOVE, BELOW = int(Sense.ABOVE), int(Sense.BELOW)
BOTH = ABOVE | BELOW
#: A product of sums is multiplied out if that gives at most so many products, and the second
#: figure if both are sums.
_DISTRIBUTED, _EXPANDED = 200, 6
#: A larger quadratic block stays whole, because its squares would make the relaxation dense.
_OBJECTIVE_BLOCK, _ROW_BLOCK = 200, 60

#: A step yields each step whose result it needs and is sent that result, so nothing recurses.
Step = Generator[Any, Form, Form]


def extension_of(problem: Problem, model: Formulas) -> Extension:
    """``model`` has the problem's nonlinear rows, on a graph that may grow."""
    extension = Extension(problem)
    objective = None
    if not isinstance(problem.objective, Expression) and problem.formulas is not None:
        objective = objects.objective_form(extension, problem) if model.graph.traced else None
    split = _Split(
        extension, model if objective is None else dataclasses.replace(model, objective=Form({}))
    )
    if objective is None:
        objective = split.linear(model.objective.scaled(model.sign), ABOVE)
    for row in model.curved():
        split.add_row(row, pure=problem.pure)
    extension.bent += split.bent()
    extension.finish(objective)
    return extension


def _turned(sense: int, slope: float) -> int:
    """The sense that an operand needs, given the sign of its effect; 0 if that has none."""
    return BOTH if slope == 0 or sense == BOTH else sense if slope > 0 else BOTH - sense


def _sum(parts: Iterable[tuple[Form, float]], constant: float = 0.0) -> Form:
    terms: dict[int, float] = defaultdict(float)
    for form, factor in parts:
        constant += factor * form.constant
        for k, weight in form.terms.items():
            terms[k] += factor * weight
    return Form({k: weight for k, weight in terms.items() if weight}, constant)


class _Split:
    def __init__(self, extension: Extension, model: Formulas) -> None:
        self._out, self._model, self._graph = extension, model, model.graph
        self._ranges = model.ranges()
        self._column = {~j: i for i, j in enumerate(model.columns.tolist())}
        self._known: dict[tuple[int, int], Form] = {}
        self._largest = _OBJECTIVE_BLOCK
        self._nonconvex: set[int] = set()
        atoms = model.atoms()
        if not atoms <= self._ranges.keys():  # A term is defined nowhere in the box.
            extension.require(Form({}), low=1.0)
        #: The nodes that may have a value where an operand has none, and those that hold such.
        self._lenient, self._spoilt = self._survey(atoms)
        self._rewriter = ConvexRewriter(
            self._graph, Curvature(self._graph, self._ranges), _discrete(model)
        )

    def linear(self, form: Form, sense: int) -> Form:
        """A form of the graph in the columns."""
        stack, answer = [self._linear(form, sense)], None
        while stack:
            try:
                stack.append(next(stack[-1]) if answer is None else stack[-1].send(answer))
                answer = None
            except StopIteration as done:
                answer = done.value
                stack.pop()
        assert answer is not None
        return answer

    def add_row(self, row: Row, *, pure: bool) -> None:
        form, low, high, _ = row
        self._largest = _ROW_BLOCK
        if pure:
            room = tolerances.INTEGER_NONLINEAR_ROW * min(max(map(abs, form.terms.values())), 1.0)
            low, high = low - room, high + room
        elif low == high and any(map(_is_long, (low, form.constant, *form.terms.values()))):
            # Equations that were meant to be dependent would contradict one another.
            size = max(map(abs, form.terms.values()))
            room = tolerances.ROUNDED_DATA * min(size, 1.0)
            low, high = low - room, high + room
        if math.isinf(low) != math.isinf(high) and self._spoilt.isdisjoint(form.terms):
            sign = 1.0 if math.isinf(low) else -1.0
            form, high = self._rewriter.peeled(form.scaled(sign), high if sign > 0 else -low)
            low = -math.inf
        sense = ABOVE * (high < math.inf) | BELOW * (low > -math.inf)
        self._out.require(self.linear(form, sense or BOTH), low, high)

    def bent(self) -> list[int]:
        return [self._column[k] for k in self._graph.reach(self._nonconvex) if k < 0]

    def _survey(self, atoms: set[int]) -> tuple[set[int], set[int]]:
        graph, failing, lenient, spoilt = self._graph, dict[int, int](), set(), set[int]()
        inner = [(k, graph.nodes[k]) for k in graph.inner(atoms)]
        if not (graph.traced or any(node.op == Op.SELECT for _, node in inner)):
            return set(), spoilt
        for k, node in inner:
            op, operands, _, parameter = node
            own = passed = 0
            for j in operands:
                passed |= failing.get(j, 0)
            absorbs = -1 if op == Op.SELECT or (op > Op.LINEAR and graph.traced) else 0
            if Op.SUM < op < Op.SELECT:
                second = self._span(operands[1]) if len(operands) > 1 else (parameter, parameter)
                own, absorbs = failures(op, graph.data_of(k), self._span(operands[0]), second)
                own *= is_sensitive(node)
                absorbs *= graph.traced and not (op == Op.POWER and parameter > 0)
            failing[k] = own | passed
            if passed & absorbs:
                lenient.add(k)
            if passed & absorbs or not spoilt.isdisjoint(operands):
                spoilt.add(k)
        return lenient, spoilt

    def _span(self, k: int) -> Range:
        return self._ranges.get(k) or form_range(self._graph.flatten(k), self._ranges)

    def _reach(self, k: int) -> float:
        size = max(map(abs, self._ranges.get(k, (0.0,))))
        return size if size < 1e100 else 0.0

    def _linear(self, form: Form, sense: int) -> Step:
        if sense != BOTH:
            sign = 1.0 if sense == ABOVE else -1.0
            form = self._rewriter.in_squares(form.scaled(sign), self._largest).scaled(sign)
        terms: dict[int, float] = {}
        constant = form.constant
        for k, weight in form.terms.items():
            if k < 0:
                terms[self._column[k]] = terms.get(self._column[k], 0.0) + weight
                continue
            key = k, _turned(sense, weight)
            if (part := self._known.get(key)) is None:
                self._graph.spend(10)
                part = self._known[key] = yield self._atom(*key)
            constant += weight * part.constant
            for j, factor in part.terms.items():
                terms[j] = terms.get(j, 0.0) + weight * factor
        return Form({j: weight for j, weight in terms.items() if weight}, constant)

    def _operand(self, k: int, sense: int) -> Step:
        return self._linear(self._graph.flatten(k), sense)

    def _atom(self, k: int, sense: int) -> Step:
        graph = self._graph
        op, operands, _, _ = graph.nodes[k]
        sign = 1.0 if sense == ABOVE else -1.0
        plain = op < Op.LINEAR and k not in self._lenient
        simple = plain and op > Op.SUM and len(operands) == 1 and (op, sense) != (Op.ABS, ABOVE)
        if simple and graph.flatten(operands[0]).linear:
            return (yield from self._unary(k, sense))
        convex = sense != BOTH and k not in self._spoilt and self._rewriter.is_convex(k, sign)
        if convex:
            found = (yield from self._convex(k, sense)) if plain and op != Op.SUM else None
            return self._oracle(k, sense, Kind.SUPPORTED) if found is None else found
        self._nonconvex.add(k)
        if not plain or (op == Op.POW and self._span(operands[0])[0] <= 0):
            return self._oracle(k, sense, Kind.OPAQUE)
        if op == Op.SUM:
            return (yield self._operand(k, BOTH))
        if op == Op.SELECT:
            test, yes, no = operands
            otherwise = graph.sum([(test, -1.0)], 1.0)
            self._ranges.setdefault(otherwise, (0.0, 1.0))
            parts = (
                (yield self._product(test, yes, sense)),
                (yield self._product(otherwise, no, sense)),
            )
            return _sum((part, 1.0) for part in parts)
        if op == Op.POW:
            exponent = graph.binary(Op.TIMES, operands[1], graph.unary(Op.LOG, operands[0]))
            return (yield self._operand(graph.unary(Op.EXP, exponent), sense))
        if op == Op.TIMES:
            return (yield self._product(operands[0], operands[1], sense, self._reach(k)))
        if op == Op.DIVIDE and (top := graph.value(operands[0])) is not None:
            return (yield self._reciprocal(top, operands[1], sense))
        return (yield from (self._unary if len(operands) == 1 else self._binary)(k, sense))

    def _convex(self, k: int, sense: int) -> Generator[Any, Form, Form | None]:
        """A node that is convex on this side, if it falls into terms that are so too."""
        graph, rewriter, out = self._graph, self._rewriter, self._out
        op, operands, _, parameter = graph.nodes[k]
        way = 1 if sense == ABOVE else -1
        if way > 0 and (alternatives := rewriter.alternatives(k)):
            forms = []
            for form in alternatives:
                forms.append((yield self._linear(form, ABOVE)))
            return Form({out.largest(forms): 1.0})
        if way > 0 and (squares := rewriter.norm(k)):
            # A norm t is at least the sum of the terms a ** 2 / t.
            [t] = self._oracle(k, 0, Kind.SUPPORTED).terms
            out.lower[t], parts = 0.0, []
            for form, weight in squares:
                a = yield self._linear(form, BOTH)
                parts.append((self._perspective(Op.POWER, 2.0, a, Form({t: 1.0}), ABOVE), weight))
            out.require(_sum([*parts, (Form({t: 1.0}), -1.0)]), high=0.0)
            return Form({t: 1.0})
        if way > 0 and (logarithm := rewriter.logarithm(k, 1.0)):
            return (yield from self._unary(graph.unary(Op.EXP, graph.join(logarithm)), sense))
        if op == Op.DIVIDE and (top := graph.value(operands[0])) is not None:
            return (yield self._reciprocal(top, operands[1], sense))
        if op in (Op.LOGADDEXP, Op.LARGER):
            return (yield from self._binary(k, sense))
        if len(operands) == 1 and op != Op.TABLE:
            bend, slope = course(op, (), parameter, *self._span(operands[0]))
            if bend == way and slope and rewriter.is_convex(operands[0], way * slope):
                return (yield from self._unary(k, sense, convex=True))
        if found := rewriter.perspectives(k):
            divisor, linear, curved = found
            nodes = [graph.nodes[j] for j, _, _ in curved]
            shapes = [(Op.POWER, 2.0) if n.op == Op.TIMES else (n.op, n.parameter) for n in nodes]
            if all(
                own != Op.TABLE and course(own, (), p, -math.inf, math.inf)[0] * way * weight > 0
                for (own, p), (_, _, weight) in zip(shapes, curved, strict=True)
            ):
                s = yield self._linear(divisor, BOTH)
                parts = [((yield self._linear(linear, BOTH)), 1.0)]
                for shape, (_, form, weight) in zip(shapes, curved, strict=True):
                    a = yield self._linear(form, BOTH)
                    parts.append((self._perspective(*shape, a, s, _turned(sense, weight)), weight))
                return _sum(parts)
        return None

    def _perspective(self, op: Op, parameter: float, a: Form, s: Form, sense: int) -> Form:
        slots = [self._out.slot(a), self._out.slot(s)]
        column = self._out.term(Kind.PERSPECTIVE, op, slots, sense, sense, parameter=parameter)
        return Form({column: 1.0})

    def _oracle(self, k: int, sense: int, kind: Kind) -> Form:
        graph = self._graph
        variables = sorted((j for j in graph.reach([k]) if j < 0), reverse=True)
        code = Code(graph, [Form({k: 1.0})], ~np.array(variables, np.intp))
        slots = [(self._column[j], 1.0, 0.0) for j in variables]
        convex = sense * (kind == Kind.SUPPORTED)
        for j in graph.inner([k]) if convex else ():
            # Planes say nothing of the domain, so rows keep the arguments of roots within it.
            op, operands, _, parameter = graph.nodes[j]
            if graph.size(j) == 1 and (
                op in (Op.LOG, Op.LOG10) or (op == Op.POWER and parameter % 1)
            ):
                form = graph.flatten(operands[0])
                if form.linear and form_range(form, self._ranges)[0] < 0:
                    self._out.require(self.linear(form, BOTH), low=0.0)
        reach = self._reach(k)
        column = self._out.term(kind, Op.SUM, slots, sense, convex, data=code, key=k, reach=reach)
        return Form({column: 1.0})

    def _reciprocal(self, top: float, k: int, sense: int) -> Step:
        node = self._graph.unary(Op.POWER, k, -1.0)
        return self._linear(Form({node: top}), sense)

    def _unary(self, k: int, sense: int, *, convex: bool = False) -> Step:
        out, data = self._out, self._graph.data_of(k)
        op, (a,), _, parameter = node = self._graph.nodes[k]
        span = self._span(a)
        bend, slope = (
            (1, side(span))
            if (op, parameter) == (Op.POWER, 2)
            else course(op, data, parameter, *span)
        )
        if not convex and is_sensitive(node) and failures(op, data, span, (parameter,) * 2)[0]:
            slope = 0  # The operand must also be exact enough to stay in the domain.
        slot = out.slot((yield self._operand(a, _turned(sense, slope))))
        own = ABOVE if bend > 0 else BELOW if bend < 0 else 0
        if sense & ~own:
            self._nonconvex.add(k)
        if (op, parameter) == (Op.POWER, 2):
            factor = slot[1] ** 2 if slot[0] >= 0 and slot[2] == 0 else 1.0
            plain = (slot[0], 1.0, 0.0) if slot[0] >= 0 and slot[2] == 0 else slot
            return Form({objects.square(out, plain, sense): factor})
        role = Role.WHOLE | Role.INTEGER if op in (Op.STEP, Op.FLOOR) else 0
        if op == Op.ABS or (op == Op.POWER and parameter in (3, 4)):
            role = Role.WHOLE * out.is_whole(slot)
        count = len(out.role)
        column = out.term(
            Kind.UNARY, op, [slot], sense, own,
            parameter=parameter, data=data, role=role, reach=self._reach(k),
        )  # fmt: skip
        if op == Op.FLOOR and column == count:
            room = tolerances.JUMP * (1 + abs(slot[2]))
            out.require(
                _sum([(Form({slot[0]: slot[1]}, slot[2]), 1), (Form({column: 1}), -1)]),
                -room,
                1 + room,
            )
        return Form({column: 1.0})

    def _binary(self, k: int, sense: int) -> Step:
        op, (a, b), _, _ = self._graph.nodes[k]
        slopes, convex = (1, 1), ABOVE
        if op == Op.DIVIDE:
            sign = side(self._span(b)) * (0 not in self._span(b))
            slopes, convex = (sign, -side(self._span(a)) * abs(sign)), 0
        first = self._out.slot((yield self._operand(a, _turned(sense, slopes[0]))))
        second = self._out.slot((yield self._operand(b, _turned(sense, slopes[1]))))
        column = self._out.term(
            Kind.BINARY, op, [first, second], sense, convex, reach=self._reach(k)
        )
        return Form({column: 1.0})

    def _product(self, a: int, b: int, sense: int, reach: float = 0.0) -> Step:
        out = self._out
        left = yield self._operand(a, _turned(sense, side(self._span(b))))
        right = yield self._operand(b, _turned(sense, side(self._span(a))))
        sizes = sorted((len(left.terms), len(right.terms)))
        whole = all(out.role[j] & Role.INTEGER for j in (*left.terms, *right.terms))
        most = _DISTRIBUTED if sizes[0] < 2 or whole else _EXPANDED
        # Large constants would cancel.
        modest = all(
            abs(form.constant) <= 1e3 * max(map(abs, form.terms.values()), default=math.inf)
            for form in (left, right)
        )
        if sizes[0] and not (modest and sizes[0] * sizes[1] <= most):
            return Form({objects.product(out, out.slot(left), out.slot(right), sense, reach): 1.0})
        parts = [(Form(left.terms), right.constant), (right, left.constant)]
        for i, u in left.terms.items():
            for j, v in right.terms.items():
                own = reach / abs(u * v) if sizes == [1, 1] else 0.0
                slots = (i, 1.0, 0.0), (j, 1.0, 0.0)
                column = objects.product(out, *slots, _turned(sense, u * v), own)
                parts.append((Form({column: 1.0}), u * v))
        return _sum(parts)


def _is_long(number: float) -> bool:
    """Whether a number has so many digits that it may stand for another."""
    return float(f"{number:.6g}") != number


def _discrete(model: Formulas) -> set[int]:
    """The integers, and the variables that a row of two terms ties to one."""
    integers = set((~np.flatnonzero(model.integer)).tolist())
    pairs = (row.form.terms for row in model.rows if len(row.form.terms) == 2)
    return integers.union(*(terms for terms in pairs if not integers.isdisjoint(terms)))
