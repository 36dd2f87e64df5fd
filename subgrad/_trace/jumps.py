"""Tests, roundings and selections.

At a tie these depend on the last digit of their operand, which the graph may compute otherwise than
the function. Whole numbers are kept half a step from the jump. A rounded operand gets weights that
are not short binary fractions, so that intervals allow for its rounding and leave a tie to the
function itself.
"""

from typing import Any

import numpy as np

from subgrad._base import tolerances
from subgrad._expr import linear
from subgrad._expr.code import is_sensitive
from subgrad._expr.linear import Numbers
from subgrad._expr.operators import Op
from subgrad._trace import stable
from subgrad._trace.recording import Untraceable, current
from subgrad._trace.values import (
    ROUNDED,
    WHOLE,
    Operand,
    Value,
    absolute,
    add,
    affine,
    alike,
    exactness,
    finite,
    inside,
    made,
    maximum,
    minimum,
    negative,
    nodes,
    parts,
    square,
    subtract,
    unary,
)

_BLUR = 1 + 2 * tolerances.EPS
#: A larger jump stays a selection, since adding it to one branch would lose the other's digits.
_LARGEST_JUMP = 2.0**30


def _blurred(a: Value) -> int:
    graph = current().graph
    if a.exact != ROUNDED:
        return a.node
    if graph.size(a.node) > 1:
        return linear.scaled(graph, a.node, _BLUR)
    return graph.join(graph.flatten(a.node).scaled(_BLUR))


def greater(a: Operand, b: Operand) -> Operand:
    a, b = (c if type(c) is Value or finite(c) else np.clip(c, -1e300, 1e300) for c in (a, b))
    excess = near = subtract(a, b)
    if type(a) is not Value and exactness(b) == WHOLE:
        near = affine(b, -1.0, np.ceil(a) - 0.5)
    elif type(b) is not Value and exactness(a) == WHOLE:
        near = affine(a, 1.0, -np.floor(b) - 0.5)
    elif exactness(excess) == WHOLE:
        near = add(excess, -0.5)
    if type(excess) is not Value or type(near) is not Value:
        _refuse_tie(excess, a, b)
        return 1.0 * (excess > 0)
    step = current().graph.unary(Op.STEP, _blurred(near))
    current().tests[step] = excess
    return made(step, WHOLE)


def _refuse_tie(difference: Numbers, a: Operand, b: Operand) -> None:
    """Two formulas that are equal need not round alike, unless they are one and the same."""
    two = type(a) is Value and type(b) is Value and a.node != b.node
    if two and ROUNDED in (a.exact, b.exact) and not np.all(difference):
        raise Untraceable("compares two values that differ only by rounding")


def logical_not(a: Operand) -> Operand:
    return affine(a, -1.0, 1.0)


def unequal(a: Operand, b: Operand) -> Operand:
    if not all(type(c) is Value or finite(c) for c in (a, b)):
        return logical_not(has_no_value(a if type(a) is Value else b))
    excess = subtract(a, b)
    if type(excess) is not Value:
        _refuse_tie(excess, a, b)
    elif excess.exact == ROUNDED:
        excess = Value(_blurred(excess))
    return greater(absolute(excess), 0.0)


def has_no_value(a: Operand) -> Operand:
    """A test that fails wherever ``a`` is finite. Intervals leave it open where it may not be."""
    graph = current().graph
    if type(a) is not Value or not any(is_sensitive(graph.nodes[k]) for k in graph.inner([a.node])):
        return 0.0
    return settled(greater(-1.0, absolute(Value(a.node))))


def settled(test: Operand) -> Operand:
    """A test, or its outcome if that is the same all over the box."""
    if type(test) is Value:
        low, high = current().ranges(test.node)
        if ((low > 0.5) | (high < 0.5)).all():
            return 1.0 * (low > 0.5) if len(low) > 1 else float(low[0] > 0.5)
    return test


