"""AMPL .nl files, as D. M. Gay's "Writing .nl Files" defines them: the segments of a model."""

import math

import numpy as np

from subgrad._base.arrays import Flags
from subgrad._expr.formulas import Formulas, Row
from subgrad._expr.graph import Form, Graph
from subgrad.formats.limits import INFINITY
from subgrad.formats.nl_expression import read_expression
from subgrad.formats.nl_stream import Header, Stream, open_nl
from subgrad.model.expressions import stated_problem
from subgrad.model.problem import Problem, round_bounds

#: Steps that analysing a model may take: this many, and as many again for each 10,000 records.
_STEPS = 2 * 10**6
_SOS_SUFFIXES = ("sosno", "sos")


def read_nl(name: str, data: bytes, *, assume_convex: bool = False) -> Problem:
    """The model of an .nl file, text or binary, with its first objective."""
    return parse(*open_nl(name, data), assume_convex=assume_convex)


def parse(header: Header, stream: Stream, *, assume_convex: bool) -> Problem:
    reader = _Reader(header, stream)
    reader.graph.budget = _STEPS * (10 + stream.left() / 10**4)
    try:
        while stream.left():
            reader.segment()
    except ValueError as error:
        raise ValueError(f"{stream.where()}: {error}") from None
    try:
        with np.errstate(all="ignore"):
            return stated_problem(reader.model(assume_convex))
    except ValueError as error:
        raise ValueError(f"{stream.name}: {error}") from None


