"""Strengthens convex rows by what a two-valued integer implies for the other variables.

Nothing changes at integer points; the relaxation between them gets tighter.
"""

import dataclasses
import math
from collections import defaultdict

import numpy as np

from subgrad._base import tolerances
from subgrad._expr.curvature import Curvature
from subgrad._expr.formulas import Formulas, Row, form_range
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op
from subgrad._expr.shapes import Range

#: A row is read once for each of its switches (two-valued integers), so one with more is skipped.
_SWITCHES_IN_ROW = 8
#: The divisor of a perspective when its switch is off. Any value up to 1 is exact.
_OFF = 1e-4

#: A two-valued variable, and the value that it takes.
Setting = tuple[int, float]


class Switches:
    """The bounds that single linear rows put on the variables of nonlinear rows, by setting."""

    def __init__(self, model: Formulas) -> None:
        self._box = {
            ~j: (float(model.lower[j]), float(model.upper[j])) for j in model.columns.tolist()
        }
        two_valued = model.integer & (model.upper - model.lower == 1)
        self._switches = set((~np.flatnonzero(two_valued)).tolist())
        self._wanted = model.graph.reach(model.atoms())
        self._wanted.update(k for row in model.curved() for k in row.form.terms)
        #: The variable, setting and side of each two-term row whose big M is already the smallest.
        self._linked: set[tuple[int, Setting, bool]] = set()
        self._implied: dict[Setting, dict[int, Range]] = defaultdict(dict)
        #: For each variable, the settings that leave it one value.
        self.fixed: dict[int, dict[Setting, float]] = defaultdict(dict)
        for form, lower, upper, _ in model.rows:
            model.graph.spend(len(form.terms))
            switches = self._switches.intersection(form.terms)
            if 0 < len(switches) <= _SWITCHES_IN_ROW and form.linear:
                for sign, side in ((1.0, upper), (-1.0, -lower)):
                    if side < math.inf and not self._wanted.isdisjoint(form.terms):
                        self._read(form.scaled(sign), side, switches)

    def _read(self, form: Form, side: float, switches: set[int]) -> None:
        ends = {k: self._box[k][weight < 0] for k, weight in form.terms.items()}
        free = [k for k, end in ends.items() if math.isinf(end)]
        if len(free) > 1:
            return
        least = [-form.terms[k] * end for k, end in ends.items() if k not in free]
        if not sum(map(abs, least)) < 1e100:
            return
        for z in switches:
            setting = z, self._box[z][form.terms[z] > 0]
            room = math.fsum([side, -form.constant, *least, -abs(form.terms[z])])
            for k in self._wanted.intersection(free or form.terms) - self._switches:
                low, high = self._implied[setting].get(k, self._box[k])
                limit = room / form.terms[k] + (0.0 if free else ends[k])
                upward = form.terms[k] > 0
                low, high = (low, min(high, limit)) if upward else (max(low, limit), high)
                reach = abs(self._box[k][upward] - limit) * (1 + tolerances.INTEGRALITY)
                if len(form.terms) == 2 and abs(form.terms[z] / form.terms[k]) <= reach:
                    self._linked.add((k, setting, upward))
                if low <= high:
                    self._implied[setting][k] = low, high
                if low == high and self._box[k][0] < self._box[k][1]:
                    self.fixed[k][setting] = low

    def _indicator(self, setting: Setting) -> Form:
        """0 at the setting, and 1 at the other value."""
        z, value = setting
        return Form({z: 1.0}, -value).scaled(1.0 if value == self._box[z][0] else -1.0)

    def tightened(self, model: Formulas, row: Row, ranges: dict[int, Range]) -> Row:
        """Coefficient tightening: removes the slack that form <= upper always has at a setting."""
        graph, terms, constant = model.graph, row.form.terms, row.form.constant
        switches = self._switches.intersection(terms)
        for z in sorted(switches) if len(switches) <= _SWITCHES_IN_ROW else ():
            setting = z, self._box[z][terms[z] < 0]
            known = self._implied.get(setting, {}) | {z: (setting[1], setting[1])}
            values = {k: low for k, (low, high) in known.items() if low == high}
            spans = {k: known.get(k) or ranges.get(k, (-math.inf, math.inf)) for k in terms}
            for k in terms:
                if k >= 0 and (value := _value(graph, k, values)) is not None:
                    spans[k] = value, value
            size = sum(abs(w * spans[k][w > 0]) for k, w in terms.items()) + abs(constant)
            slack = row.upper - form_range(Form(terms, constant), spans)[1]
            slack -= tolerances.ROUNDING * len(terms) * (size + abs(row.upper))
            if slack > tolerances.INTEGRALITY * abs(terms[z]):
                on = self._indicator(setting)
                terms = terms | {z: terms[z] - slack * on.terms[z]}
                constant += slack * (1 - on.constant)
        return row._replace(form=Form({k: w for k, w in terms.items() if w}, constant))

    def perspectives(self, model: Formulas) -> list[Row]:
        """The rows, with s g(p + (x - p) / s) + (1 - s) g(p) for each g(x) that s = 0 fixes at p.

        s runs from `_OFF` to 1, as Furman, Sawaya and Grossmann proposed.
        """
        graph, rows = model.graph, []
        links: dict[tuple[int, Setting], tuple[float, Form]] = {}
        curvature = self._beyond(model) if self.fixed else None
        for row in model.rows:
            curved = Form({k: weight for k, weight in row.form.terms.items() if k >= 0})
            variables = sorted(k for k in graph.reach(curved.terms) if k < 0)
            common = [self.fixed.get(k, {}).keys() for k in variables] or [{}.keys()]
            setting = min(set(common[0]).intersection(*common), default=None)
            if setting is not None and curvature is not None and curvature.of_form(curved).convex:
                point = {k: self.fixed[k][setting] for k in variables}
                on = self._indicator(setting)
                if (term := _perspective(graph, graph.join(curved), point, on)) is not None:
                    linear = [(k, weight) for k, weight in row.form.terms.items() if k < 0]
                    whole = graph.sum([*linear, (term, 1.0)], row.form.constant)
                    row = row._replace(form=graph.flatten(whole))
                    links |= {(k, setting): (value, on) for k, value in point.items()}
            rows.append(row)
        # These keep the argument of g within the bounds.
        for (k, setting), (value, on) in links.items():
            for sign, end in zip((-1.0, 1.0), self._box[k], strict=True):
                reach = sign * (end - value)
                if 0 < reach < math.inf and (k, setting, sign > 0) not in self._linked:
                    terms, constant = on.scaled(-reach)
                    rows.append(Row(Form({k: sign, **terms}, constant), -math.inf, sign * value))
        return rows

    def _beyond(self, model: Formulas) -> Curvature:
        """Shapes over all that the argument of g can reach within the box."""
        lower, upper = model.lower.copy(), model.upper.copy()
        for k, values in self.fixed.items():
            if max(values.values()) > lower[~k]:
                lower[~k] = -math.inf
            if min(values.values()) < upper[~k]:
                upper[~k] = math.inf
        return Curvature(model.graph, dataclasses.replace(model, lower=lower, upper=upper).ranges())


def _value(graph: Graph, k: int, values: dict[int, float]) -> float | None:
    """The value of a node, if ``values`` has all its variables and it is defined there."""
    variables = [j for j in graph.reach([k]) if j < 0]
    if not all(j in values for j in variables):
        return None
    try:
        constants = {j: graph.constant(values[j]) for j in variables}
        return graph.value(graph.substitute([k], constants)[k])
    except ValueError:
        return None


def _perspective(graph: Graph, g: int, point: dict[int, float], on: Form) -> int | None:
    off = _value(graph, g, point)
    if off is None:
        return None
    s = graph.sum(on.scaled(1 - _OFF).terms.items(), _OFF + (1 - _OFF) * on.constant)
    moved = {
        k: graph.sum([(graph.binary(Op.DIVIDE, graph.sum([(k, 1.0)], -p), s), 1.0)], p)
        for k, p in point.items()
    }
    stretched = graph.substitute([g], moved)[g]
    return graph.sum([(graph.binary(Op.TIMES, s, stretched), 1.0), (s, -off)], off)
