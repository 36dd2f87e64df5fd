"""The model that the segments of an .nl file state."""

import numpy as np

from subgrad._base.arrays import Flags
from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form, Graph
from subgrad.formats.nl.header import Header, open_nl
from subgrad.formats.nl.logic import LogicReader, ordered_sets
from subgrad.formats.nl.segments import Segments
from subgrad.formats.nl.stream import Stream
from subgrad.model.disjunctions import Disjunctions
from subgrad.model.expressions import stated_problem
from subgrad.model.problem import Problem, round_bounds

#: Steps that analysing a model may take: ten times this, and as many again for each 10,000 records.
_STEPS = 2 * 10**6


def read_nl(name: str, data: bytes, *, assume_convex: bool = False) -> Problem:
    """The model of an .nl file, text or binary, with its first objective."""
    return parse(*open_nl(name, data), assume_convex=assume_convex)


def parse(header: Header, stream: Stream, *, assume_convex: bool) -> Problem:
    graph = Graph()
    graph.budget = _STEPS * (10 + stream.left() / 10**4)
    logic = LogicReader(header, stream, graph)
    segments = Segments(header, stream, graph, logic.segment)
    try:
        segments.read()
    except ValueError as error:
        raise ValueError(f"{stream.where()}: {error}") from None
    try:
        with np.errstate(all="ignore"):
            model = _model(header, segments, graph, assume_convex)
            rows, indicators = logic.rows(model)
            model.rows += rows
            return stated_problem(
                model, Disjunctions(ordered_sets(segments.suffixes, header), indicators)
            )
    except ValueError as error:
        raise ValueError(f"{stream.name}: {error}") from None


def _model(header: Header, segments: Segments, graph: Graph, assume_convex: bool) -> Formulas:
    n = header.variables
    for letter, count in (("b", n), ("r", header.rows)):
        if count and letter not in segments.sides:
            raise ValueError(f"the segment {letter} is missing")
    # The J and G segments come last, so these counts are what shows a file cut short. SCIP writes
    # no such segment for a nonlinear row, but counts its variables.
    for letter, count in zip("JG", header.nonzeros, strict=True):
        found = segments.entry_count(letter)
        if found != count and found + segments.unlisted_count(letter) != count:
            raise ValueError(f"the {letter} segments hold {found} entries, not {count}")
    rows = segments.rows()
    objective = segments.objective() if header.objectives else Form({})
    integer = _integer(header)
    lower, upper = segments.sides.get("b", np.empty((2, 0)))
    binary, general = header.discrete[:2]
    flags = slice(n - general - binary, n - general)
    lower[flags], upper[flags] = lower[flags].clip(min=0), upper[flags].clip(max=1)
    box = round_bounds(lower, upper, integer)
    return Formulas(
        graph, objective, segments.sense, rows, *box, integer, np.arange(n), segments.x0,
        assume_convex,
    )  # fmt: skip


def _integer(header: Header) -> Flags:
    """Each group of variables lists its continuous members first."""
    n = header.variables
    in_rows, in_objectives, in_both = header.nonlinear
    binary, general, *curved = header.discrete
    ends = [0, in_both, in_rows, max(in_rows, in_objectives), n]
    integer = np.zeros(n, bool)
    for start, end, count in zip(ends, ends[1:], [*curved, binary + general], strict=False):
        if count > end - start:
            raise ValueError("the counts of variables on lines 2, 5 and 7 do not add up")
        integer[end - count : end] = True
    return integer
