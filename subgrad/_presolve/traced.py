"""The problem of a traced function's graph, as another form of the problem with the function."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._base.errors import Disagreement
from subgrad._expr import lowering
from subgrad._expr.code import is_sensitive
from subgrad._expr.curvature import Curvature
from subgrad._expr.formulas import Formulas, Row, form_range
from subgrad._expr.graph import Form
from subgrad._expr.intervals import Intervals
from subgrad._expr.operators import Op
from subgrad._expr.shapes import UNKNOWN, Shape
from subgrad._expr.tape import Tape
from subgrad._oracle.oracle import Oracle
from subgrad._presolve.counts import as_counts
from subgrad._presolve.guards import without_guards
from subgrad._presolve.structure import Layer, recognised
from subgrad._trace.tracer import form_of
from subgrad.model.constraints import stack_rows
from subgrad.model.expressions import assemble, is_convex
from subgrad.model.function import Function
from subgrad.model.objectives import Objective
from subgrad.model.problem import Problem
from subgrad.model.reformulation import Reformulation

#: The dearest term that is written out in scalars, whose rules of curvature are finer.
_WRITTEN_OUT = 20000
#: A function and its graph agree if they differ by at most this many times their rounding.
_LEEWAY = 1000
#: They agree in any case if they are this close, relative to their size.
_CLOSE = 1e-12


class Traced(Reformulation):
    """Convexity is established where the rules show it, and elsewhere assumed unless f jumps."""

    same_points = True
    #: The form's relative gap for each unit of the original's.
    share = 1.0
    #: What leads from the form's objective to the original's, unless the two are the same.
    _layers: tuple[Layer, ...] | None = None

    def __init__(
        self, stated: Problem, model: Formulas, gap: float, *, guards: bool = True
    ) -> None:
        self.model, self._gap = model, gap
        counts, whole = as_counts(model)
        model = whole
        if guards and stated.pure:
            model, self.ceiling = without_guards(model)
        self.restricts = model is not whole
        self._called = isinstance(stated.objective, Function)
        #: For each point that was checked: its value here, and how far the function's was from it.
        self._errors: list[tuple[float, float]] = []
        self._oracles: list[Oracle] = []
        given = None if self._called else stated.objective
        if self._called and (found := recognised(model)):
            given, self._layers = found.objective, found.layers
            self.share = 0.99 / max(found.gain, 1.0) / (1 + gap)
            model = dataclasses.replace(model, sense=found.sense)
        if given is not None and model.curved():
            model = dataclasses.replace(model, objective=form_of(given, model))
        super().__init__("traced", _classified(model, given))
        self.problem.rows = stack_rows(
            [b for b in (stated.rows, self.problem.rows) if b is not None]
        )
        self.problem.counts, self.problem.distinct = stated.counts + counts, stated.distinct
        self.problem.lists = stated.lists
        if self.problem.objective._trusted:
            self.problem.objective._curvature = stated.objective._curvature

    def forget_oracles(self) -> None:
        """Frees the memory that `confirm` has taken, which also lets the form be pickled."""
        self._oracles = []

    def original_value(self, value: float) -> float:
        if self._layers is None or value == math.inf:
            return value
        value = self.problem.to_user(value)
        for layer in self._layers:
            value = layer(value)
        return value

    def checked_value(self, y: Floats, value: float, stated: float) -> float:
        if stated == math.inf or not self._called:
            return stated
        error = abs(self.original_value(value) - stated)
        if not error <= _CLOSE * abs(stated):
            self.confirm(y, [self.model.sign * stated])
            if self.restricts and stated >= self.ceiling:
                return math.inf  # At a tie the guard has held, and the row too.
        if self._layers is None:
            return stated
        self._errors.append((value, error))
        return value

    def original_bound(self, bound: float, slack: float) -> tuple[float, float]:
        mapped = bound if bound == -math.inf else self.original_value(bound)
        if self._layers is None and mapped <= self.ceiling:
            return bound, slack
        if not -math.inf < mapped < self.ceiling:
            return min(mapped, self.ceiling), 0.0
        # The points that the bound has reached may have been rounded up by the function.
        reach = bound + slack + 2 * (tolerances.VALUE + self._gap) * abs(bound)
        error = max((error for value, error in self._errors if value <= reach), default=0.0)
        tie = self.original_value(bound + slack) - mapped
        return mapped, tie + error + tolerances.VALUE * abs(mapped)

    def confirm(self, x: Floats, values: Sequence[float]) -> None:
        """Raises `Disagreement` unless these may be the objective's value, and the rows', at x."""
        model = self.model
        if not self._oracles:
            free, forms = np.full(len(model.rows), np.inf), [row.form for row in model.rows]
            self._oracles = [self.problem.objective._oracle(self.problem.sign, x, x)]
            self._oracles += [Tape(model.code(forms), -free, free)] if forms else []
        own = [model.sign * self.original_value(self._oracles[0].value(x))]
        own += self._oracles[1].values(x).tolist() if len(values) > 1 else []
        for i, (stated, value) in enumerate(zip(values, own, strict=False)):
            if (i or self._called) and math.isfinite(stated) and not _is_close(value, stated):
                self.forget_oracles()
                low, high = _enclosure(model, model.rows[i - 1].form if i else model.objective, x)
                if not low <= stated <= high:
                    name = "a constraint" if i else "fun"
                    raise Disagreement(
                        f"{name} is {stated:.12g} at {x}, and its graph {value:.12g}"
                    )


def _is_close(value: float, stated: float) -> bool:
    return abs(value - stated) <= _CLOSE * abs(stated)


def _enclosure(model: Formulas, form: Form, x: Floats) -> tuple[float, float]:
    """A range that holds what the traced code can return at x, however it rounds."""
    graph, code = model.graph, model.code([form])
    found = Intervals(Tape(code), np.zeros(len(x), bool), rounding=True).ranges(x, x)
    if found is None:
        return math.inf, -math.inf
    low, high = found
    size = abs(form.constant) + sum(
        abs(w) * max(abs(high[code.slot[k]]), k < 0) for k, w in form.terms.items()
    )
    # Across a jump the range is wide, which is no rounding that could be magnified.
    room = min(_LEEWAY * (high[-1] - low[-1]), 1e-6 * size) + _CLOSE * size
    for k in graph.inner(form.terms):
        if graph.nodes[k].op in (Op.SOFTPLUS, Op.LOG_NDTR):
            # The code may have taken the logarithm of 1 - p, and lost the digits that p has.
            lost = np.abs(high[code.slot[k] :][: graph.size(k)]).max()
            room += tolerances.ROUNDING * math.exp(min(lost, 600)) * (1 + size)
    return low[-1] - room, high[-1] + room


def _classified(model: Formulas, given: Objective | None) -> Problem:
    curved = [_without_idle_side(model, row) for row in model.curved()]
    wanted = [(row.form, row.upper < math.inf, row.lower > -math.inf) for row in curved]
    shapes = _shapes(
        model, wanted + [(model.objective, model.sign > 0, model.sign < 0)] * (not given)
    )
    objective: Objective | Shape | None = given
    if not given and (shapes[-1].signed(model.sign).convex or _jumps(model, model.objective)):
        objective = shapes[-1]
    known, their_shapes, assumed = [], [], []
    for row, shape in zip(curved, shapes, strict=False):
        if not is_convex(row, shape) and (wider := _open_to_poles(model, row)) is not row:
            row, shape = wider, UNKNOWN
        bent = shape.convex or shape.concave or row.lower == row.upper
        if bent or _jumps(model, row.form):
            known.append(row)
            their_shapes.append(shape)
        else:
            assumed.append(row)
    rows = [*known, *assumed, *(row for row in model.rows if row.form.linear)]
    blocks = [(known, their_shapes), (assumed, None)]
    problem = assemble(dataclasses.replace(model, rows=rows), objective, blocks)
    if given and not curved:
        problem.formulas = None
    return problem


def _without_idle_side(model: Formulas, row: Row) -> Row:
    """A side that the formula cannot pass, as in 0 <= norm(x) <= 9, would hide a convex row."""
    if not 0 < row.upper - row.lower < math.inf:
        return row
    ranges = dataclasses.replace(model, objective=row.form, rows=[]).ranges()
    low, high = form_range(row.form, ranges)
    if low >= row.lower:
        return row._replace(lower=-math.inf)
    return row._replace(upper=math.inf) if high <= row.upper else row


def _open_to_poles(model: Formulas, row: Row) -> Row:
    """A row holds at a pole whose infinity lies on its open side, as log(0) <= 1 does."""
    if row.upper - row.lower < math.inf:
        return row
    graph, sign = model.graph, 1.0 if row.lower == -math.inf else -1.0
    floor = graph.binary(Op.MAXIMUM, graph.join(row.form.scaled(sign)), graph.constant(-1e300))
    form = Form({floor: sign})
    return row._replace(form=form) if _goes_on(model, form) else row


def _shapes(model: Formulas, wanted: list[tuple[Form, bool, bool]]) -> list[Shape]:
    """The shape of each form, with more effort while one is not convex or concave as is wanted."""
    if not wanted:
        return []
    graph, forms = model.graph, [form for form, _, _ in wanted]
    shapes = [UNKNOWN] * len(wanted)
    spoilt = [_goes_on(model, form) for form in forms]
    box = {
        ~j: (low, high)
        for j, (low, high) in enumerate(
            zip(model.lower.tolist(), model.upper.tolist(), strict=True)
        )
    }
    for effort in range(3):
        missing = [
            i
            for i, ((_, convex, concave), shape) in enumerate(zip(wanted, shapes, strict=True))
            if ((convex and not shape.convex) or (concave and not shape.concave)) and not spoilt[i]
        ]
        if not missing or (effort == 2 and not lowering.has_arrays(model)):
            break
        if effort == 2:
            forms = lowering.lowered_forms(graph, forms, _WRITTEN_OUT)
        terms = Form({k: 1.0 for i in missing for k in forms[i].terms})
        ranges = dataclasses.replace(model, objective=terms, rows=[]).ranges() if effort else box
        curvature = Curvature(graph, ranges)
        with graph.cut_short():
            for i in missing:
                shapes[i] = curvature.of_form(forms[i])
            continue
        break
    return shapes


def _goes_on(model: Formulas, form: Form) -> bool:
    """Whether the code may have a value where the graph, after a pole or a NaN, has none."""
    nodes = (model.graph.nodes[k] for k in model.graph.inner(form.terms))
    if not any(map(is_sensitive, nodes)):
        return False
    intervals = Intervals(Tape(model.code([form])), model.integer)
    intervals.ranges(model.lower, model.upper)
    return intervals.absorbed


def _jumps(model: Formulas, form: Form) -> bool:
    """Whether a test or a floor changes within the box, other than to select a branch."""
    graph, seen = model.graph, {k for k in form.terms if k >= 0}
    stack, found = list(seen), []
    while stack:
        op, operands, _, _ = graph.nodes[k := stack.pop()]
        if op in (Op.STEP, Op.FLOOR):
            found.append(k)
            continue
        fresh = {j for j in operands[op == Op.SELECT :] if j >= 0} - seen
        seen |= fresh
        stack += fresh
    if not found:
        return False
    ranges = dataclasses.replace(model, objective=form, rows=[]).ranges()
    return any(low < high for low, high in (ranges.get(k, (0, 1)) for k in found))
