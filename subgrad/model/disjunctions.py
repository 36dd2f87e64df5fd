"""Special ordered sets, indicator rows and semi-continuous variables, as rows with binaries.

Each says that a formula vanishes, or keeps to one side, unless a switch is on. Where the bounds or
the other rows bound the formula, that is a linear row with a big M. Elsewhere it is a product with
a binary, which the global search settles by branching.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from subgrad._base.arrays import Flags, Floats
from subgrad._expr import layout
from subgrad._expr.formulas import Formulas, Row, form_range, sides
from subgrad._expr.graph import Form
from subgrad._expr.intervals import Intervals
from subgrad._expr.operators import Op
from subgrad._expr.tape import Tape

#: With a larger M, the rounding of a row would come near the tolerance on it.
_LARGEST_M = 1e8
_SWEEPS = 10
#: Up to this many members, a set gets rows on partial sums, whose size grows as the square.
_SUMMED = 64
#: A variable with more rows than this is not searched for a row that holds its whole set.
_SEARCHED = 50


class OrderedSet(NamedTuple):
    """At most ``width`` of these variables are nonzero, and they are neighbours."""

    width: int
    members: list[int]


class Indicator(NamedTuple):
    """The row holds wherever the binary ``variable`` has this value."""

    variable: int
    value: bool
    row: Row


class Semicontinuous(NamedTuple):
    """The variable is 0, or lies between these bounds."""

    variable: int
    lower: float
    upper: float


@dataclass
class Disjunctions:
    sets: list[OrderedSet] = field(default_factory=list)
    indicators: list[Indicator] = field(default_factory=list)
    semicontinuous: list[Semicontinuous] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.sets) + len(self.indicators) + len(self.semicontinuous)

    def repeats_points(self, model: Formulas) -> bool:
        """Whether several values of the added binaries may stand for one point."""
        binary = is_binary(model.lower, model.upper, model.integer)
        return any(len(own) > width and not binary[own].all() for width, own in self.sets)


def is_binary(lower: Floats, upper: Floats, integer: Flags) -> Flags:
    return integer & (lower >= 0) & (upper <= 1)


def with_binaries(model: Formulas, disjunctions: Disjunctions, x0: Floats | None) -> Formulas:
    """The model with rows for the disjunctions. The binaries that those need come last."""
    writer = _RowWriter(model.copy(), x0)
    for variable in disjunctions.semicontinuous:
        writer.semicontinuous(*variable)
    for indicator in disjunctions.indicators:
        writer.indicator(*indicator)
    for ordered in disjunctions.sets:
        writer.ordered_set(*ordered)
    count = len(writer.starts)
    return replace(
        writer.model,
        rows=model.rows + writer.rows,
        lower=np.append(model.lower, np.zeros(count)),
        upper=np.append(model.upper, np.ones(count)),
        integer=np.append(model.integer, np.ones(count, bool)),
        columns=np.arange(len(model.lower) + count),
        x0=None if x0 is None else np.append(x0, writer.starts),
    )


def _implied_bounds(model: Formulas) -> tuple[Floats, Floats]:
    box = model.box()
    tape = Tape(model.code(layout.forms_of(model.rows)), *sides(model.rows))
    intervals = Intervals(tape, model.integer)
    for _ in range(_SWEEPS if model.rows else 0):
        if (narrower := intervals.narrowed(*box)) is None:
            return model.box()  # The rows may yet hold within their tolerance.
        if np.array_equal(narrower, box):
            break
        box = narrower
    # Intervals have widened each derived bound by a little; 1 is a tidier M than 1 + 1e-14.
    ends = np.array(box)
    short = np.round(ends, 6)
    tidy = (np.abs(ends - short) <= 1e-12 * np.abs(ends)) & (ends != model.box())
    lower, upper = np.where(tidy, short, ends)
    return lower, upper


def _negated(binary: Form) -> Form:
    return Form({k: -weight for k, weight in binary.terms.items()}, 1.0 - binary.constant)


_ON = Form({}, 1.0)


class _RowWriter:
    def __init__(self, model: Formulas, x0: Floats | None) -> None:
        self.model, self._graph = model, model.graph
        self._x0 = np.zeros(len(model.lower)) if x0 is None else x0
        self._lower, self._upper = _implied_bounds(model)
        self._binary = is_binary(model.lower, model.upper, model.integer)
        self._holding: dict[int, list[Row]] | None = None
        self.rows: list[Row] = []
        #: The value of each new binary at the start point.
        self.starts: list[float] = []

    def _new_binary(self, start: bool) -> Form:
        self.starts.append(float(start))
        return Form({~(len(self._lower) + len(self.starts) - 1): 1.0})

    def _add(self, parts: list[tuple[float, Form]], lower: float, upper: float) -> None:
        """A row on the weighted sum of forms."""
        terms: dict[int, float] = defaultdict(float)
        for factor, form in parts:
            for k, weight in form.terms.items():
                terms[k] += factor * weight
        constant = sum(factor * form.constant for factor, form in parts)
        self.rows.append(Row(Form({k: w for k, w in terms.items() if w}, constant), lower, upper))

    def _product(self, form: Form, binary: Form) -> Form:
        graph = self._graph
        return graph.flatten(graph.binary(Op.TIMES, graph.join(form), graph.join(binary)))

    def _vanish(self, j: int, *switches: Form) -> None:
        """Variable j is 0 unless all switches are on. No two of them can be off together."""
        x, low, high = Form({~j: 1.0}), float(self._lower[j]), float(self._upper[j])
        for sign, most in ((1.0, high), (-1.0, -low)):
            if 0 < most <= _LARGEST_M:
                offs = ((most, _negated(switch)) for switch in switches)
                self._add([(sign, x), *offs], -math.inf, most)
        if max(high, -low) > _LARGEST_M:
            for switch in switches:
                if switch != _ON:
                    self._add([(1.0, self._product(x, _negated(switch)))], 0.0, 0.0)

    def semicontinuous(self, j: int, low: float, high: float) -> None:
        on, x = self._new_binary(self._x0[j] != 0), Form({~j: 1.0})
        self._vanish(j, on)
        sign, least = (1.0, low) if low > 0 else (-1.0, -high)
        self._add([(sign, x), (-least, on)], 0.0, math.inf)

    def indicator(self, j: int, value: bool, row: Row) -> None:
        on = Form({~j: 1.0}) if value else _negated(Form({~j: 1.0}))
        least, most = self._range(row.form)
        for sign, side, extreme in ((1.0, row.upper, most), (-1.0, -row.lower, -least)):
            if side == math.inf or extreme <= side:
                continue
            if max(abs(extreme), abs(side)) <= _LARGEST_M:
                self._add([(sign, row.form), (side - extreme, _negated(on))], -math.inf, side)
            elif side == -math.inf:
                self._add([(1.0, on)], 0.0, 0.0)
            else:
                terms, constant = row.form.scaled(sign)
                self._add([(1.0, self._product(Form(terms, constant - side), on))], -math.inf, 0.0)

    def _range(self, form: Form) -> tuple[float, float]:
        if form.linear:
            spans = {k: (float(self._lower[~k]), float(self._upper[~k])) for k in form.terms}
            return form_range(form, spans)
        alone = replace(
            self.model, objective=form, rows=[], lower=self._lower, upper=self._upper,
            columns=self._graph.variables(form.terms),
        )  # fmt: skip
        return form_range(form, alone.ranges())

    def ordered_set(self, width: int, members: list[int]) -> None:
        count = len(members) - width
        if count <= 0:
            return
        if self._binary[members].all():
            self._of_binaries(width, members)
            return
        # Step t is on where the members before number t are 0, and off where those from number
        # t + width - 1 on are. So a branch on a step splits the set in two.
        first = next((i for i, j in enumerate(members) if self._x0[j]), 0)
        steps = [self._new_binary(first >= t) for t in range(1, count + 1)]
        for t in range(1, count):
            self._add([(1.0, steps[t - 1]), (-1.0, steps[t])], 0.0, math.inf)
        if len(members) <= _SUMMED and (shared := self._shared_limit(members)):
            weights, limit = shared
            for t, step in enumerate(steps, 1):
                for own, on in ((members[:t], _negated(step)), (members[t + width - 1 :], step)):
                    total = Form({~j: weights[~j] for j in own})
                    self._add([(1.0, total), (-limit, on)], -math.inf, 0.0)
            return
        for i, j in enumerate(members):
            reached = steps[i - width] if i >= width else _ON
            self._vanish(j, reached, _negated(steps[i]) if i < count else _ON)

    def _of_binaries(self, width: int, members: list[int]) -> None:
        if width == 1:
            self._add([(1.0, Form({~j: 1.0 for j in members}))], -math.inf, 1.0)
            return
        # At most one member at an even place, one at an odd place, and none without its neighbours.
        for parity in (0, 1):
            own = {~j: 1.0 for j in members[parity::2]}
            self._add([(1.0, Form(own))], -math.inf, 1.0)
        for i in range(0, len(members), 2):
            if far := [members[t] for t in range(1, len(members), 2) if abs(t - i) > 1]:
                self._add([(1.0, Form({~j: 1.0 for j in [members[i], *far]}))], -math.inf, 1.0)

    def _shared_limit(self, members: list[int]) -> tuple[dict[int, float], float] | None:
        """A limit on a positive combination of nonnegative members, as their sum of 1 often is."""
        if (self.model.lower[members] < 0).any():
            return None
        if self._holding is None:
            self._holding = defaultdict(list)
            for row in layout.select(self.model.rows, linear=True):
                for k in row.form.terms:
                    self._holding[k].append(row)
        own = {~j for j in members}
        for row in self._holding[~members[0]][:_SEARCHED]:
            terms, constant = row.form
            if len(terms) != len(own) or terms.keys() != own:
                continue
            sign = math.copysign(1.0, terms[~members[0]])
            weights = {k: sign * weight for k, weight in terms.items()}
            limit = (row.upper if sign > 0 else -row.lower) - sign * constant
            if 0 < limit <= _LARGEST_M * min(weights.values()):
                return weights, limit
        return None
