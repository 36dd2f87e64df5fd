"""A cone program as formulas. Each cone takes the plainest form that its constants allow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from subgrad._base.arrays import Flags, Floats
from subgrad._expr.formulas import Formulas, Row
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op
from subgrad.model.problem import round_bounds

#: Both arguments of a relative entropy are raised by this, which gives it a value where they are
#: zero. That never raises the entropy, so no point of the cone is lost.
_SHIFT = 1e-9


@dataclass
class ConeProgram:
    """Minimises ``x'Px/2 + c'x + constant``, with x in its bounds and ``Ax + b`` in the cones.

    The rows are, in this order: zero, nonnegative, in second-order cones of the given sizes, in
    exponential cones, and in power cones with the given exponents. The last two take three each.
    """

    P: sparse.csr_array
    c: Floats
    constant: float
    A: sparse.csr_array
    b: Floats
    zero: int
    nonnegative: int
    second_order: Sequence[int]
    exponential: int
    power: Sequence[float]
    lower: Floats
    upper: Floats
    integer: Flags


class ConeFormulas:
    """``model`` has the variables ``kept``. The others only named the argument of a square.

    Each of its rows is an equation or has only an upper side.
    """

    def __init__(self, program: ConeProgram) -> None:
        self._program, self._graph = program, Graph()
        self._A = A = sparse.csr_array(program.A, copy=True)
        A.sum_duplicates()
        A.eliminate_zeros()
        lower, upper, rows = self._bounds()
        self._named, self._naming = self._names(np.isinf(lower) & np.isinf(upper))
        self.kept = kept = np.setdiff1d(np.arange(len(lower)), self._named)
        self._node = np.zeros(len(lower), np.intp)
        self._node[kept] = ~np.arange(len(kept))
        self._integer, self._cost = program.integer[kept], program.c[kept]
        for j, i in zip(self._named.tolist(), self._naming.tolist(), strict=True):
            self._node[j] = self._solved_for(j, i)

        stated = []
        for i in np.setdiff1d(rows, self._naming).tolist():
            form = self._row(i).scaled(-1.0)
            low = -form.constant if i < program.zero else -math.inf
            stated.append(Row(Form(form.terms), low, -form.constant, i))
        stated += [Row(form, -math.inf, 0.0, i) for i, form in self._cones()]
        box = round_bounds(lower[kept], upper[kept], self._integer)
        self.model = Formulas(
            self._graph, self._objective(), "min", stated, *box, self._integer, np.arange(len(kept))
        )

    def point(self, y: Floats) -> Floats:
        """All variables of the program, from those of the model."""
        x = np.zeros(len(self._node))
        x[self.kept] = y
        if len(self._named):
            rows, sides = self._A[self._naming], self._program.b[self._naming]
            x[self._named] = -(rows @ x + sides) / rows[:, self._named].diagonal()
        return x

    def _bounds(self) -> tuple[Floats, Floats, np.ndarray]:
        """The bounds with those that rows of one entry give, and the other linear rows."""
        program, A = self._program, self._A
        lengths = np.diff(A.indptr[: program.zero + program.nonnegative + 1])
        single = np.flatnonzero(lengths == 1)
        column, entry = A.indices[A.indptr[single]], A.data[A.indptr[single]]
        ends, equal = -program.b[single] / entry + 0.0, single < program.zero
        lower, upper = program.lower.copy(), program.upper.copy()
        np.maximum.at(lower, column[equal | (entry > 0)], ends[equal | (entry > 0)])
        np.minimum.at(upper, column[equal | (entry < 0)], ends[equal | (entry < 0)])
        # Bounds that cross may do so by rounding alone, which is for the rows' tolerance to judge.
        crossed = lower > upper
        lower[crossed], upper[crossed] = program.lower[crossed], program.upper[crossed]
        return lower, upper, np.union1d(np.flatnonzero(lengths != 1), single[crossed[column]])

    def _names(self, free: Flags) -> tuple[np.ndarray, np.ndarray]:
        """Free variables of the quadratic that are in one equation and nothing else; and those."""
        program, A = self._program, self._A.tocsc()
        alone = free & ~program.integer & (np.diff(A.indptr) == 1) & (program.P.diagonal() != 0)
        # Of several in one equation the last is taken, since names are made after what they name.
        columns = np.flatnonzero(alone)[::-1]
        rows, first = np.unique(A.indices[A.indptr[columns]], return_index=True)
        wanted = (rows < program.zero) & (np.diff(self._A.indptr)[rows] > 1)
        return columns[first][wanted], rows[wanted]

    def _entries(self, i: int) -> tuple[np.ndarray, Floats]:
        span = slice(*self._A.indptr[i : i + 2])
        return self._A.indices[span], self._A.data[span]

    def _row(self, i: int) -> Form:
        columns, entries = self._entries(i)
        terms = zip(self._node[columns].tolist(), entries.tolist(), strict=True)
        return Form(dict(terms), float(self._program.b[i]))

    def _solved_for(self, j: int, i: int) -> int:
        columns, entries = self._entries(i)
        pivot, others = -entries[columns == j][0], columns != j
        nodes, weights = self._node[columns[others]], entries[others] / pivot
        terms = zip(nodes.tolist(), weights.tolist(), strict=True)
        return self._graph.sum(terms, float(self._program.b[i] / pivot))

    def _objective(self) -> Form:
        program, graph, node = self._program, self._graph, self._node.tolist()
        terms = [(node[j], float(program.c[j])) for j in np.flatnonzero(program.c)]
        half = sparse.triu(program.P + program.P.T, format="coo")
        weights = half.data * np.where(half.row == half.col, 0.25, 0.5)
        for i, j, weight in zip(
            half.row.tolist(), half.col.tolist(), weights.tolist(), strict=True
        ):
            terms.append((graph.binary(Op.TIMES, node[i], node[j]), weight))
        return graph.flatten(graph.sum(terms, program.constant))

    def _cones(self) -> Iterator[tuple[int, Form]]:
        """The first row of each cone, with each of the forms that must not be positive."""
        program = self._program
        first = program.zero + program.nonnegative
        cones = [(size, self._second_order, ()) for size in program.second_order]
        cones += [(3, self._exponential, ())] * program.exponential
        for size, rule, data in cones + [(3, self._power, (a,)) for a in program.power]:
            sides = [self._graph.join(self._row(i)) for i in range(first, first + size)]
            yield from ((first, self._graph.flatten(k)) for k in rule(sides, *data))
            first += size

    def _minus(self, a: int, b: int) -> int:
        return self._graph.sum([(a, 1.0), (b, -1.0)])

    def _is_variable(self, k: int) -> bool:
        """Whether a node is a continuous variable, which may be there to stand for a formula."""
        return k < 0 and not self._integer[~k]

    def _squares(self, nodes: list[int], weight: float = 1.0) -> int:
        return self._graph.sum((self._graph.binary(Op.TIMES, k, k), weight) for k in nodes)

    def _second_order(self, sides: list[int], *_: float) -> list[int]:
        """|u| <= t. It is the same as |rest of u|^2 <= (t + u0) (t - u0)."""
        graph, (t, *u) = self._graph, sides
        if len(u) < 2:
            return [graph.sum([(t, -1.0), *((k, sign) for k in u)]) for sign in (1.0, -1.0)]
        p, q = (graph.flatten(graph.sum([(t, 1.0), (u[0], sign)])) for sign in (1.0, -1.0))
        for fixed, other in ((p, q), (q, p)):
            if not fixed.terms and fixed.constant > 0 and other.terms:
                return [self._minus(self._squares(u[1:], 1 / fixed.constant), graph.join(other))]
        return [self._minus(graph.unary(Op.POWER, self._squares(u), 0.5), t)]

    def _exponential(self, sides: list[int], *_: float) -> list[int]:
        """y exp(x / y) <= z for y > 0, and x <= 0 <= z for y = 0."""
        graph, (x, y, z) = self._graph, sides
        scale, level = graph.value(y), graph.value(z)
        signs = [graph.scale(y, -1.0), graph.scale(z, -1.0)]
        if (scale is not None and scale <= 0) or (level is not None and level <= 0):
            return [*signs, x, y]
        if scale is not None:
            rises = self._is_variable(x) and (not self._is_variable(z) or self._cost[~x] < 0)
            if level is None and not rises and graph.value(x) is None:
                power = graph.unary(Op.EXP, graph.scale(x, 1 / scale))
                return [graph.sum([(power, scale), (z, -1.0)])]
            logarithm = graph.unary(Op.LOG, graph.scale(z, 1 / scale))
            return [signs[1], graph.sum([(x, 1.0), (logarithm, -scale)])]
        if level is not None:
            entropy = graph.unary(Op.XLOGX, y)
            return [signs[0], graph.sum([(x, 1.0), (entropy, 1.0), (y, -math.log(level))])]
        y, z = (graph.sum([(k, 1.0)], _SHIFT) for k in (y, z))
        entropy = graph.binary(Op.TIMES, y, graph.unary(Op.LOG, graph.binary(Op.DIVIDE, y, z)))
        return [*signs, graph.sum([(x, 1.0), (entropy, 1.0)])]

    def _power(self, sides: list[int], *exponent: float) -> list[int]:
        """|z| <= x^a y^(1 - a), for x, y >= 0."""
        graph, (x, y, z), (a,) = self._graph, sides, exponent
        signs = [graph.scale(x, -1.0), graph.scale(y, -1.0)]
        if any((graph.value(k) or 0) < 0 for k in (x, y)):
            return signs
        if graph.value(y) == 1 and self._is_variable(x) and not self._is_variable(z):
            return [self._minus(graph.unary(Op.POWER, graph.unary(Op.ABS, z), 1 / a), x)]
        mean = graph.binary(Op.TIMES, graph.unary(Op.POWER, x, a), graph.unary(Op.POWER, y, 1 - a))
        return [*signs, *(graph.sum([(z, sign), (mean, -1.0)]) for sign in (1.0, -1.0))]
