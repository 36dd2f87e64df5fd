"""The logical constraints of an .nl file that are indicator rows, and its special ordered sets."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from subgrad._base.arrays import Flags
from subgrad._expr.formulas import Formulas, Row
from subgrad._expr.graph import Form, Graph
from subgrad.formats.nl.expression import ExpressionReader, unsupported
from subgrad.formats.nl.header import Header
from subgrad.formats.nl.stream import Stream
from subgrad.model.disjunctions import Indicator, OrderedSet, is_binary

_OR, _AND, _NOT, _ALL, _IMPLIES = 20, 21, 34, 70, 72
_TESTS: dict[int, Callable[[float, float], bool]] = {
    22: operator.lt, 23: operator.le, 24: operator.eq, 28: operator.ge, 29: operator.gt,
    30: operator.ne,
}  # fmt: skip
_SIDES = {23: (-math.inf, 0.0), 24: (0.0, 0.0), 28: (0.0, math.inf)}
_TRUE, _FALSE = -1, -2
_DEEPEST = 200
_SHAPE = (
    "only logical constraints like `z = 1 ==> row`, with a binary z and a row with <=, >= or =, "
    "are supported"
)


class Statement(NamedTuple):
    code: int
    parts: tuple["Statement", ...] = ()
    #: Of a comparison: its left side less its right.
    difference: Form = Form({})


class LogicReader:
    def __init__(self, header: Header, stream: Stream, graph: Graph) -> None:
        self._header, self._stream, self._graph = header, stream, graph
        self._statements: dict[int, Statement] = {}

    def segment(self, expressions: ExpressionReader) -> None:
        (index,) = self._stream.fields("i")
        if not 0 <= index < self._header.logical:
            raise ValueError(f"the header allows no segment L{index}")
        if index in self._statements:
            raise ValueError(f"a second segment L{index}")
        self._statements[index] = self._statement(expressions, 0)

    def _statement(self, expressions: ExpressionReader, depth: int) -> Statement:
        stream = self._stream
        if (letter := stream.letter()) == "n":
            return Statement(_TRUE if stream.fields("d")[0] else _FALSE)
        if letter != "o" or depth > _DEEPEST:
            raise ValueError(_SHAPE)
        (code,) = stream.fields("i")
        if code in _TESTS:
            sides = [(expressions.read(), 1.0), (expressions.read(), -1.0)]
            return Statement(code, (), self._graph.flatten(self._graph.sum(sides)))
        if code not in (_OR, _AND, _NOT, _ALL, _IMPLIES):
            raise unsupported(code)
        count = stream.fields("i")[0] if code == _ALL else {_NOT: 1, _IMPLIES: 3}.get(code, 2)
        return Statement(code, tuple(self._statement(expressions, depth + 1) for _ in range(count)))

    def rows(self, model: Formulas) -> tuple[list[Row], list[Indicator]]:
        """The rows that always hold, and those that a binary switches."""
        if len(self._statements) < self._header.logical:
            raise ValueError("a segment L, of the logical constraints, is missing")
        rows, indicators = [], []
        binary = is_binary(model.lower, model.upper, model.integer)
        for index, whole in self._statements.items():
            number = self._header.rows + index
            waiting: list[tuple[Statement, tuple[int, bool] | None]] = [(whole, None)]
            while waiting:
                statement, condition = waiting.pop()
                code, parts, difference = statement
                if (literal := _literal(statement, binary)) is not None:
                    code, difference = 24, Form({~literal[0]: 1.0}, -float(literal[1]))
                elif code == _FALSE:
                    code, difference = 24, Form({}, 1.0)
                if code in _SIDES:
                    row = Row(difference, *_SIDES[code], number)
                    if condition is None:
                        rows.append(row)
                    else:
                        indicators.append(Indicator(*condition, row))
                elif code in (_TRUE, _AND, _ALL):
                    waiting += [(part, condition) for part in parts]
                elif condition is None and (cases := _cases(statement, binary)):
                    waiting += cases
                else:
                    raise ValueError(f"logical constraint {index}: {_SHAPE}")
        return rows, indicators


def _literal(statement: Statement, binary: Flags) -> tuple[int, bool] | None:
    """The binary and its value, if the statement says no more than that it has this value."""
    code, parts, (terms, constant) = statement
    if code == _NOT and (inner := _literal(parts[0], binary)) is not None:
        return inner[0], not inner[1]
    if code not in _TESTS or len(terms) != 1:
        return None
    [(k, weight)] = terms.items()
    off, on = (_TESTS[code](weight * value + constant, 0.0) for value in (0, 1))
    return (~k, on) if k < 0 and binary[~k] and on != off else None


def _cases(statement: Statement, binary: Flags) -> list[tuple[Statement, tuple[int, bool] | None]]:
    """What must hold at each value of a binary. AMPL writes ``a ==> b`` as ``not a or b``."""
    code, parts, _ = statement
    if code == _IMPLIES and (test := _literal(parts[0], binary)) is not None:
        return [(parts[1], test), (parts[2], (test[0], not test[1]))]
    for first, second in (parts, parts[::-1]) if code == _OR else ():
        if (test := _literal(first, binary)) is not None:
            return [(second, (test[0], not test[1]))]
    return []


def ordered_sets(suffixes: dict[str, dict[int, float]], header: Header) -> list[OrderedSet]:
    """Variables with one ``sosno`` are a set, of type 2 if that is negative, in order of ``ref``.

    AMPL's own suffix ``sos`` only marks sets that the file's rows and binaries state already.
    """
    groups, weights = defaultdict(list), suffixes.get("ref", {})
    for j, number in sorted(suffixes.get("sosno", {}).items()):
        if not 0 <= j < header.variables:
            raise ValueError(f"the suffix sosno names variable {j}, which does not exist")
        if number:
            groups[number].append(j)
    sets = []
    for number, members in groups.items():
        members.sort(key=lambda j: weights.get(j, 0.0))
        if number < 0 and len({weights.get(j, 0.0) for j in members}) < len(members) > 2:
            raise ValueError(f"the members of the set {number:g} need distinct values of ref")
        sets.append(OrderedSet(2 if number < 0 else 1, members))
    return sets
