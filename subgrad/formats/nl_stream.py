"""The header of an AMPL .nl file, and its body as a stream of records, text or binary."""

import re
import struct
from typing import Any, NamedTuple

from subgrad.formats import limits, source

#: The least count of numbers on each line of the header after the first.
_FIELDS = (3, 2, 2, 3, 2, 5, 2, 2, 5)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.I | re.A)
_INTEGER = re.compile(r"[-+]?\d{1,18}", re.A)
#: Most records of a text file are repeats. This many are kept as they were converted.
_REMEMBERED = 2**14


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


class Stream:
    """Records, each a letter or none and then the numbers that a `struct` format names."""

    name: str

    def where(self) -> str:
        raise NotImplementedError

    def left(self) -> int:
        """An upper bound on the number of records that are left."""
        raise NotImplementedError

    def letter(self) -> str:
        """Starts a record with a letter."""
        raise NotImplementedError

    def fields(self, kinds: str) -> Any:
        """The rest of the record. A last kind of "s" is a name."""
        raise NotImplementedError


class _Text(Stream):
    def __init__(self, name: str, text: str) -> None:
        self.name = name
        lines = [line.partition("#")[0].strip() for line in text.split("\n")]
        self._numbers = [number for number, line in enumerate(lines, 1) if line]
        self._lines = [line for line in lines if line]
        self._next = 0
        self._rest: str | None = None
        self._seen: dict[tuple[str, str], tuple[Any, ...]] = {}

    def where(self) -> str:
        return f"{self.name}, line {self._numbers[self._next - 1] if self._next else 1}"

    def left(self) -> int:
        return len(self._lines) - self._next

    def line(self) -> str:
        if self._next == len(self._lines):
            raise ValueError("the file ends too early")
        self._next += 1
        return self._lines[self._next - 1]

    def letter(self) -> str:
        line = self.line()
        self._rest = line[1:]
        return line[0]

    def fields(self, kinds: str) -> Any:
        record = kinds, self.line() if self._rest is None else self._rest
        self._rest = None
        if record not in self._seen:
            words = record[1].split()
            if len(words) != len(kinds):
                line = self._lines[self._next - 1]
                raise ValueError(f"expected {len(kinds)} values, but found {line[:40]!r}")
            if len(self._seen) == _REMEMBERED:
                self._seen.clear()
            self._seen[record] = tuple(map(_convert, kinds, words))
        return self._seen[record]


def _convert(kind: str, word: str) -> Any:
    if kind == "s":
        return word
    if kind == "d" and _NUMBER.fullmatch(word):
        return float(word.lower().replace("d", "e"))
    if _INTEGER.fullmatch(word):
        return int(word)
    raise ValueError(f"expected {'a number' if kind == 'd' else 'an integer'}, not {word[:40]!r}")


class _Binary(Stream):
    def __init__(self, name: str, data: bytes, start: int, order: str) -> None:
        self.name, self._data, self._at, self._order = name, data, start, order

    def where(self) -> str:
        return f"{self.name}, byte {self._at}"

    def left(self) -> int:
        return len(self._data) - self._at

    def letter(self) -> str:
        return chr(self.fields("B")[0])

    def fields(self, kinds: str) -> Any:
        layout = self._order + kinds.replace("s", "i")
        try:
            values = struct.unpack_from(layout, self._data, self._at)
        except struct.error:
            raise ValueError("the file ends too early") from None
        self._at += struct.calcsize(layout)
        if "d" in kinds and any(value != value for value in values):
            raise ValueError("a number is NaN")
        if not kinds.endswith("s"):
            return values
        if not 0 <= values[-1] <= self.left():
            raise ValueError("the file ends too early")
        self._at += values[-1]
        return *values[:-1], self._data[self._at - values[-1] : self._at].decode("latin-1")


def open_nl(name: str, data: bytes) -> tuple[Header, Stream]:
    """The header, checked against the limits and the file's size, and the rest of the file."""
    binary = re.match(rb"b[\d \t\r\n#]", data) and re.match(rb"(?:[^\n\0]*\n){10}", data)
    text = _Text(name, source.decode(binary[0] if binary else data, name))
    try:
        first = text.line()
        if not re.fullmatch(r"b.*" if binary else r"g[-+.\deE\s]*", first):
            raise ValueError(f"an .nl file starts with g or b and its options, not {first[:40]!r}")
        options = first[1:].split()
        for word, kind in zip(options, "i" + "d" * len(options), strict=False):
            _convert(kind, word)
        table = []
        for count in _FIELDS:
            numbers = [_convert("i", word) for word in text.line().split()]
            if len(numbers) < count or min(numbers[:count]) < 0:
                raise ValueError(f"this line of the header needs {count} counts")
            table.append([*numbers, 0, 0, 0, 0])
    except ValueError as error:
        raise ValueError(f"{text.where()}: {error}") from None
    sizes, curved, _, nonlinear, extras, discrete, nonzeros, _, defined = table
    variables, rows, objectives = sizes[:3]
    limits.check(variables, limits.VARIABLES, "variables", f"{name}, line 2")
    limits.check(rows, limits.ROWS, "constraints", f"{name}, line 2")
    for count, what in ((sizes[5], "logical"), (curved[2], "complementarity")):
        if count:
            raise ValueError(f"{name}: {what} constraints are not supported")
    stream: Stream = text
    if binary:
        if extras[2] not in (0, 1, 2):
            raise ValueError(f"{name}, line 6: the numbers are not in IEEE format")
        stream = _Binary(name, data, binary.end(), ">" if extras[2] == 2 else "<")
    if variables + rows + objectives + sum(defined) > stream.left():
        raise ValueError(f"{name}: the file ends too early for the counts in its header")
    counts = nonlinear[:3], discrete[:5], nonzeros[:2], sum(defined[:5])
    return Header(options, variables, rows, objectives, *counts), stream
