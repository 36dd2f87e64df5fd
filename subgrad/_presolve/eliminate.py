"""Removes continuous variables that only give a name to a formula.

There are two kinds: a variable that an equality defines, and an epigraph variable, such as t in
min t subject to f(x) <= t. The formula takes its place, so the smaller model is equivalent. It is
often pure integer, and it is convex wherever the equality could be relaxed by monotonicity.
"""

import dataclasses
import functools
import math
from collections import defaultdict

import numpy as np

from subgrad._expr.formulas import Formulas, Row, form_range
from subgrad._expr.graph import Form
from subgrad._expr.operators import Op

#: The most entries that one substitution may add to the rows.
_FILL = 10**4
_OBJECTIVE = -1


def eliminate(model: Formulas) -> tuple[Formulas, dict[int, Form]]:
    """The smaller model, and the value of each variable that has gone, in those that are left."""
    if model.integer.all():
        return model, {}
    work = _Elimination(model)
    while work.sweep():
        pass
    if not work.defined:
        return model, {}
    gone = np.array(list(work.defined))
    smaller = dataclasses.replace(
        model,
        objective=work.rows.pop(_OBJECTIVE).form,
        columns=np.setdiff1d(model.columns, gone),
        rows=[row for i, row in work.rows.items() if i < len(model.rows)],
    )
    return smaller, {j: work.rows[i].form for j, i in work.defined.items()}


class _Elimination:
    def __init__(self, model: Formulas) -> None:
        self.model, self.graph = model, model.graph
        #: The rows, the objective, and then the definitions of the variables that have gone.
        self.rows = dict(enumerate(model.rows))
        self.rows[_OBJECTIVE] = Row(model.objective, -math.inf, math.inf)
        self.defined: dict[int, int] = {}
        self.continuous = int((~model.integer).sum())
        inside = self.graph.reach(model.atoms())
        #: For each continuous variable that is in no nonlinear term, the rows that hold it.
        self.uses: dict[int, set[int]] = defaultdict(set)
        self.candidates = {~int(j) for j in np.flatnonzero(~model.integer)} - inside
        for i, row in self.rows.items():
            for k in self.candidates.intersection(row.form.terms):
                self.uses[k].add(i)

    @functools.cached_property
    def ranges(self) -> dict[int, tuple[float, float]]:
        return self.model.ranges()

    def sweep(self) -> bool:
        before = len(self.defined)
        for k in sorted(self.candidates, reverse=True):
            rows = sorted(i for i in self.uses[k] if 0 <= i < len(self.model.rows))
            if self.model.lower[~k] <= self.model.upper[~k] and not self._by_equality(k, rows):
                self._by_epigraph(k, rows)
        return len(self.defined) > before

    def _by_equality(self, k: int, rows: list[int]) -> bool:
        low, high = self.model.lower[~k], self.model.upper[~k]
        # A linear equality is used only to define the objective or the last continuous variable.
        names_objective = len(rows) == 1 and _OBJECTIVE in self.uses[k]
        linear_too = self.continuous == 1 or (names_objective and high - low == math.inf)
        for i in rows:
            form, lower, upper, number = self.rows[i]
            if lower != upper or (form.linear and not linear_too) or self._fills(form, rows):
                continue
            weight, value = form.terms[k], self._solved(k, i, upper)
            least, most = form_range(value, self.ranges)
            ends = (-math.inf if least >= low else low, math.inf if most <= high else high)
            self._drop(i)
            # The variable's bounds become sides of the row. The row is also kept if the formula
            # appears nowhere else, because its domain still restricts the other variables.
            if math.isfinite(ends[0]) or math.isfinite(ends[1]) or not self.uses[k]:
                rest = Form({j: w for j, w in form.terms.items() if j != k}, form.constant)
                first, second = sorted(upper - weight * float(end) for end in ends)
                self._put(i, Row(rest, first, second, number))
            self._substitute(k, value)
            return True
        return False

    def _by_epigraph(self, k: int, rows: list[int]) -> None:
        pull = self.model.sign * self.rows[_OBJECTIVE].form.terms.get(k, 0.0)
        if pull == 0 or any(math.isfinite(self.rows[i].upper - self.rows[i].lower) for i in rows):
            return
        # The objective minimises sign * variable, which so equals its greatest lower limit (floor).
        sign = math.copysign(1.0, pull)
        bounds = sign * self.model.lower[~k], sign * self.model.upper[~k]
        low, high = sorted(map(float, bounds))
        floors = {}
        for i in rows:
            form, lower, upper, _ = self.rows[i]
            side = lower if sign * form.terms[k] > 0 else upper
            if math.isfinite(side):
                floors[i] = self._solved(k, i, side).scaled(sign)
        if all(form.linear for form in floors.values()):
            return
        forms = list(floors.values())
        if all(form_range(form, self.ranges)[0] < low for form in forms):
            forms.append(Form({}, low))
        if len(forms) > 1:
            # A maximum has kinks, so it is used only if that makes the model pure integer.
            if self.continuous > 1:
                return
            largest = functools.partial(self.graph.binary, Op.MAXIMUM)
            forms = [Form({functools.reduce(largest, map(self.graph.join, forms)): 1.0})]
        if self._fills(forms[0], rows):
            return
        first, *others = floors
        number = self.rows[first].number
        for i in (first, *others):
            self._drop(i)
        if form_range(forms[0], self.ranges)[1] > high:
            self._put(first, Row(forms[0], -math.inf, high, number))
        self._substitute(k, forms[0].scaled(sign))

    def _fills(self, form: Form, rows: list[int]) -> bool:
        return len(form.terms) * (len(rows) - 1) > _FILL

    def _solved(self, k: int, i: int, side: float) -> Form:
        """The variable's value where row i is at ``side``."""
        terms, constant = self.rows[i].form
        rest = {j: -w / terms[k] for j, w in terms.items() if j != k}
        return Form(rest, (side - constant) / terms[k])

    def _drop(self, i: int) -> None:
        for k in self.candidates.intersection(self.rows.pop(i).form.terms):
            self.uses[k].discard(i)

    def _put(self, i: int, row: Row) -> None:
        self.rows[i] = row
        for k in self.candidates.intersection(row.form.terms):
            self.uses[k].add(i)

    def _substitute(self, k: int, value: Form) -> None:
        self.candidates.remove(k)
        self.continuous -= 1
        for i in self.uses.pop(k):
            row = self.rows[i]
            # A row is copied at its first change only, so that a long one is not copied again
            # for each of its variables.
            shared = self.model.objective if i == _OBJECTIVE else None
            if 0 <= i < len(self.model.rows):
                shared = self.model.rows[i].form
            terms = row.form.terms
            if shared is not None and terms is shared.terms:
                terms = terms.copy()
            weight = terms.pop(k)
            self.graph.spend(len(value.terms))
            for j, w in value.terms.items():
                terms[j] = terms.get(j, 0.0) + weight * w
                if j in self.candidates:
                    (self.uses[j].add if terms[j] else self.uses[j].discard)(i)
                if not terms[j]:
                    del terms[j]
            constant = row.form.constant + weight * value.constant
            self.rows[i] = row._replace(form=Form(terms, constant))
        self.defined[~k] = len(self.model.rows) + len(self.defined)
        own = Form(value.terms.copy(), value.constant)
        self._put(self.defined[~k], Row(own, -math.inf, math.inf))
