"""The header of an .nl file."""

import re
from typing import NamedTuple

from subgrad.formats import limits, source
from subgrad.formats.nl.stream import NUMBER, Stream

#: The least count of numbers on each line of the header after the first.
_FIELDS = (3, 2, 2, 3, 2, 5, 2, 2, 5)
_INTEGER = re.compile(r"[-+]?\d{1,18}", re.A)


class Header(NamedTuple):
    #: The words after the first letter, which a .sol file repeats.
    options: list[str]
    variables: int
    rows: int
    objectives: int
    #: Variables in nonlinear terms of the rows, up to the last of the objectives, and of both.
    nonlinear: list[int]
    #: Linear binary and linear integer variables; nonlinear ones in both, rows and objectives.
    discrete: list[int]
    #: Entries of the J and of the G segments.
    nonzeros: list[int]
    defined: int
    logical: int


def _integer(word: str) -> int:
    if not _INTEGER.fullmatch(word):
        raise ValueError(f"expected an integer, not {word[:40]!r}")
    return int(word)


def open_nl(name: str, data: bytes) -> tuple[Header, Stream]:
    """The header, checked against the limits and the file's size, and the rest of the file."""
    binary = re.match(rb"b[\d \t\r\n#]", data) and re.match(rb"(?:[^\n\0]*\n){10}", data)
    decoded = source.decode(binary[0] if binary else data, name)
    if not decoded.isascii():
        decoded = re.sub(r"[^\S\0-\x7f]", " ", decoded)
    text = Stream(name, decoded.encode())
    try:
        first = text.line()
        if not re.fullmatch(r"b.*" if binary else r"g[-+.\deE\s]*", first):
            raise ValueError(f"an .nl file starts with g or b and its options, not {first[:40]!r}")
        options = first[1:].split()
        for word in options[:1]:
            _integer(word)
        for word in options[1:]:
            if not NUMBER.fullmatch(word):
                raise ValueError(f"expected a number, not {word[:40]!r}")
        table = []
        for count in _FIELDS:
            numbers = [_integer(word) for word in text.line().split()]
            if len(numbers) < count or min(numbers[:count]) < 0:
                raise ValueError(f"this line of the header needs {count} counts")
            table.append([*numbers, 0, 0, 0, 0])
    except ValueError as error:
        raise ValueError(f"{text.where()}: {error}") from None
    sizes, curved, _, nonlinear, extras, discrete, nonzeros, _, defined = table
    variables, rows, objectives = sizes[:3]
    limits.check(variables, limits.VARIABLES, "variables", f"{name}, line 2")
    limits.check(rows, limits.ROWS, "constraints", f"{name}, line 2")
    if curved[2]:
        raise ValueError(f"{name}: complementarity constraints are not supported")
    stream = text
    if binary:
        if extras[2] not in (0, 1, 2):
            raise ValueError(f"{name}, line 6: the numbers are not in IEEE format")
        stream = Stream(name, data, binary.end(), "big" if extras[2] == 2 else "little")
    if variables + rows + objectives + sum(defined) > stream.left():
        raise ValueError(f"{name}: the file ends too early for the counts in its header")
    counts = nonlinear[:3], discrete[:5], nonzeros[:2], sum(defined[:5]), sizes[5]
    return Header(options, variables, rows, objectives, *counts), stream
