"""Arithmetic on the nodes of a trace, and on the constants beside them.

An operand is a `Value`, a number, or a vector with a number for each entry. All of one operation
have the same size. Whatever turns out not to depend on the variables is returned as a number.
"""

from typing import Any

import numpy as np

from subgrad._base import tolerances
from subgrad._expr import linear
from subgrad._expr.linear import Numbers
from subgrad._expr.operators import Op, apply
from subgrad._trace.recording import Untraceable, current

#: How the function itself computes a value at lattice points: with rounding, without, or as a whole
#: number. Where a test or a floor meets a tie, this tells whether the graph may decide it.
ROUNDED, EXACT, WHOLE = 0, 1, 2


class Value:
    __slots__ = ("exact", "node")

    def __init__(self, node: int, exact: int = ROUNDED) -> None:
        self.node, self.exact = node, exact


Operand = Any


def made(node: int, exact: int = ROUNDED) -> Operand:
    graph = current().graph
    graph.spend(4)
    constant = graph.value(node)
    return Value(node, exact) if constant is None else constant


def exactness(a: Operand) -> int:
    if type(a) is Value:
        return a.exact
    if not isinstance(a, np.ndarray):
        return WHOLE if a % 1 == 0 else EXACT if 1024 * a % 1 == 0 else ROUNDED
    if a.size and 1024 * float(a.flat[a.size // 2]) % 1:
        return ROUNDED
    level = WHOLE
    # In parts, so that a large matrix is not copied.
    for part in np.array_split(a, a.size // 2**16 + 1) if a.size >= 2**16 else [a]:
        if not (part == np.rint(part)).all():
            if not (1024 * part == np.rint(1024 * part)).all():
                return ROUNDED
            level = EXACT
    return level


def finite(a: Numbers) -> bool:
    return abs(a) < np.inf if isinstance(a, float) else bool(np.isfinite(a).all())


def parts(a: Value) -> tuple[int, Numbers, Numbers]:
    """A value as ``scale * base + shift``."""
    return linear.unscaled(current().graph, a.node)


def inside(k: int, op: Op, parameter: float | None = None) -> Value | None:
    """The first operand of a node that applies ``op``."""
    graph = current().graph
    operand = graph.operand(k, op)
    if operand is None or parameter not in (None, graph.nodes[k].parameter):
        return None
    return Value(operand)


def affine(a: Operand, scale: Numbers, shift: Numbers = 0.0) -> Operand:
    if type(a) is not Value:
        return scale * a + shift
    if not (finite(scale) and finite(shift)):
        raise Untraceable("computes with an infinity or a NaN")
    exact = a.exact and min(a.exact, exactness(scale), exactness(shift))
    graph = current().graph
    if a.node in graph.sizes:
        return made(linear.scaled(graph, a.node, scale, shift), exact)
    return made(graph.sum([(a.node, float(scale))], float(shift)), exact)


def add(a: Operand, b: Operand, sign: float = 1.0) -> Operand:
    """``a + sign * b``."""
    if type(b) is not Value:
        return affine(a, 1.0, sign * b)
    if type(a) is not Value:
        return affine(b, sign, a)
    graph, exact = current().graph, min(a.exact, b.exact)
    if a.node in graph.sizes:
        (base, u, s), (other, v, t) = parts(a), parts(b)
        if base == other:
            return made(linear.scaled(graph, base, u + sign * v, s + sign * t), exact)
    return made(graph.sum([(a.node, 1.0), (b.node, sign)]), exact)


def subtract(a: Operand, b: Operand) -> Operand:
    return add(a, b, -1.0)


def negative(a: Operand) -> Operand:
    return affine(a, -1.0)


def unary(op: Op, a: Operand, parameter: float = 0.0, exact: int = ROUNDED) -> Operand:
    """The result is as ``exact`` as this and its operand allow."""
    if type(a) is not Value:
        return np.vectorize(apply, otypes=[float])(op, a, parameter)[()]
    return made(current().graph.unary(op, a.node, parameter), min(exact, a.exact))


def nodes(*operands: Operand) -> list[int]:
    """The operands as nodes of one size. A constant that is not finite has no value in a graph."""
    graph = current().graph
    size = next(graph.size(a.node) for a in operands if type(a) is Value)

    def constant(a: Numbers) -> int:
        if finite(a):
            return linear.constants(graph, a, size)
        if np.isfinite(a).any():
            raise Untraceable("computes with an infinity or a NaN")
        return graph.node(Op.LOG, linear.constants(graph, 0.0, size))

    return [a.node if type(a) is Value else constant(a) for a in operands]


def binary(op: Op, a: Operand, b: Operand, exact: int = ROUNDED) -> Operand:
    if type(a) is not Value and type(b) is not Value:
        return np.vectorize(apply, otypes=[float])(op, a, b)[()]
    exact = exact and min(exact, exactness(a), exactness(b))
    return made(current().graph.binary(op, *nodes(a, b)), exact)


def alike(a: Any, b: Any, size: Any = 0.0) -> bool:
    """Whether two sets of coefficients are equal up to the rounding in terms of this size."""
    return bool(np.all(abs(a - b) <= 4 * tolerances.EPS * (abs(a) + abs(b) + size)))


def ratio(a: Value, b: Value) -> Numbers | None:
    """The constant a / b, if it is one and that shows in their outer scales and shifts."""
    (base, u, s), (other, v, t) = parts(a), parts(b)
    return u / v if base == other and np.all(v) and alike(u * t, v * s) else None


def square(a: Operand) -> Operand:
    if type(a) is Value:
        base, scale, shift = parts(a)
        if (root := inside(base, Op.POWER, 0.5)) and not np.any(shift):
            return affine(root, scale * scale)
        if (signed := inside(base, Op.ABS)) and not np.any(shift):
            return affine(unary(Op.POWER, Value(signed.node, a.exact), 2.0, WHOLE), scale * scale)
    return unary(Op.POWER, a, 2.0, WHOLE)


def absolute(a: Operand) -> Operand:
    return unary(Op.ABS, a, exact=WHOLE)


def maximum(a: Operand, b: Operand, op: Op = Op.MAXIMUM) -> Operand:
    if type(a) is not Value:
        a, b = b, a
    if type(a) is Value and type(b) is not Value and not finite(b):
        if np.all(b == -np.inf):
            return a
        if not np.all(b < np.inf):
            raise Untraceable("computes with an infinity or a NaN")
        b = np.maximum(b, -1e300)
    return binary(op, a, b, WHOLE)


def minimum(a: Operand, b: Operand, op: Op = Op.MAXIMUM) -> Operand:
    return negative(maximum(negative(a), negative(b), op))