def floor(a: Operand, up: bool = False) -> Operand:
    if type(a) is not Value:
        return np.ceil(a) if up else np.floor(a)
    if a.exact == WHOLE:
        return a
    if (quotient := current().quotients.get(a.node)) is not None:
        top, bottom = quotient
        a = affine(top, 1 / bottom, (bottom - 0.5 if up else 0.5) / bottom)
    elif up:
        return negative(floor(negative(a)))
    return made(current().graph.unary(Op.FLOOR, _blurred(a)), WHOLE)


def rint(a: Operand) -> Operand:
    if type(a) is not Value:
        return np.rint(a)
    # A half goes to the even side, so it is a tie however exact it is.
    return a if a.exact == WHOLE else floor(add(Value(a.node), 0.5))


def trunc(a: Operand) -> Operand:
    if type(a) is not Value:
        return np.trunc(a)
    if a.exact == WHOLE or current().span(a.node)[0] >= 0:
        return floor(a)
    return add(maximum(floor(a), 0.0), minimum(floor(a, up=True), 0.0))


def floor_divide(a: Operand, b: Operand) -> Operand:
    if type(b) is Value and exactness(a) == b.exact == WHOLE and current().span(b.node)[0] >= 0:
        a = add(a, 0.5)
    return floor(stable.divide(a, b))


def remainder(a: Operand, b: Operand) -> Operand:
    return subtract(a, stable.multiply(b, floor_divide(a, b)))


def sign(a: Operand) -> Operand:
    return subtract(greater(a, 0.0), greater(0.0, a))


def select(test: Operand, yes: Operand, no: Operand) -> Operand:
    """``yes`` where a test holds and ``no`` elsewhere. The other need have no value."""
    if type(test) is not Value:
        if np.ptp(test) == 0:
            return yes if np.all(test) else no
        return add(affine(yes, test), affine(no, 1 - test))
    base, scale, shift = parts(test)
    if np.all(scale == -1) and np.all(shift == 1):
        test, yes, no = Value(base, WHOLE), no, yes
    graph, exact = current().graph, min(exactness(yes), exactness(no))
    if type(no) is not Value and not finite(no) and test.node in current().regular:
        return yes
    # A branch that selects by the same test is already decided.
    if type(yes) is Value and graph.operand(yes.node, Op.SELECT) == test.node:
        yes = made(graph.nodes[yes.node].operands[1], yes.exact)
    if type(no) is Value and graph.operand(no.node, Op.SELECT) == test.node:
        no = made(graph.nodes[no.node].operands[2], no.exact)
    if all(type(c) is Value or finite(c) for c in (yes, no)):
        excess = subtract(yes, no)
        if type(excess) is not Value and np.all(np.abs(excess) <= _LARGEST_JUMP * bool(exact)):
            return add(no, affine(test, excess))
        common, yes, no = _shared(yes, no)
        joined = _continuous(current().tests.get(test.node), yes, no)
        if joined is None:
            joined = made(graph.node(Op.SELECT, *nodes(test, yes, no)))
        total = add(common, joined)
        return Value(total.node, exact) if type(total) is Value else total
    return made(graph.node(Op.SELECT, *nodes(test, yes, no)))


def _shared(yes: Operand, no: Operand) -> tuple[Operand, Operand, Operand]:
    """The terms that two sums have in common, as when a branch adds to a total, and the rests."""
    if type(yes) is not Value or type(no) is not Value:
        return 0.0, yes, no
    graph = current().graph
    for total, part in ((yes, no), (no, yes)):
        found = graph.nodes[total.node] if total.node >= 0 else None
        if found and found.op == Op.SUM and len(found.operands) > 1:
            terms = dict(zip(found.operands, found.weights, strict=True))
            if terms.pop(part.node, 0) == 1:
                rest = made(graph.sum(terms.items(), found.parameter))
                return (part, rest, 0.0) if total is yes else (part, 0.0, rest)
    first, second = graph.flatten(yes.node), graph.flatten(no.node)
    common = [(k, w) for k, w in first.terms.items() if second.terms.get(k) == w]
    if not common:
        return 0.0, yes, no
    rests = (graph.sum(form.terms.items() - common, form.constant) for form in (first, second))
    return made(graph.sum(common)), *map(made, rests)  # type: ignore[return-value]


