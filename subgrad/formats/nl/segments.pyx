"""The segments of an .nl file."""

from libc.math cimport INFINITY, isfinite, isinf

from subgrad._base.arena cimport Arena
from subgrad._base.support cimport doubles
from subgrad._expr.nodes cimport Builder, Entries, Tally, named
from subgrad.formats.nl.expression cimport ExpressionReader
from subgrad.formats.nl.stream cimport Stream

import numpy as np

from subgrad._expr.formulas import Row
from subgrad._expr.graph import Form
from subgrad.formats import limits

cdef double LARGEST = limits.INFINITY
cdef object ZERO = 0.0, ONE = 1.0, MINUS_ONE = -1.0
cdef object PLUS_INFINITY = INFINITY, MINUS_INFINITY = -INFINITY

ctypedef struct Parts:
    bint has_node, has_entries
    int node            # of the C or O segment
    int start, end      # of the J or G segment in `entries`


cdef object shared(double value):
    """A float, of which the commonest are held only once."""
    if value == 1 or value == -1:
        return ONE if value > 0 else MINUS_ONE
    if isinf(value):
        return PLUS_INFINITY if value > 0 else MINUS_INFINITY
    return ZERO if value == 0 else value


cdef class Segments:
    """``logical`` reads the rest of an L segment, given this object's `expressions`."""

    cdef Arena arena
    cdef Stream stream
    cdef Builder graph
    cdef readonly ExpressionReader expressions
    cdef object logical
    cdef int n, m, objectives
    cdef long long defined
    cdef Parts* parts       # of the rows, and then of the objectives
    cdef Entries entries, pairs
    cdef Tally terms
    cdef list variables     # their nodes, as objects that all rows share
    #: The r and b segments: the lower ends, and the upper ones.
    cdef readonly dict sides
    #: The values of the suffixes of variables.
    cdef readonly dict suffixes
    cdef readonly str sense
    cdef readonly object x0

    def __init__(self, header, Stream stream not None, Builder graph not None, logical):
        self.arena, self.stream, self.graph = Arena.__new__(Arena), stream, graph
        self.n, self.m, self.objectives = header.variables, header.rows, header.objectives
        self.defined, self.logical = header.defined, logical
        self.expressions = ExpressionReader(stream, graph, self.n)
        self.parts = <Parts*>self.arena.take(self.m + self.objectives, sizeof(Parts))
        self.entries, self.pairs, self.terms = Entries(), Entries(), Tally()
        self.variables = list(range(-1, ~self.n, -1))
        self.sides, self.suffixes, self.sense = {}, {}, "min"

    def read(self):
        cdef Stream stream = self.stream
        cdef Parts* own
        cdef int letter, p
        while stream.more():
            letter = stream.letter_code()
            if letter in b"CO":
                stream.expect(1 if letter == b"C" else 2)
                own = self.new_parts(letter, stream.integer())
                if letter == b"O" and stream.integer() and own == self.parts + self.m:
                    self.sense = "max"
                self.pairs.count = 0
                own.node, own.has_node = self.formula(), True
            elif letter in b"JG":
                stream.expect(2)
                own = self.new_parts(letter, stream.integer())
                own.start, own.has_entries = self.entries.count, True
                self.read_pairs(stream.integer(), self.n, self.entries)
                own.end = self.entries.count
            elif letter == b"V":
                self.read_defined()
            elif letter in b"rb":
                self.read_sides(chr(letter), self.n if letter == b"b" else self.m)
            elif letter in b"xd":
                stream.expect(1)
                self.pairs.count = 0
                self.read_pairs(stream.integer(), self.n if letter == b"x" else self.m, self.pairs)
                if letter == b"x":
                    self.x0 = np.zeros(self.n) if self.x0 is None else self.x0
                    for p in range(self.pairs.count):
                        doubles(self.x0, self.n)[self.pairs.key[p]] = self.pairs.weight[p]
            elif letter == b"k":
                stream.expect(1)
                for _ in range(min(stream.integer(), 2**30)):
                    stream.expect(1)
                    stream.integer()
            elif letter == b"S":
                self.read_suffix()
            elif letter == b"L":
                self.logical(self.expressions)
            elif letter == b"F":
                name = stream.fields("iiis")[3]
                raise ValueError(f"the external function {name!r} is not supported")
            else:
                raise ValueError(f"expected the letter of a segment, not {chr(letter)!r}")

    cdef Parts* new_parts(self, int letter, long long index) except NULL:
        cdef bint row = letter in b"CJ"
        if not 0 <= index < (self.m if row else self.objectives):
            raise ValueError(f"the header allows no segment {chr(letter)}{index}")
        cdef Parts* own = self.parts + index + (0 if row else self.m)
        if own.has_node if letter in b"CO" else own.has_entries:
            raise ValueError(f"a second segment {chr(letter)}{index}")
        return own

    cdef int formula(self) except? -1:
        """The next expression, plus the linear terms in `pairs`."""
        cdef int p, node = self.expressions.read()
        cdef double constant = 0
        self.terms.clear()
        for p in range(self.pairs.count):
            constant += self.graph.collect(self.terms, self.pairs.key[p], self.pairs.weight[p])
        constant += self.graph.collect(self.terms, node, 1)
        return self.graph.summed(self.terms, constant)

    cdef int read_defined(self) except -1:
        cdef int p
        index, count, _ = self.stream.fields("iii")
        if not self.n <= index < self.n + self.defined:
            raise ValueError(f"the header allows no segment V{index}")
        if index in self.expressions.defined:
            raise ValueError(f"a second segment V{index}")
        self.pairs.count = 0
        self.read_pairs(count, self.n + self.defined, self.pairs)
        for p in range(self.pairs.count):
            self.pairs.key[p] = self.expressions.variable(self.pairs.key[p])
        self.expressions.defined[index] = self.formula()
        return 0

    cdef int read_pairs(self, long long count, long long size, Entries into) except -1:
        cdef long long index, _
        cdef double value
        if count < 0:
            raise ValueError(f"a segment has {count} entries")
        for _ in range(count):
            self.stream.expect(2)
            index = self.stream.integer()
            value = self.stream.number()
            if not 0 <= index < size:
                raise ValueError(f"the index {index} is not below {size}")
            if not isfinite(value):
                raise ValueError(f"the value {value} is not finite")
            into.append(index, value)
        return 0

    cdef int read_sides(self, str letter, int count) except -1:
        cdef Stream stream = self.stream
        cdef int i, kind
        cdef double first, last
        stream.expect(0)
        if letter in self.sides:
            raise ValueError(f"a second {letter} segment")
        sides = self.sides[letter] = np.empty((2, count))
        cdef double* low = doubles(sides, 2 * count)
        for i in range(count):
            kind = stream.letter_code()
            if kind == b"5":
                raise ValueError("complementarity constraints are not supported")
            if kind not in b"01234":
                raise ValueError(f"expected a kind of bound from 0 to 4, not {chr(kind)!r}")
            stream.expect(2 if kind == b"0" else kind != b"3")
            first = 0 if kind == b"3" else stream.number()
            last = stream.number() if kind == b"0" else first
            low[i] = first if kind in b"024" and first > -LARGEST else -INFINITY
            low[count + i] = last if kind in b"014" and last < LARGEST else INFINITY
        return 0

    cdef int read_suffix(self) except -1:
        cdef Stream stream = self.stream
        cdef long long _
        kind, count, name = stream.fields("iis")
        cdef bint real = kind & 4
        values = self.suffixes.setdefault(name, {}) if kind & 3 == 0 else {}
        for _ in range(count):
            stream.expect(2)
            index = stream.integer()
            values[index] = stream.number() if real else stream.integer()
        return 0

    def entry_count(self, str letter):
        """Of the J or of the G segments."""
        cdef int i, count = 0
        for i in range(0 if letter == "J" else self.m,
                       self.m + (0 if letter == "J" else self.objectives)):
            count += self.parts[i].end - self.parts[i].start
        return count

    def unlisted_count(self, str letter):
        """The variables of the formulas that have no J, or no G, segment: once for each."""
        cdef int i, count = 0
        for i in range(0 if letter == "J" else self.m,
                       self.m + (0 if letter == "J" else self.objectives)):
            if self.parts[i].has_node and not self.parts[i].has_entries:
                count += len(self.graph.variables([self.parts[i].node]))
        return count

    cdef object form(self, int i):
        cdef Parts* own = self.parts + i
        cdef int k, p
        if not own.has_node:
            name = f"C{i}" if i < self.m else f"O{i - self.m}"
            raise ValueError(f"the segment {name} is missing")
        cdef double constant = self.graph.open(own.node, self.terms)
        for p in range(own.start, own.end):
            self.terms.add(~self.entries.key[p], self.entries.weight[p])
        cdef dict terms = {}
        for p in range(self.terms.count):
            if self.terms.weight[p] != 0:
                k = self.terms.key[p]
                terms[self.variables[~k] if k < 0 else k] = shared(self.terms.weight[p])
        return named(Form, (terms, shared(constant)))

    def objective(self):
        """The first one."""
        if not self.objectives:
            raise ValueError("there is no objective")
        return self.form(self.m)

    def rows(self):
        """Those that have a side."""
        cdef list rows = []
        cdef const double* low = doubles(self.sides["r"], 2 * self.m) if self.m else NULL
        cdef int i
        for i in range(self.m):
            form = self.form(i)
            if low[i] > -INFINITY or low[self.m + i] < INFINITY:
                rows.append(named(Row, (form, shared(low[i]), shared(low[self.m + i]), i)))
        return rows
