"""A problem as a linear objective over linear rows and simple nonlinear terms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subgrad._base.arrays import Flags, Floats
from subgrad._lp.rows import Indices, Rows, power_of_two
from subgrad._solvers.branch_cut.forms.reduce import substituted
from subgrad._solvers.branch_cut.terms import Role
from subgrad.model.constraints import LinearRows

#: The fields of a row of ``terms``, and of ``slots``; terms.pxd explains them.
KIND, OP, SENSE, CONVEX, FIRST, COUNT = range(6)
COLUMN, SCALE, SHIFT, ERROR, ANCHOR = range(5)
#: Sizes from 1 up to this are left as they are; others are scaled to the nearer end.
BAND = 2.0**13


@dataclass(frozen=True)
class ExtendedForm:
    """The run's value of a point z is ``constant + worth * cost @ z``.

    The first form of a problem has the problem's variables as its first columns. Each later one
    keeps a slot for each of the first form's ``width`` columns, ahead of the slots of its terms.
    """

    cost: Floats
    constant: float
    lower: Floats
    upper: Floats
    role: NDArray[np.uint8]
    rows: Rows
    #: Valid rows that enter the relaxation only where they are violated.
    cuts: Rows
    terms: Indices
    parameters: Floats
    #: For each term a table, the code of a tape, or the name of one of the model's oracles.
    data: list[Any]
    slots: Floats
    width: int
    #: The first form's columns that are the coordinates of a node, and how many are integers.
    coordinates: Indices
    whole: int
    worth: float = 1.0
    #: So many of the last rows are cuts that the root has found.
    active_cuts: int = 0
    switches: tuple[Floats, Floats] | None = None

    @property
    def convex(self) -> bool:
        return bool(self.terms[:, CONVEX].all())

    def has_role(self, role: int) -> Flags:
        return self.role & role != 0

    def in_terms(self) -> Flags:
        """The columns that are the result or an argument of a term."""
        columns = self.slots[self.width :, COLUMN].astype(np.intp)
        return np.bincount(columns + 1, minlength=len(self.cost) + 1)[1:] > 0

    def point(self, first: Floats) -> Floats:
        """A point of the first form in this one's columns."""
        column, scale, shift = self.slots[: self.width, :ERROR].T
        z, kept = np.zeros(len(self.cost)), column >= 0
        z[column[kept].astype(np.intp)] = (first - shift)[kept] / scale[kept]
        return z

    def carried(self, rows: LinearRows) -> Rows:
        """Rows of the problem's variables in this form's columns."""
        table = np.ascontiguousarray(self.slots[: self.width, :ANCHOR])
        own = Rows.of(rows.A, rows.lower, rows.upper)
        return self._balanced(substituted(own, table, self.lower, self.upper, self.role, False))

    def substituted(self, table: Floats) -> "ExtendedForm":
        """The form with row j of ``table``, a slot without its anchor, in the place of column j.

        The columns that the table names stay, in new units if they stand for themselves.
        """
        kept = table[:, COLUMN] == np.arange(len(table))
        table = table.copy()
        table[:, COLUMN] = np.append(kept.cumsum() - 1, -1)[table[:, COLUMN].astype(np.intp)]
        unit, role = table[kept, SCALE], self.role[kept]
        box = self.lower[kept] / unit, self.upper[kept] / unit
        used = np.flatnonzero(self.cost).astype(np.int32)
        zero = np.zeros(1)
        objective = Rows(np.array([0, len(used)], np.int32), used, self.cost[used], zero, zero)
        objective = substituted(objective, table, *box, role, False)
        cost = np.zeros(len(role))
        cost[objective.column] = objective.entry
        constant = self.constant - self.worth * float(objective.upper[0])
        worth = float(into_band(np.abs(cost).max(initial=0, keepdims=True))[0])
        new = replace(
            self,
            cost=cost / worth,
            constant=constant
            if constant == self.constant
            else float(np.nextafter(constant, -np.inf)),
            worth=self.worth * worth,
            lower=box[0],
            upper=box[1],
            role=role,
            slots=_composed(self.slots, table),
            switches=None,
        )
        rows, cuts = (substituted(own, table, *box, role, True) for own in (self.rows, self.cuts))
        return replace(new, rows=new._balanced(rows), cuts=new._balanced(cuts))

    def without_terms(self, gone: Flags) -> "ExtendedForm":
        if not gone.any():
            return self
        terms, slots = self.terms[~gone], np.ones(len(self.slots), bool)
        slots[self.width :] = ~gone.repeat(self.terms[:, COUNT] + 1)
        terms[:, FIRST] = (slots.cumsum() - 1)[terms[:, FIRST]]
        data = [own for own, drop in zip(self.data, gone.tolist(), strict=True) if not drop]
        parameters = self.parameters[~gone]
        return replace(self, terms=terms, parameters=parameters, data=data, slots=self.slots[slots])

    def _balanced(self, rows: Rows) -> Rows:
        """Scales each row to entries near 1, but leaves one of small whole numbers whole."""
        if not len(rows.lower):
            return rows
        least, most = rows.extremes()
        broken = (rows.entry % 1 != 0) | ~self.has_role(Role.WHOLE)[rows.column]
        whole = np.diff(np.append(0, broken.cumsum())[rows.start]) == 0
        size = np.maximum(np.sqrt(least) * np.sqrt(most), most / 1e6)
        return rows.scaled(1 / np.where(whole & (most <= BAND), 1.0, power_of_two(size)))


def _composed(slots: Floats, table: Floats) -> Floats:
    inner = np.vstack([table, [-1, 0, 0, 0]])[slots[:, COLUMN].astype(np.intp)]
    new, moved = slots.copy(), slots[:, SCALE] * inner[:, SHIFT]
    new[:, COLUMN], new[:, SCALE] = inner[:, COLUMN], slots[:, SCALE] * inner[:, SCALE]
    new[:, SHIFT] += moved
    parts = np.array([slots[:, SCALE], slots[:, SHIFT], inner[:, SHIFT]])
    exact = (moved == 0) | ((64 * parts % 1 == 0) & (np.abs(parts) < 1e6)).all(axis=0)
    exact |= (slots[:, SHIFT] == 0) & (np.frexp(slots[:, SCALE])[0] == 0.5)
    new[:, ERROR] += np.abs(slots[:, SCALE]) * inner[:, ERROR]
    new[:, ERROR] += np.where(exact, 0.0, 4e-16 * (np.abs(moved) + np.abs(slots[:, SHIFT])))
    return new


def into_band(size: Floats) -> Floats:
    """Powers of two, by which to divide."""
    size = np.where((size > 0) & (size < np.inf), size, 1.0)
    return power_of_two(size / np.clip(size, 1.0, BAND))