def _continuous(u: Value | None, yes: Operand, no: Operand) -> Operand | None:
    """``yes`` where u > 0 and else ``no``, without a jump, if they meet at u = 0.

    The rules of curvature then know it. This finds maxima, one-sided squares and Huber's loss.
    """
    if u is None:
        return None
    graph, excess = current().graph, subtract(yes, no)
    if type(excess) is Value:
        first, second = graph.flatten(excess.node), graph.flatten(u.node)
        if second.terms and first.terms.keys() == second.terms.keys():
            slopes = np.array([first.constant, *(first.terms[k] for k in second.terms)])
            others = np.array([second.constant, *second.terms.values()])
            if alike(slopes, others * (factor := slopes[1] / others[1])):
                return (maximum if factor > 0 else minimum)(yes, no, Op.LARGER)
    base, scale, shift = parts(u)
    sides = [_polynomial(side, base) for side in (yes, no)]
    if sides[0] is None or sides[1] is None or not np.all(scale):
        return None
    edge: Any = -shift / scale
    (a0, a1, a2), (b0, b1, b2) = (
        (c0 + edge * (c1 + edge * c2), (c1 + 2 * edge * c2) / scale, c2 / scale**2)
        for c0, c1, c2 in (sides[0], sides[1])
    )
    if not alike(a0, b0, sum(abs(c0) + abs(c1 * edge) for c0, c1, _ in (sides[0], sides[1]))):
        return None
    # Where u is NaN the function takes a branch, which may be a constant.
    if type(has_no_value(Value(base))) is Value:
        return None
    if (r := inside(base, Op.ABS)) and np.all(edge > 0) and alike(a1, b1):
        inner, outer = sides if np.all(scale < 0) else sides[::-1]
        assert inner is not None and outer is not None
        if not (np.any(inner[1]) or np.any(outer[2])):
            return affine(unary(Op.HUBER, affine(r, 1 / edge)), 2 * inner[2] * edge**2, inner[0])
    above, below = maximum(u, 0.0), maximum(negative(u), 0.0)
    straight = add(affine(u, b1, a0), affine(above, a1 - b1))
    return add(straight, add(affine(square(above), a2), affine(square(below), b2)))


def _polynomial(a: Operand, s: int, depth: int = 4) -> tuple[Numbers, Numbers, Numbers] | None:
    """The coefficients of ``a`` as a polynomial of degree 2 in the node s, if it is one."""
    if type(a) is not Value:
        return a, 0.0, 0.0
    graph = current().graph
    base, scale, shift = parts(a)
    if base == s:
        return shift, scale, 0.0
    if base < 0 or depth == 0:
        return None
    op, operands, weights, parameter = graph.nodes[base]
    if (op, parameter) == (Op.POWER, 2) and (signed := inside(s, Op.ABS)):
        inner, size, offset = parts(Value(operands[0]))
        other, unit, start = parts(signed)
        if inner == other and np.all(unit) and alike(size * start, unit * offset):
            return shift, 0.0, scale * (size / unit) ** 2
    if op not in (Op.SUM, Op.TIMES) and (op, parameter) != (Op.POWER, 2):
        return None
    terms = [found for k in operands[:4] if (found := _polynomial(Value(k), s, depth - 1))]
    if len(terms) < len(operands):
        return None
    if op == Op.SUM:
        c0, c1, c2 = (sum(w * t[i] for w, t in zip(weights, terms, strict=True)) for i in range(3))
        c0 = c0 + parameter
    else:
        (p0, p1, p2), (q0, q1, q2) = terms[0], terms[-1]
        if np.any(p2) or np.any(q2):
            return None
        c0, c1, c2 = p0 * q0, p0 * q1 + p1 * q0, p1 * q1
    return scale * c0 + shift, scale * c1, scale * c2
