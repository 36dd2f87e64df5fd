"""Establishes the convexity of formulas over a box, by composition rules and eigenvalues."""

cimport cython
from libc.math cimport INFINITY

from subgrad._expr.monomials cimport Monomials, is_product
from subgrad._expr.nodes cimport Builder, Nodes, Tally, named, terms_of
from subgrad._expr.operators cimport Op

from functools import lru_cache

from subgrad._base import tolerances
from subgrad._expr import linear, matrices, operators, shapes
from subgrad._expr.shapes import AFFINE, POSITIVE_CONSTANT, UNKNOWN, Shape

# Rules call one another to this depth. A deeper node is put off, and settled first from the top.
cdef int DEEPEST = 100
cdef tuple ANYTHING = (-INFINITY, INFINITY)
cdef object NONNEGATIVE_VARIABLE = AFFINE.nonnegative()
cdef object remembered_nonnegative = lru_cache(maxsize=256)(Shape.nonnegative)
cdef object product = shapes.product
cdef dict OPERATORS = operators.OPERATORS


class TooDeep(Exception):
    pass


cdef inline bint is_convex(shape) except -1:
    return (<tuple>shape)[0]


cdef inline bint is_concave(shape) except -1:
    return (<tuple>shape)[1]


cdef inline bint is_affine(shape) except -1:
    return is_convex(shape) and is_concave(shape)


cdef inline bint is_shaped(shape) except -1:
    return is_convex(shape) or is_concave(shape)


cdef object plain(bint convex, bint concave, double up=0):
    if not (convex or concave or up >= 1):
        return UNKNOWN
    return named(Shape, (convex, concave, up if up >= 1 else 0.0, INFINITY, INFINITY))


cdef object nonnegative(shape):
    """`Shape.nonnegative`, where that changes anything."""
    cdef double up = (<tuple>shape)[2], down = (<tuple>shape)[3]
    if (is_convex(shape) and up < 1) or (is_concave(shape) and down > 1):
        return remembered_nonnegative(shape)
    return shape


