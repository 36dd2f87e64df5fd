"""Removes continuous variables that only give a name to a formula.

There are two kinds: a variable that an equality defines, and an epigraph variable, such as t in
min t subject to f(x) <= t. The formula takes its place, so the smaller model is equivalent. It is
often pure integer, and it is convex wherever the equality could be relaxed by monotonicity.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, isfinite

from subgrad._base.arena cimport Arena
from subgrad._base.support cimport doubles, flags
from subgrad._expr.nodes cimport Builder, Entries, named, terms_of
from subgrad._expr.operators cimport Op, Range

import dataclasses

import numpy as np

from subgrad._base import tolerances
from subgrad._expr.formulas import Row
from subgrad._expr.graph import Form

# The most entries that one substitution may add to the rows.
cdef Py_ssize_t FILL = 10**4
# A coefficient's loss is its rounding error over that of a stated one; cancellation raises it.
# Up to the first of these it is not noted. Above the second, the coefficient is no pivot. From the
# third on it is all error, and counts as 0.
cdef double SLIGHT = 16, DOUBTFUL = 1e6, TOTAL = 1 / tolerances.ROUNDING
# A pivot whose row goes into other rows is at least this large, beside the row's other entries.
cdef double LEAST_PIVOT = 1e-7
cdef tuple ANYTHING = (-INFINITY, INFINITY)


def eliminate(model, bint careful=True):
    """The smaller model, and the value of each variable that has gone, in those that are left.

    Checkpoints of format 1 are recognised without ``careful``, which guards against rounding.
    """
    if model.integer.all():
        return model, {}
    cdef Eliminator work = Eliminator(model, careful)
    while work.sweep():
        pass
    if not work.defined:
        return model, {}
    kept = np.ones(len(model.lower), bool)
    kept[list(work.defined)] = False
    # A row that was written anew comes after those that were not.
    rows = [work.rows[i] for i in range(work.m) if i not in work.moved] + [
        work.rows[i] for i in work.moved]
    smaller = dataclasses.replace(
        model,
        objective=work.rows[work.m].form,
        columns=model.columns[kept[model.columns]],
        rows=[row for row in rows if row is not None],
    )
    return smaller, {j: work.rows[i].form for j, i in work.defined.items()}


cdef inline object new_form(dict terms, double constant):
    return named(Form, (terms, constant))


cdef inline object new_row(form, double lower, double upper, number):
    return named(Row, (form, lower, upper, number))


cdef bint is_linear(form) except -1:
    for k in terms_of(form):
        if <int>k >= 0:
            return False
    return True


@cython.final
cdef class Eliminator:
    cdef Arena arena
    cdef object model, arrays
    cdef Builder graph
    cdef int n, m, continuous
    cdef const double* lower
    cdef const double* upper
    # The m rows, the objective, and then the definitions of the variables that have gone. A row
    # that has been dropped is None.
    cdef list rows
    cdef dict defined, moved
    cdef object ranges
    cdef unsigned char* candidate   # of each variable: continuous, and in no nonlinear term
    # For each candidate, a linked list of the rows that hold it or once did. A link is a row, with
    # the next link as its weight; links are counted from 1.
    cdef int* head
    cdef Entries links
    cdef unsigned char* linear      # of each of the m rows
    cdef unsigned char* copied      # of these and the objective: its terms are our own
    cdef bint careful
    cdef dict losses                # by row and term

    def __init__(self, model, bint careful):
        self.careful, self.losses = careful, {}
        self.arena, self.model, self.graph = Arena.__new__(Arena), model, model.graph
        self.n, self.m = len(model.lower), len(model.rows)
        candidate = ~model.integer
        self.continuous = candidate.sum()
        candidate[model.graph.variables(model.atoms())] = False
        self.arrays = candidate, *(np.array(side, float) for side in (model.lower, model.upper))
        self.candidate = flags(candidate, self.n)
        self.lower, self.upper = doubles(self.arrays[1], self.n), doubles(self.arrays[2], self.n)
        self.rows = [*model.rows, Row(model.objective, -INFINITY, INFINITY)]
        self.defined, self.moved = {}, {}
        self.head, self.links = self.arena.ints(self.n), Entries()
        self.linear = <unsigned char*>self.arena.take(self.m + 1, 1)
        self.copied = <unsigned char*>self.arena.take(self.m + 1, 1)
        cdef int i
        for i in range(self.m + 1):
            self.linear[i] = self.link_all(i)

    cdef int link(self, int k, int i) except -1:
        if k < 0 and self.candidate[~k]:
            self.links.append(i, self.head[~k])
            self.head[~k] = self.links.count
        return 0

    cdef bint link_all(self, int i) except -1:
        """Returns whether the row is linear."""
        cdef bint linear = True
        for k in self.terms(i):
            self.link(k, i)
            linear &= <int>k < 0
        return linear

    cdef inline dict terms(self, int i):
        return terms_of((<tuple>self.rows[i])[0])

    cdef list uses(self, int k):
        """The rows that hold a candidate, in order."""
        cdef set found = set()
        cdef int i, link = self.head[~k]
        key = k
        while link:
            i, link = self.links.key[link - 1], <int>self.links.weight[link - 1]
            if self.rows[i] is not None and key in self.terms(i):
                found.add(i)
        return sorted(found)

    cdef bint is_promising(self, int k) except -1:
        """A quick test, which most variables of a large model fail."""
        cdef int i, link = self.head[~k]
        cdef bint curved = False, wanted = False
        while link:
            i, link = self.links.key[link - 1], <int>self.links.weight[link - 1]
            wanted |= i == self.m
            if i < self.m and not self.linear[i] and (row := self.rows[i]) is not None:
                curved = True
                if row[1] == row[2]:
                    return True
        free = self.upper[~k] - self.lower[~k] == INFINITY
        return self.continuous == 1 or (wanted and (curved or free))

    cdef Range span(self, form) except *:
        if self.ranges is None:
            self.ranges = self.model.ranges()
        cdef Range total = Range(form[1], form[1])
        cdef double weight, least, most
        for k, weight in terms_of(form).items():
            least, most = <tuple>(<dict>self.ranges).get(k, ANYTHING)
            total.low += weight * (least if weight > 0 else most)
            total.high += weight * (most if weight > 0 else least)
        return total

    cdef bint sweep(self) except -1:
        cdef Py_ssize_t before = len(self.defined)
        cdef int j
        for j in range(self.n):
            if self.candidate[j] and self.lower[j] <= self.upper[j] and self.is_promising(~j):
                rows = [i for i in self.uses(~j) if <int>i < self.m]
                if not self.by_equality(~j, rows):
                    self.by_epigraph(~j, rows)
        return len(self.defined) > before

    cdef bint by_equality(self, int k, list rows) except -1:
        cdef double low = self.lower[~k], high = self.upper[~k], lower, upper, weight, first, second
        cdef Range span
        cdef int i
        # A linear equality is used only to define the objective or the last continuous variable.
        names_objective = len(rows) == 1 and k in self.terms(self.m)
        linear_too = self.continuous == 1 or (names_objective and high - low == INFINITY)
        for i in rows:
            form, lower, upper, number = self.rows[i]
            if lower != upper or self.fills(form, rows) or (not linear_too and is_linear(form)):
                continue
            if not self.is_pivot(k, i, len(rows) > 1):
                continue
            weight, value = terms_of(form)[k], self.solved(k, i, upper)
            span = self.span(value)
            low = -INFINITY if span.low >= low else low
            high = INFINITY if span.high <= high else high
            self.rows[i] = None
            # The variable's bounds become sides of the row. The row is also kept if the formula
            # appears nowhere else, because its domain still restricts the other variables.
            if isfinite(low) or isfinite(high) or not self.uses(k):
                rest = new_form({j: w for j, w in terms_of(form).items() if j != k}, form[1])
                first, second = sorted([upper - weight * low, upper - weight * high])
                self.put(i, new_row(rest, first, second, number))
            self.substitute(k, value, i)
            return True
        return False

    cdef int by_epigraph(self, int k, list rows) except -1:
        cdef double pull = self.terms(self.m).get(k, 0.0), lower, upper, side
        cdef int i
        if pull == 0 or self.loss(self.m, k) > DOUBTFUL:
            return 0
        # The objective minimises sign * variable, which so equals its greatest lower limit (floor).
        cdef double sign = copysign(1.0, pull if self.model.sense == "min" else -pull)
        cdef double low = self.lower[~k] if sign > 0 else -self.upper[~k]
        cdef double high = self.upper[~k] if sign > 0 else -self.lower[~k]
        cdef list floors = [], forms = []
        cdef bint curved = False, above = False
        for i in rows:
            form, lower, upper, _ = self.rows[i]
            if isfinite(upper - lower) or self.loss(i, k) > DOUBTFUL:
                return 0
            side = lower if sign * <double>terms_of(form)[k] > 0 else upper
            if isfinite(side):
                floors.append((i, side))
                curved = curved or not is_linear(form)
        if not curved or (len(floors) > 1 and self.continuous > 1):
            return 0
        for i, side in floors:
            if not self.is_pivot(k, i, len(rows) > len(floors)):
                return 0
            forms.append(floor := self.solved(k, i, side).scaled(sign))
            above = above or not self.span(floor).low < low
        if not above:
            forms.append(new_form({}, low))
        if len(forms) > 1:
            # A maximum has kinks, so it is used only if that makes the model pure integer.
            if self.continuous > 1:
                return 0
            largest = self.graph.join(forms[0])
            for other in forms[1:]:
                largest = self.graph.binary(Op.MAXIMUM, largest, self.graph.join(other))
            floor = new_form({largest: 1.0}, 0.0)
        if self.fills(floor, rows):
            return 0
        first = floors[0][0]
        number = self.rows[first][3]
        for i, _ in floors:
            self.rows[i] = None
        if self.span(floor).high > high:
            self.put(first, new_row(floor, -INFINITY, high, number))
        return self.substitute(k, floor.scaled(sign), first)

    cdef inline double loss(self, int i, k) except -1:
        return self.losses.get((i, k), 1.0) if self.losses else 1

    cdef bint is_pivot(self, int k, int i, bint spreads) except -1:
        cdef dict terms = self.terms(i)
        cdef double most = fabs(terms[k]) / LEAST_PIVOT
        if self.careful and spreads:
            for w in terms.values():
                if fabs(w) > most:
                    return False
        return self.loss(i, k) <= DOUBTFUL

    cdef inline bint fills(self, form, list rows) except -1:
        return len(terms_of(form)) * (len(rows) - 1) > FILL

    cdef object solved(self, int k, int i, double side):
        """The variable's value where row i is at ``side``."""
        cdef dict terms = self.terms(i)
        cdef double own = terms[k], constant = self.rows[i][0][1]
        if own == 0:
            raise ZeroDivisionError("a form holds a weight of zero")
        return new_form({j: -<double>w / own for j, w in terms.items() if <int>j != k},
                        (side - constant) / own)

    cdef int put(self, int i, row) except -1:
        self.rows[i], self.copied[i] = row, True
        self.moved.pop(i, None)
        self.moved[i] = None
        self.linear[i] = self.link_all(i)
        return 0

    cdef int substitute(self, int k, value, int source) except -1:
        """``value`` was solved from the row ``source``."""
        cdef dict terms, others = terms_of(value)
        cdef double weight, total, old, added, loss, common
        cdef bint linear = is_linear(value)
        cdef int i
        uses = self.uses(k)
        self.candidate[~k] = False
        self.continuous -= 1
        for i in uses:
            form, lower, upper, number = self.rows[i]
            terms = terms_of(form)
            if i <= self.m:
                # A row is copied at its first change only, so that a long one is not copied again
                # for each of its variables.
                terms = terms if self.copied[i] else terms.copy()
                self.copied[i], self.linear[i] = True, self.linear[i] and linear
            weight, common = terms.pop(k), max(self.loss(i, k), self.loss(source, k))
            self.graph.spend(len(others))
            for j, w in others.items():
                if (before := terms.get(j)) is None:
                    self.link(j, i)
                old, added = 0.0 if before is None else before, weight * <double>w
                total = old + added
                if self.careful and total != 0:
                    loss = fabs(added / total) * max(common, self.loss(source, j))
                    loss += fabs(old / total) * self.loss(i, j)
                    if loss >= TOTAL:
                        total = 0
                    elif loss > SLIGHT:
                        self.losses[i, j] = loss
                    elif self.losses:
                        self.losses.pop((i, j), None)
                if total != 0:
                    terms[j] = total
                else:
                    terms.pop(j, None)
            total = <double>form[1] + weight * <double>value[1]
            self.rows[i] = named(Row, (new_form(terms, total), lower, upper, number))
        self.defined[~k] = i = len(self.rows)
        self.rows.append(new_row(new_form(others.copy(), value[1]), -INFINITY, INFINITY, -1))
        self.link_all(i)
        return 0
