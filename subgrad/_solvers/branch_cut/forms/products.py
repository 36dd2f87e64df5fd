"""Rows times bounds, written in the products that a form has (RLT)."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from subgrad._base import tolerances
from subgrad._expr.graph import Form
from subgrad._lp.rows import Rows
from subgrad._solvers.branch_cut.forms.extension import Extension, packed
from subgrad._solvers.branch_cut.terms import Role

#: The most pairs of a row's column and a factor that are looked at, and the most new entries.
_PAIRS, _ENTRIES = 3 * 10**5, 10**5


def add_row_products(extension: Extension) -> None:
    """A row's slack and a column's distance from a bound are nonnegative, and so is their product.

    An equation times a column is an equation; it is a row if the form has all its products. The
    others are cuts, in which a column without a product is moved to the side at its bound.
    """
    form = extension.form
    partners: dict[int, dict[int, int]] = defaultdict(dict)
    for (i, j), column in extension.products.items():
        partners[i][j] = partners[j][i] = column
    if not any(len(own) > 1 for own in partners.values()):
        return
    lower, upper, rows = form.lower.tolist(), form.upper.tolist(), form.rows
    for j in list(partners):
        if extension.role[j] & Role.WHOLE and (lower[j], upper[j]) == (0, 1):
            partners[j][j] = j
    equations, cuts, pairs, entries = [], [], 0, 0
    for i in _touching(rows, np.isin(np.arange(len(lower)), list(partners))):
        span = slice(*rows.start[i : i + 2])
        terms = dict(zip(rows.column[span].tolist(), rows.entry[span].tolist(), strict=True))
        shared = Counter(j for k in terms if k in partners for j in partners[k])
        pairs += shared.total()
        if pairs > _PAIRS or entries > _ENTRIES:
            break
        low, high = float(rows.lower[i]), float(rows.upper[i])
        for j, count in shared.items():
            if count < 2 or 2 * count < len(terms) - 2:
                continue
            entries += 4 * len(terms)
            known = {k: a for k, a in terms.items() if k in partners[j]}
            if low == high and count == len(terms):
                equations.append((_times(known, high, j, 0.0, partners[j]), 0.0, 0.0))
                continue
            for sign, side in ((1.0, high), (-1.0, -low)):
                rest = [
                    sign * a * (lower[k] if sign * a > 0 else upper[k])
                    for k, a in terms.items()
                    if k not in known
                ]
                side += tolerances.ROUNDING * sum(map(abs, rest)) - sum(rest)
                for way, end in ((1.0, lower[j]), (-1.0, upper[j])):
                    if abs(side) + abs(end) < 1e8:
                        own = {k: sign * a for k, a in known.items()}
                        size = sum(
                            abs(a) * min(max(-lower[k], upper[k]), 1e8) for k, a in own.items()
                        )
                        room = tolerances.ROUNDING * abs(end) * (size + abs(side))
                        cuts.append(
                            (_times(own, side, j, end, partners[j]).scaled(way), -np.inf, room)
                        )
    extension.form = replace(form, rows=rows.joined(packed(equations)), cuts=packed(cuts))


def _touching(rows: Rows, factors: np.ndarray) -> list[int]:
    """The rows with two or more factors, the equations first."""
    counts = np.diff(np.append(0, factors[rows.column].cumsum())[rows.start])
    found = np.flatnonzero(counts > 1)
    return found[np.argsort(rows.lower[found] != rows.upper[found], kind="stable")].tolist()


def _times(row: dict[int, float], side: float, j: int, end: float, product: dict[int, int]) -> Form:
    """(row - side) (z_j - end)."""
    terms: dict[int, float] = defaultdict(float, {j: -side})
    for k, a in row.items():
        terms[product[k]] += a
        terms[k] -= a * end
    return Form({k: a for k, a in terms.items() if a}, side * end)