@cython.final
cdef class Curvature:
    """Shapes as functions of the variables or, given ``divisor``, of ratios affine / divisor.

    The shape of an array is one that all its entries have.
    """

    cdef readonly Builder graph
    cdef readonly object ranges, divisor
    cdef Nodes nodes
    cdef dict known
    cdef Tally scratch
    cdef int depth

    def __init__(self, Builder graph not None, ranges, divisor=None):
        self.graph, self.ranges, self.divisor = graph, ranges, divisor
        self.nodes, self.known, self.scratch = graph.nodes, {}, Tally()

    cpdef of(self, int k):
        cdef list waiting = [self.nodes.checked(k)]
        while waiting:
            self.depth = 0
            try:
                shape = self.shape(waiting[len(waiting) - 1])
                waiting.pop()
            except TooDeep as deep:
                waiting.append(deep.args[0])
        return shape

    def of_form(self, form):
        return self.of_sum(form, False)

    cpdef span(self, k):
        if type(self.ranges) is dict:
            return (<dict>self.ranges).get(k, ANYTHING)
        return self.ranges.get(k, ANYTHING)

    cdef object shape(self, key):
        cdef int k = key
        if k < 0 and self.divisor is not None:
            return UNKNOWN
        if k < 0:
            return NONNEGATIVE_VARIABLE if <double>self.span(key)[0] >= 0 else AFFINE
        if (shape := self.known.get(key)) is None:
            if self.depth == DEEPEST:
                raise TooDeep(key)
            self.depth += 1
            shape = AFFINE if self.is_leaf(k) else self.of_node(k)
            self.depth -= 1
            self.graph.spend(1)
            if is_shaped(shape) and <double>self.span(key)[0] >= 0:
                shape = nonnegative(shape)
            self.known[key] = shape
        return shape

    cpdef bint is_leaf(self, int k) except -1:
        if self.divisor is None or k < 0:
            return self.divisor is None and k < 0
        return (self.nodes.op[k] == Op.DIVIDE and self.flat(self.nodes.last(k)) == self.divisor
                and self.flat(self.nodes.first(k)).linear)

    cdef object flat(self, int k):
        return self.scratch.form(self.graph.open(k, self.scratch))

    cdef object of_node(self, int k):
        cdef int op = self.nodes.op[k]
        if op == Op.SUM:
            return self.of_sum(self.flat(k), True)
        cdef int a = self.nodes.first(k), b = self.nodes.last(k)
        if op == Op.DIVIDE and self.nodes.is_constant(b) and self.nodes.parameter[b] != 0:
            return self.of_sum(self.flat(k), True)
        if op == Op.LINEAR:
            return self.of_map(k)
        if op == Op.LOGDET:
            return plain(False, self.is_semidefinite(a))
        if op == Op.SELECT or op == Op.INVERSE:
            return UNKNOWN
        if op == Op.LARGEST or op == Op.LOGSUMEXP:
            return plain(is_convex(self.shape(a)), False)
        left = self.shape(a)
        right = left if a == b else self.shape(b)
        if op == Op.TIMES:
            shape = product(left, right)
            if is_shaped(shape) or self.divisor is not None:
                return shape
            return self.perspective(a, b) or self.perspective(b, a) or shape
        if op == Op.DIVIDE and is_affine(left) and (remainder := self.remainder(a, b)):
            reciprocal = shapes.power(right, self.span(b), -1.0)
            bare = reciprocal if self.graph.value(a) else Shape(*reciprocal[:2])
            return bare.signed(remainder)
        rule = operators.operator_of(op, self.graph.data_of(k)) if op == Op.TABLE else OPERATORS[op]
        spans = self.span(a), self.span(b)
        return rule.shape((left, right), spans, self.span(k), self.nodes.parameter[k])

    cdef object of_map(self, int k):
        operands, (matrix, offset) = self.nodes[k].operands, self.graph.data_of(k)
        if max(operands) < 0 and self.divisor is None:
            return AFFINE
        parts, lifts = [], offset is None or offset.min() >= 0
        for j, (least, most) in zip(operands, linear.extremes(self.graph, k), strict=True):
            shape = self.shape(j)
            if (inverted := self.graph.operand(j, Op.INVERSE)) is not None:
                sign = matrices.sign_of_rows(matrix) if len(operands) == 1 else 0
                known = sign and self.is_semidefinite(inverted)
                parts.append(Shape(convex=True).signed(sign) if known else UNKNOWN)
            elif least < 0 < most:
                parts.append(AFFINE if shape.affine else UNKNOWN)
            elif least or most:
                parts.append(shape.signed(least or most))
        if len(parts) == 1 and matrix.ndim == 1 and offset is None:
            return parts[0]
        up = min([part.up for part in parts], default=INFINITY) if lifts else 0.0
        return plain(all([p.convex for p in parts]), all([p.concave for p in parts]), up)

    cdef bint is_semidefinite(self, int k) except -1:
        return self.divisor is None and matrices.definiteness(self.graph, k, self.span) > 0

    cdef object of_sum(self, form, bint inner):
        cdef dict terms = terms_of(form)
        cdef double constant = form[1], up = INFINITY if constant >= 0 else 0, rest_up = 2
        # Of all the terms, and of those that are not quadratic.
        cdef bint convex = True, concave = True, rest_convex = True, rest_concave = True
        cdef bint positive, bends_up, bends_down, quadratic = False
        cdef double power
        if not terms:
            return POSITIVE_CONSTANT if constant > 0 else AFFINE
        is_leaf = None if self.divisor is None else self.is_leaf
        for key, weight in terms.items():
            if inner or <int>key < 0 or key in self.known:
                shape = self.shape(key)
            else:
                shape = self.of(key)
            positive = <double>weight > 0
            if len(terms) == 1 and constant == 0:
                own = shape if positive else plain(is_concave(shape), is_convex(shape))
                if not inner or own != UNKNOWN:
                    return own
            bends_up, bends_down = (<tuple>shape)[not positive], (<tuple>shape)[positive]
            # The p-norm of nonnegative convex functions is convex.
            power = (<tuple>shape)[2] if positive else 0
            convex, concave, up = convex and bends_up, concave and bends_down, min(up, power)
            if is_product(self.graph, key, is_leaf, self.scratch):
                quadratic = True
            elif not self.is_leaf(key):
                rest_convex, rest_concave = rest_convex and bends_up, rest_concave and bends_down
                rest_up = min(rest_up, power)
                if not (rest_convex or rest_concave or up >= 1):
                    return UNKNOWN
        if not quadratic or (convex and concave) or up >= 2 or ((convex or concave) and not inner):
            return plain(convex, concave, up)
        cdef Monomials matrix = Monomials(self.graph, form, is_leaf)
        convex = convex or (rest_convex and matrix.is_semidefinite(1, False))
        concave = concave or (rest_concave and matrix.is_semidefinite(-1, False))
        if inner and convex and matrix.is_semidefinite(1, True):  # the square of a norm
            up = max(up, rest_up)
        return plain(convex, concave, up)

    cdef double remainder(self, int a, int b) except? -1:
        """The r for which a / b is a constant plus r / b; 0 if there is none."""
        top, bottom = self.flat(a), self.flat(b)
        if not top.terms:
            return top.constant
        if top.terms.keys() != bottom.terms.keys():
            return 0.0
        ratios = [weight / bottom.terms[k] for k, weight in top.terms.items()]
        if max(ratios) - min(ratios) > tolerances.VALUE * abs(ratios[0]):
            return 0.0
        return top.constant - ratios[0] * bottom.constant

    cdef object perspective(self, int s, int f):
        """The shape of s * f where s is affine: s * F(u / s) is that of F, and entropies."""
        cdef Nodes nodes = self.nodes
        cdef int argument
        if f < 0 or not is_affine(self.shape(s)):
            return None
        if nodes.op[f] == Op.TIMES and nodes.first(f) < 0:
            return None  # A variable is no function of the ratios.
        divisor = self.flat(s)
        if nodes.op[f] == Op.LOG:
            # s log s, and s log(s / v) for a concave v >= 0. The logarithm keeps s above 0.
            argument = nodes.first(f)
            if self.flat(argument) == divisor:
                return plain(True, False)
            if argument >= 0 and nodes.op[argument] == Op.DIVIDE:
                scaled = nodes.is_constant(nodes.last(argument))
                bottom = UNKNOWN if scaled else self.shape(nodes.last(argument))
                if self.flat(nodes.first(argument)) == divisor and bottom.down <= 1:
                    return plain(True, False)
        if <double>self.span(s)[0] < 0 or is_affine(self.shape(f)):
            return None
        shape = Curvature(self.graph, self.ranges, divisor).of(f)
        return plain(is_convex(shape), is_concave(shape)) if is_shaped(shape) else None
