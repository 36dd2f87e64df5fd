"""Builds the first extended form of a problem, and chooses the units of its columns."""

import math
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from subgrad._base.arrays import Floats
from subgrad._expr.graph import Form
from subgrad._expr.operators import Op
from subgrad._lp.rows import Rows
from subgrad._solvers.branch_cut.forms.form import (
    ANCHOR,
    COLUMN,
    CONVEX,
    FIRST,
    SCALE,
    SENSE,
    SHIFT,
    ExtendedForm,
    into_band,
)
from subgrad._solvers.branch_cut.terms import Kind, Role, TermTable
from subgrad.model.compiled import Model
from subgrad.model.problem import Problem

#: A column, its scale and its shift.
Slot = tuple[int, float, float]
#: A scale that is this many times too large for the incumbent hides its digits from a simplex.
STALE = 2.0**10


class Extension:
    """Each new column stands for a function of earlier ones, so a point of the problem extends to
    one of the form with the same value. A `Form` here is linear, and its keys are columns.
    """

    form: ExtendedForm

    def __init__(self, problem: Problem) -> None:
        self.n = problem.n
        self.lower, self.upper = problem.lower.tolist(), problem.upper.tolist()
        self.role: list[int] = ((Role.WHOLE | Role.INTEGER) * problem.integer).tolist()
        #: The column of the product of two columns.
        self.products: dict[tuple[int, int], int] = {}
        #: The problem's variables that nonconvex terms depend on.
        self.bent: list[int] = []
        self._stated = problem.rows
        self._rows: list[tuple[Form, float, float]] = []
        self._definitions: list[Rows] = []
        self._pending: list[tuple[Form, float, float]] = []
        self._defined: list[int] = []
        self._named: dict[Any, int] = {}
        self._terms: list[list[int]] = []
        self._parameters: list[float] = []
        self._data: list[Any] = []
        self._slots: list[Slot] = []
        self._reach: dict[int, float] = {}

    def column(self, lower: float = -math.inf, upper: float = math.inf, role: int = 0) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.role.append(role)
        return len(self.role) - 1

    def is_whole(self, slot: Slot) -> bool:
        column, scale, shift = slot
        return (column < 0 or bool(self.role[column] & Role.WHOLE)) and scale % 1 == shift % 1 == 0

    def require(self, form: Form, low: float = -math.inf, high: float = math.inf) -> None:
        self._rows.append((form, low, high))

    def largest(self, forms: list[Form]) -> int:
        """A column that is at least each form."""
        column = self.column()
        for terms, constant in forms:
            self._pending.append((Form({**terms, column: -1.0}, constant), -math.inf, 0.0))
            self._defined.append(column)
        return column

    def define(self, A: Any, b: Floats, columns: np.ndarray, *, equal: bool) -> None:
        """As `largest` or `slot`, for the rows of A z + b and new columns in rising order."""
        A = sparse.coo_array(A)
        at = np.append(A.row, np.arange(len(b))), np.append(A.col, columns)
        entries = np.append(A.data, -np.ones(len(b)))
        matrix = sparse.csr_array((entries, at), (len(b), len(self.role)))
        self._flush()
        self._definitions.append(Rows.of(matrix, -b if equal else np.full(len(b), -np.inf), -b))
        self._defined += columns.tolist()

    def slot(self, form: Form) -> Slot:
        """A sum of several columns gets a column of its own."""
        terms, constant = form
        if len(terms) < 2:
            return *next(iter(terms.items()), (-1, 0.0)), constant
        items = sorted(terms.items())
        sign = math.copysign(1.0, items[0][1])
        key = tuple((j, sign * weight) for j, weight in items)
        if key not in self._named:
            whole = all(self.is_whole((j, weight, 0.0)) for j, weight in key)
            self._named[key] = column = self.column(role=Role.WHOLE * whole)
            self._pending.append((Form({**dict(key), column: -1.0}), 0.0, 0.0))
            self._defined.append(column)
        return self._named[key], sign, constant

    def term(
        self,
        kind: Kind,
        op: Op,
        arguments: list[Slot],
        sense: int,
        convex: int,
        *,
        parameter: float = 0.0,
        data: Any = (),
        key: Any = None,
        role: int = 0,
        reach: float = 0.0,
    ) -> int:
        """The column of a term, which is shared with any equal one.

        ``convex`` has the senses that planes alone enforce. ``key`` tells the ``data`` apart, and
        ``reach`` is about the largest value, if that is known.
        """
        key = kind, op, parameter, key, *arguments
        if (t := self._named.setdefault(key, len(self._terms))) == len(self._terms):
            self._terms.append([kind, op, 0, 1, len(self._slots), len(arguments)])
            self._slots += [(self.column(role=role), 1.0, 0.0), *arguments]
            self._parameters.append(parameter)
            self._data.append(data)
        fields = self._terms[t]
        slots = self._slots[fields[FIRST] : fields[FIRST] + 1 + len(arguments)]
        fields[SENSE] |= sense
        if sense & ~convex:
            fields[CONVEX], self._reach[slots[0][0]] = 0, reach
            quotient = kind == Kind.BINARY and op == Op.DIVIDE
            for column, _, _ in slots[::2] if quotient else slots[1:]:
                if column >= 0:
                    self.role[column] |= Role.SPATIAL
        return slots[0][0]

    def finish(self, objective: Form) -> None:
        self._flush()
        width, role = len(self.role), np.array(self.role, np.uint8)
        self._defining = _joined(self._definitions)
        blocks = [packed(self._rows), self._defining]
        if (stated := self._stated) is not None:
            blocks.insert(0, Rows.of(stated.A, stated.lower, stated.upper))
        cost, slots = np.zeros(width), np.zeros((width + len(self._slots), 5))
        cost[list(objective.terms)] = list(objective.terms.values())
        slots[:width, COLUMN], slots[:width, SCALE] = np.arange(width), 1
        slots[width:, : SHIFT + 1] = np.reshape(self._slots, (-1, 3))
        terms = np.array(self._terms, np.int32).reshape(-1, 6)
        terms[:, FIRST] += width
        integer = role & Role.INTEGER != 0
        others = np.flatnonzero((role & Role.SPATIAL != 0) & ~integer)
        self.form = ExtendedForm(
            cost,
            objective.constant,
            np.array(self.lower),
            np.array(self.upper),
            role,
            _joined(blocks),
            packed([]),
            terms,
            np.array(self._parameters, float),
            self._data,
            slots,
            width,
            np.append(np.flatnonzero(integer), others).astype(np.int32),
            int(integer.sum()),
        )
        for name in ("_rows", "_named", "_slots", "_terms", "_definitions", "_stated"):
            delattr(self, name)

    def completed(self, model: Model, x: Floats) -> Floats:
        """The first form's point for one of the problem."""
        return self._completed(TermTable(self.form, model), x)

    def is_defined(self, model: Model, x: Floats) -> bool:
        """Whether a double holds the value of each column at a point of the problem."""
        z, defined = np.pad(x, (0, self.form.width - self.n)), np.array(self._defined, np.int32)
        return TermTable(self.form, model).complete(z, self.n, self._defining, defined)

    def units(self, model: Model, x: Floats) -> Floats:
        """Powers of two near how far each column moves around a point of the problem."""
        terms = TermTable(self.form, model)
        return self._units(terms, self._completed(terms, self._inside(x)))

    def scaled(self, model: Model, x: Floats) -> tuple[ExtendedForm, Floats]:
        """The form in the `units` of a point, at which its terms are anchored; and those units."""
        terms, slots = TermTable(self.form, model), self.form.slots.copy()
        unit = self._units(terms, z := self._completed(terms, self._inside(x)))
        slots[:, ANCHOR] = slots[:, SCALE] * z[slots[:, COLUMN].astype(np.intp)] + slots[:, SHIFT]
        table = np.column_stack([np.arange(len(z)), unit, np.zeros((len(z), 2))])
        return replace(self.form, slots=slots).substituted(table), unit

    def _flush(self) -> None:
        if self._pending:
            self._definitions.append(packed(self._pending))
            self._pending = []

    def _inside(self, x: Floats) -> Floats:
        """The point moved off the bounds, where many functions have no slope."""
        lower, upper = self.form.lower[: self.n], self.form.upper[: self.n]
        margin = np.minimum((upper - lower) / 2, 1.0)
        return np.clip(x, lower + margin, np.maximum(upper - margin, lower + margin))

    def _completed(self, terms: TermTable, x: Floats) -> Floats:
        z = np.append(x, np.zeros(self.form.width - self.n))
        terms.complete(z, self.n, self._defining, np.array(self._defined, np.int32))
        return z

    def _units(self, terms: TermTable, z: Floats) -> Floats:
        form, rows = self.form, self._defining
        width, whole = form.upper - form.lower, form.has_role(Role.WHOLE)
        size = np.where((width > 0) & (width < 1), width, 1.0)
        results = form.slots[form.terms[:, FIRST], COLUMN].astype(np.intp)
        defined = np.array(self._defined, np.intp).repeat(rows.lengths)
        others, reach = rows.column != defined, np.zeros(len(z))
        reach[list(self._reach)] = list(self._reach.values())
        for _ in range(3 if len(z) > self.n else 0):
            moves = np.abs(rows.entry) * size[rows.column] * others
            size[defined] = 0
            np.maximum.at(size, defined, moves)
            size[results] = change = terms.changes(z, np.where(size > 0, size, 1.0))
            # A nonconvex term is met anywhere in its range, and not only near the point.
            size[results] = np.maximum(change, np.minimum(reach[results], 1e6 * (1 + change)))
            size = np.where(size > 0, size, 1.0)
        # A term that is negligible at the point may matter a few steps away.
        cost = np.abs(form.cost[results])
        largest = (np.abs(form.cost) * size).max(initial=0)
        least = np.where(cost > 0, largest / np.where(cost > 0, cost, 1), 1.0) / STALE**2
        size[results] = np.maximum(size[results], np.minimum(least, 1.0))
        return np.where(whole, 1.0, into_band(size.clip(1e-100, 1e100)))


def packed(rows: list[tuple[Form, float, float]]) -> Rows:
    start = np.cumsum([0, *(len(row[0].terms) for row in rows)], dtype=np.int32)
    column = np.fromiter(chain.from_iterable(row[0].terms for row in rows), np.int32)
    entry = np.fromiter(chain.from_iterable(row[0].terms.values() for row in rows), float)
    sides = np.reshape([(low, high, form.constant) for form, low, high in rows], (-1, 3)).T
    return Rows(start, column, entry, sides[0] - sides[2], sides[1] - sides[2])


def _joined(blocks: list[Rows]) -> Rows:
    rows = blocks[0] if blocks else packed([])
    for block in blocks[1:]:
        rows = rows.joined(block)
    return rows
