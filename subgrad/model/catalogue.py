"""The argument ``values``: variables that take their values from lists."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subgrad._base import arrays, tolerances
from subgrad._base.arrays import Floats

#: For each variable its values, sorted and distinct, or None.
Lists = list[Floats | None]


def parse_values(values: Any) -> tuple[Lists, bool]:
    """The lists as given, and whether there is an entry for each variable."""
    try:
        if isinstance(values, str | bytes | dict):
            raise TypeError
        entries = list(values)
    except TypeError:
        raise TypeError(f"values must be a list, or a list of lists, but is {values!r}") from None
    if not any(entry is None or np.iterable(entry) for entry in entries):
        return [_sorted(entries, "values")], False
    return [e if e is None else _sorted(e, f"values[{j}]") for j, e in enumerate(entries)], True


def _sorted(entry: Any, name: str) -> Floats:
    if not np.iterable(entry) or isinstance(entry, str | bytes):
        raise TypeError(f"{name} must be a list of numbers or None, but is {entry!r}")
    found: Floats = np.unique(arrays.vector(list(entry), name)) + 0.0
    if not len(found):
        raise ValueError(f"{name} must not be empty")
    return found


def within(lists: Lists, lower: Floats, upper: Floats) -> Lists:
    """The values that the bounds allow."""
    kept = [
        v if v is None or (low <= v[0] and v[-1] <= high) else v[(low <= v) & (v <= high)]
        for v, low, high in zip(lists, lower.tolist(), upper.tolist(), strict=True)
    ]
    for j, values in enumerate(kept):
        if values is not None and not len(values):
            raise ValueError(f"values: none of those of variable {j} lies within its bounds")
    return kept


def nearest(lists: Lists, x: Floats) -> Floats:
    """x with each variable at the nearest of its values."""
    return np.array(
        [a if v is None else v[np.abs(v - a).argmin()] for a, v in zip(x, lists, strict=True)]
    )


@dataclass
class Lookup:
    """Variables that share a list, which is looked up by an index from ``first`` on."""

    columns: np.ndarray
    first: int
    values: Floats
    #: Whether the values are evenly spaced but for rounding, so that the affine map serves too.
    even: bool

    @property
    def knots(self) -> Floats:
        return self.first + np.arange(len(self.values), dtype=float)


@dataclass
class Coding:
    """The user's variables as a function of the solver's: ``offset + scale * z``, or a table."""

    offset: Floats
    scale: Floats
    tables: list[Lookup]

    @property
    def affine(self) -> bool:
        return all(table.even for table in self.tables)

    def __call__(self, z: Floats) -> Floats:
        x: Floats = self.offset + self.scale * z
        for table in self.tables:
            index = z[table.columns]
            x[table.columns] = np.interp(
                index if table.even else np.rint(index), table.knots, table.values
            )
        return x


class Catalogue:
    """Stands an index for each variable with a list. The value nearest to 0 has the index 0."""

    def __init__(self, lists: Lists) -> None:
        n = len(lists)
        self.lists, self.first = lists, np.zeros(n, int)
        offset, scale = np.zeros(n), np.ones(n)
        shared: dict[bytes, list[int]] = {}
        for j, values in enumerate(lists):
            if values is not None:
                shared.setdefault(values.tobytes(), []).append(j)
        tables = []
        self._shared: list[Lookup] = []
        self.whole = True
        for key, columns in shared.items():
            values = np.frombuffer(key)
            zero, index = int(np.abs(values).argmin()), np.arange(len(values))
            step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else 1.0
            error = np.abs(values[zero] + step * (index - zero) - values).max()
            even = bool(error <= 2 * tolerances.EPS * np.abs(values).max() < 1e-6 * step)
            self.first[columns], offset[columns], scale[columns] = -zero, values[zero], step
            self.whole &= bool((values % 1 == 0).all() and np.abs(values).max() < 2**53)
            self._shared.append(Lookup(np.array(columns), -zero, values, even))
            if error:
                tables.append(self._shared[-1])
        self.coding = Coding(offset, scale, tables)

    def index(self, x: Floats) -> Floats:
        """The inverse of the coding. Between two values it is fractional."""
        z = np.array(x, dtype=float)
        for table in self._shared:
            z[table.columns] = np.interp(x[table.columns], table.values, table.knots)
        return z
