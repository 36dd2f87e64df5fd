"""The expressions of an .nl file: operators in prefix order, read with a stack of our own."""

import functools
from collections.abc import Callable

from subgrad._expr.graph import Graph
from subgrad._expr.operators import Op
from subgrad.formats.nl_stream import Stream

_UNARY = {
    13: Op.FLOOR, 15: Op.ABS, 37: Op.TANH, 38: Op.TAN, 40: Op.SINH, 41: Op.SIN, 42: Op.LOG10,
    43: Op.LOG, 44: Op.EXP, 45: Op.COSH, 46: Op.COS, 47: Op.ATANH, 49: Op.ATAN, 50: Op.ASINH,
    51: Op.ASIN, 52: Op.ACOSH, 53: Op.ACOS,
}  # fmt: skip
_BINARY = {2: Op.TIMES, 3: Op.DIVIDE, 5: Op.POW, 76: Op.POW, 78: Op.POW}
_PLUS, _MINUS, _LESS, _MIN, _MAX, _CEIL, _NEGATE, _SQRT, _SUM, _SQUARE = (
    0, 1, 6, 11, 12, 14, 16, 39, 54, 77,
)  # fmt: skip
#: The number of operands; None where the file gives it.
_ARITY: dict[int, int | None] = {
    **dict.fromkeys([*_UNARY, _CEIL, _NEGATE, _SQRT, _SQUARE], 1),
    **dict.fromkeys([*_BINARY, _PLUS, _MINUS, _LESS], 2),
    **dict.fromkeys([_MIN, _MAX, _SUM]),
}
_UNSUPPORTED = {
    4: "mod", 20: "or", 21: "and", 22: "<", 23: "<=", 24: "=", 28: ">=", 29: ">", 30: "!=",
    34: "not", 35: "if-then-else", 48: "atan2", 55: "div", 56: "precision", 57: "round",
    58: "trunc", 59: "count", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost",
    64: "piecewise-linear term", 65: "if-then-else", 66: "exactly", 67: "!atleast", 68: "!atmost",
    69: "!exactly", 70: "forall", 71: "exists", 72: "==>", 73: "<==>", 74: "alldiff",
    75: "!alldiff",
}  # fmt: skip
_CONSTANTS = {"n": "d", "s": "h", "l": "i"}


def read_expression(stream: Stream, graph: Graph, variable: Callable[[int], int]) -> int:
    """The node of the next expression. ``variable`` gives the node of a variable's number."""
    waiting: list[tuple[int, int, list[int]]] = []
    while True:
        letter = stream.letter()
        if letter == "o":
            (code,) = stream.fields("i")
            if code not in _ARITY:
                name = f"'{_UNSUPPORTED[code]}' " if code in _UNSUPPORTED else ""
                raise ValueError(f"the operator {name}(o{code}) is not supported")
            count = _ARITY[code] or stream.fields("i")[0]
            if count < 1:
                raise ValueError(f"an operator has {count} operands")
            waiting.append((code, count, []))
            continue
        if letter == "v":
            node = variable(stream.fields("i")[0])
        elif letter in _CONSTANTS:
            node = graph.constant(float(stream.fields(_CONSTANTS[letter])[0]))
        elif letter in "fh":
            raise ValueError("external functions are not supported")
        else:
            raise ValueError(f"expected an operator, a variable or a number, not {letter!r}")
        while waiting:
            code, count, operands = waiting[-1]
            operands.append(node)
            if len(operands) < count:
                break
            waiting.pop()
            node = _build(graph, code, operands)
        else:
            return node


def _build(graph: Graph, code: int, operands: list[int]) -> int:
    a, b = operands[0], operands[-1]
    if code in _BINARY:
        return graph.binary(_BINARY[code], a, b)
    if code in _UNARY:
        return graph.unary(_UNARY[code], a)
    if code in (_PLUS, _SUM):
        return graph.sum((k, 1.0) for k in operands)
    if code == _NEGATE:
        return graph.scale(a, -1.0)
    if code in (_SQRT, _SQUARE):
        return graph.unary(Op.POWER, a, 0.5 if code == _SQRT else 2.0)
    if code == _CEIL:
        return graph.scale(graph.unary(Op.FLOOR, graph.scale(a, -1.0)), -1.0)
    if code in (_MINUS, _LESS):
        difference = graph.sum([(a, 1.0), (b, -1.0)])
        if code == _MINUS:
            return difference
        operands = [difference, graph.constant(0.0)]
    sign = -1.0 if code == _MIN else 1.0
    largest = functools.partial(graph.binary, Op.MAXIMUM)
    return graph.scale(functools.reduce(largest, (graph.scale(k, sign) for k in operands)), sign)