class _Reader:
    def __init__(self, header: Header, stream: Stream) -> None:
        self.header, self.stream, self.graph = header, stream, Graph()
        self.counts = {
            **dict.fromkeys("CJ", header.rows),
            **dict.fromkeys("OG", header.objectives),
            "V": header.variables + header.defined,
        }
        #: The nodes of the C, O and V segments, and the entries of the J and G segments.
        self.nodes: dict[tuple[str, int], int] = {}
        self.linear: dict[tuple[str, int], list[tuple[int, float]]] = {}
        #: The r and b segments.
        self.sides: dict[str, list[tuple[float, float]]] = {}
        self.sense = "min"
        self.x0: np.ndarray | None = None

    def segment(self) -> None:
        stream, n = self.stream, self.header.variables
        match letter := stream.letter():
            case "C" | "O" | "V":
                index, *more = stream.fields({"C": "i", "O": "ii", "V": "iii"}[letter])
                self._check_new(letter, index)
                linear = self._pairs(more[0], self.counts["V"]) if letter == "V" else []
                terms = [(self._variable(j), weight) for j, weight in linear]
                node = read_expression(stream, self.graph, self._variable)
                self.nodes[letter, index] = self.graph.sum([*terms, (node, 1.0)])
                if (letter, index) == ("O", 0):
                    self.sense = "max" if more[0] else "min"
            case "J" | "G":
                index, count = stream.fields("ii")
                self._check_new(letter, index)
                self.linear[letter, index] = self._pairs(count, n)
            case "r" | "b":
                stream.fields("")
                if letter in self.sides:
                    raise ValueError(f"a second {letter} segment")
                count = n if letter == "b" else self.header.rows
                self.sides[letter] = [self._range() for _ in range(count)]
            case "x":
                self.x0 = np.zeros(n) if self.x0 is None else self.x0
                for j, value in self._pairs(stream.fields("i")[0], n):
                    self.x0[j] = value
            case "d":
                self._pairs(stream.fields("i")[0], self.header.rows)
            case "k":
                for _ in range(stream.fields("i")[0]):
                    stream.fields("i")
            case "S":
                kind, count, name = stream.fields("iis")
                values = [stream.fields("id" if kind & 4 else "ii")[1] for _ in range(count)]
                if name in _SOS_SUFFIXES and any(values):
                    raise ValueError(f"SOS constraints (the suffix {name}) are not supported")
            case "F":
                name = stream.fields("iiis")[3]
                raise ValueError(f"the external function {name!r} is not supported")
            case "L":
                raise ValueError("logical constraints are not supported")
            case _:
                raise ValueError(f"expected the letter of a segment, not {letter!r}")

    def _check_new(self, letter: str, index: int) -> None:
        if not (self.header.variables if letter == "V" else 0) <= index < self.counts[letter]:
            raise ValueError(f"the header allows no segment {letter}{index}")
        if (letter, index) in self.nodes or (letter, index) in self.linear:
            raise ValueError(f"a second segment {letter}{index}")

    def _variable(self, index: int) -> int:
        if 0 <= index < self.header.variables:
            return ~index
        if ("V", index) not in self.nodes:
            raise ValueError(f"variable {index} is not defined")
        return self.nodes["V", index]

    def _pairs(self, count: int, size: int) -> list[tuple[int, float]]:
        if count < 0:
            raise ValueError(f"a segment has {count} entries")
        pairs = []
        for _ in range(count):
            index, value = self.stream.fields("id")
            if not 0 <= index < size:
                raise ValueError(f"the index {index} is not below {size}")
            if not math.isfinite(value):
                raise ValueError(f"the value {value} is not finite")
            pairs.append((index, value))
        return pairs

    def _range(self) -> tuple[float, float]:
        kind = self.stream.letter()
        if kind == "5":
            raise ValueError("complementarity constraints are not supported")
        if kind not in "01234":
            raise ValueError(f"expected a kind of bound from 0 to 4, not {kind!r}")
        ends = self.stream.fields({"0": "dd", "3": ""}.get(kind, "d"))
        low = ends[0] if kind in "024" and ends[0] > -INFINITY else -math.inf
        return low, ends[-1] if kind in "014" and ends[-1] < INFINITY else math.inf

    def _form(self, letter: str, linear: str, index: int) -> Form:
        if (letter, index) not in self.nodes:
            raise ValueError(f"the segment {letter}{index} is missing")
        terms, constant = self.graph.flatten(self.nodes[letter, index])
        for j, weight in self.linear.get((linear, index), ()):
            terms[~j] = terms.get(~j, 0.0) + weight
        return Form({k: weight for k, weight in terms.items() if weight}, constant)

    def _integer(self) -> Flags:
        """Each group of variables lists its continuous members first."""
        n = self.header.variables
        in_rows, in_objectives, in_both = self.header.nonlinear
        binary, general, *curved = self.header.discrete
        ends = [0, in_both, in_rows, max(in_rows, in_objectives), n]
        integer = np.zeros(n, bool)
        for start, end, count in zip(ends, ends[1:], [*curved, binary + general], strict=False):
            if count > end - start:
                raise ValueError("the counts of variables on lines 2, 5 and 7 do not add up")
            integer[end - count : end] = True
        return integer

    def model(self, assume_convex: bool) -> Formulas:
        header, n = self.header, self.header.variables
        for letter, count in (("b", n), ("r", header.rows)):
            if count and letter not in self.sides:
                raise ValueError(f"the segment {letter} is missing")
        # The J and G segments come last, so these counts are what shows a file cut short.
        for letter, count in zip("JG", header.nonzeros, strict=True):
            found = sum(len(pairs) for key, pairs in self.linear.items() if key[0] == letter)
            if found != count:
                raise ValueError(f"the {letter} segments hold {found} entries, not {count}")
        forms = (self._form("C", "J", i) for i in range(header.rows))
        rows = [Row(form, *self.sides["r"][i], i) for i, form in enumerate(forms)]
        objective = self._form("O", "G", 0) if header.objectives else Form({})
        integer = self._integer()
        lower, upper = np.array(self.sides.get("b", []), float).reshape(n, 2).T.copy()
        binary, general = header.discrete[:2]
        flags = slice(n - general - binary, n - general)
        lower[flags], upper[flags] = lower[flags].clip(min=0), upper[flags].clip(max=1)
        return Formulas(
            self.graph,
            objective,
            self.sense,
            [row for row in rows if row.lower > -math.inf or row.upper < math.inf],
            *round_bounds(lower, upper, integer),
            integer,
            np.arange(n),
            self.x0,
            assume_convex,
        )
