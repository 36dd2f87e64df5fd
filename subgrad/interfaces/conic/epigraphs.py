"""Puts formulas back in the place of the variables that a cone program has for them.

Such a variable is held up by its floors, as t is by f(x) <= t, and every other place where it
appears would rather have it low. It may therefore equal the greatest of them. Unlike presolve this
also looks inside the rows, where a logistic loss has two such variables for each sample.
"""

import dataclasses
import functools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._expr.formulas import Formulas, Row, form_range
from subgrad._expr.graph import Form
from subgrad._expr.operators import Op
from subgrad._expr.tape import Tape

#: A bound of a variable that its formula passes by no more than this share says nothing new.
_IMPLIED = 1e-12
_OBJECTIVE = -1


class Definition(NamedTuple):
    """``sign`` times the variable may equal ``form``, which makes ``rows`` hold."""

    variable: int
    sign: float
    form: Form
    rows: list[int]


class Unfolded:
    """``model`` has the variables ``kept``. With ``maxima``, those with several floors go too.

    Each row of the given model must be an equation or have only an upper side.
    """

    def __init__(self, given: Formulas, *, maxima: bool) -> None:
        self._given, self._graph, self._maxima = given, given.graph, maxima
        self._equations = [row for row in given.rows if row.lower > -math.inf]
        #: The objective, and the forms that must not be positive.
        self._forms = {
            i: Form(row.form.terms.copy(), row.form.constant - row.upper)
            for i, row in enumerate(given.rows)
            if row.lower == -math.inf
        }
        self._forms[_OBJECTIVE] = Form(given.objective.terms.copy(), given.objective.constant)
        self._rounds: list[list[Definition]] = []
        while (maxima or given.curved()) and (floors := self._accepted(self._floors())):
            self._rounds.append(floors)
            self._substitute(floors)
        gone = [~floor.variable for floors in self._rounds for floor in floors]
        self.kept = np.setdiff1d(given.columns, gone).astype(np.intp)
        self.model = self._renumbered() if gone else given

    def point(self, y: Floats) -> Floats:
        """All variables of the given model, from those that are kept."""
        given, x = self._given, np.zeros(len(self._given.columns))
        x[self.kept] = y
        for floors in reversed(self._rounds):
            own, free = [~floor.variable for floor in floors], np.full(len(floors), np.inf)
            code = given.code([floor.form.scaled(floor.sign) for floor in floors])
            x[own] = np.clip(Tape(code, -free, free).values(x), given.lower[own], given.upper[own])
        return x

    def _floors(self) -> list[Definition]:
        """For variables that can go at once, since none is in the floor of another."""
        graph, forms = self._graph, self._forms
        self._uses: dict[int, list[int]] = defaultdict(list)
        for i, form in forms.items():
            for k in form.terms:
                self._uses[k].append(i)
        squared = {k: base for k in self._uses if (base := self._squared_variable(k)) is not None}
        taken = graph.reach(k for k in self._uses if k >= 0 and k not in squared)
        taken.update(k for row in self._equations for k in row.form.terms)
        self._squares = {base: k for k, base in squared.items()}
        found: dict[int, Definition] = {}
        for k in sorted(self._uses):
            if k >= 0 or k in taken or self._given.integer[~k]:
                continue
            floor = self._floor(k, 1.0) or self._floor(k, -1.0)
            if floor and found.keys().isdisjoint(inside := graph.reach(floor.form.terms)):
                found[k] = floor
                taken |= inside
        return list(found.values())

    def _squared_variable(self, k: int) -> int | None:
        """The variable whose square a node is, if that is only a cost."""
        base = self._graph.operand(k, Op.POWER)
        if base is None or base >= 0 or self._graph.nodes[k].parameter != 2:
            return None
        is_cost = self._uses[k] == [_OBJECTIVE] and self._forms[_OBJECTIVE].terms[k] > 0
        return base if is_cost else None

    def _floor(self, k: int, sign: float) -> Definition | None:
        forms, graph = self._forms, self._graph
        rows = [i for i in self._uses[k] if sign * forms[i].terms[k] < 0]
        others = len(self._uses[k]) - len(rows) + (k in self._squares)
        if not rows or _OBJECTIVE in rows or others != 1:
            return None
        if not self._maxima and (len(rows) > 1 or forms[rows[0]].linear):
            return None
        parts = []
        for terms, constant in (forms[i] for i in rows):
            rest = Form({j: weight for j, weight in terms.items() if j != k}, constant)
            parts.append(rest.scaled(1 / abs(terms[k])))
        if len(parts) == 2 and parts[0] == parts[1].scaled(-1.0):
            parts = [graph.flatten(graph.unary(Op.ABS, graph.join(parts[0])))]
        return Definition(k, sign, self._greatest(parts), rows)

    def _greatest(self, parts: list[Form]) -> Form:
        if len(parts) == 1:
            return parts[0]
        larger = functools.partial(self._graph.binary, Op.MAXIMUM)
        return self._graph.flatten(functools.reduce(larger, map(self._graph.join, parts)))

    def _accepted(self, floors: list[Definition]) -> list[Definition]:
        """Those whose variable's bounds are implied, or can be made a part of the floor."""
        if not floors:
            return []
        given, accepted = self._given, []
        terms = Form({k: 1.0 for floor in floors for k in floor.form.terms})
        ranges = dataclasses.replace(given, objective=terms, rows=[]).ranges()
        for floor in floors:
            k, sign, form, _ = floor
            low, high = sorted((sign * given.lower[~k], sign * given.upper[~k]))
            least, most = form_range(form, ranges)
            if not most <= high + _IMPLIED * abs(high) or (k in self._squares and not least >= 0):
                continue
            if least >= low - _IMPLIED * abs(low):
                accepted.append(floor)
            elif self._maxima and low <= high:
                accepted.append(floor._replace(form=self._greatest([form, Form({}, float(low))])))
        return accepted

    def _substitute(self, floors: list[Definition]) -> None:
        forms, changed = self._forms, set()
        for k, sign, value, rows in floors:
            for i in rows:
                del forms[i]
            if k in self._squares:
                k, sign, value = self._squares[k], 1.0, self._square(value)
            [i] = set(self._uses[k]).difference(rows)
            terms, constant = forms[i]
            factor = sign * terms.pop(k)
            for j, weight in value.terms.items():
                terms[j] = terms.get(j, 0.0) + factor * weight
                if not terms[j]:
                    del terms[j]
            forms[i] = Form(terms, constant + factor * value.constant)
            changed.add(i)
        for i in changed - {_OBJECTIVE}:
            forms[i] = self._in_logarithms(forms[i])

    def _square(self, form: Form) -> Form:
        graph = self._graph
        k = graph.join(form)
        if (inner := graph.operand(k, Op.POWER)) is not None and graph.nodes[k].parameter == 0.5:
            return graph.flatten(inner)
        return graph.flatten(graph.unary(Op.POWER, k, 2.0))

    def _in_logarithms(self, form: Form) -> Form:
        """The sum of exp(a - t) <= 1, as the logarithm of the sum of exp(a) <= t."""
        graph, weights = self._graph, form.terms.values()
        powers = [graph.operand(k, Op.EXP) for k in form.terms]
        if None in powers or len(powers) < 2 or form.constant != -1 or set(weights) != {1}:
            return form
        exponents = [graph.flatten(k) for k in powers if k is not None]
        shared = {k: w for k, w in exponents[0].terms.items() if k < 0 and w == -1}
        shared = {k: w for k, w in shared.items() if all(e.terms.get(k) == w for e in exponents)}
        if not shared:
            return form
        own = [
            graph.sum((t for t in e.terms.items() if t[0] not in shared), e.constant)
            for e in exponents
        ]
        if len(own) == 2 and 0 in (values := [graph.value(k) for k in own]):
            total = graph.unary(Op.SOFTPLUS, own[1 - values.index(0)])
        else:
            total = functools.reduce(functools.partial(graph.binary, Op.LOGADDEXP), own)
        return graph.flatten(graph.sum([(total, 1.0), *shared.items()]))

    def _renumbered(self) -> Formulas:
        given, graph, kept = self._given, self._graph, self.kept
        rows = [Row(self._forms.pop(_OBJECTIVE), -math.inf, math.inf), *self._equations]
        for i, (terms, constant) in self._forms.items():
            rows.append(Row(Form(terms), -math.inf, 0.0 - constant, given.rows[i].number))
        places = {~j: ~i for i, j in enumerate(kept.tolist())}
        new = graph.substitute({k for row in rows for k in row.form.terms}, places)
        for i, row in enumerate(rows):
            moved = graph.sum(((new[k], w) for k, w in row.form.terms.items()), row.form.constant)
            rows[i] = row._replace(form=graph.flatten(moved))
        box = given.lower[kept], given.upper[kept]
        columns = np.arange(len(kept))
        return Formulas(graph, rows[0].form, "min", rows[1:], *box, given.integer[kept], columns)
