"""Linear equations over the integers, decided in exact arithmetic."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from scipy import sparse

from subgrad._base import tolerances
from subgrad._base.arrays import Floats

#: A sparse vector of Python integers.
Vector = dict[int, int]

#: The largest denominator by which the ratio of two coefficients is recognised.
_DENOMINATOR = 10**6
#: Beyond this, a row's tolerance reaches the next whole number close to the origin.
_LARGEST = 2**40
#: Entries that an elimination may touch before it gives up.
_WORK = 10**6


def has_integer_solution(A: Any, b: Floats) -> bool:
    """False only if ``A x = b`` has no solution in free integers.

    Each row is read as the row of whole numbers that it rounds, so 0.1 x + 0.2 y = 0.3 is
    x + 2 y = 3. Whatever cannot be decided counts as solvable: a row that is no such multiple,
    a side that tolerance could excuse, and a system too large to eliminate.
    """
    columns: dict[int, Vector] = {}
    sides: Vector = {}
    for i, whole in enumerate(whole_rows(A, b)):
        if whole is None:
            continue
        row, side = whole
        if abs(side - round(side)) > _excusable(side) or (not row and side):
            return False
        sides[i] = round(side)
        for j, entry in row.items():
            columns.setdefault(j, {})[i] = entry
    rest, work = list(columns.values()), 0
    for i in list(sides):
        active = [column for column in rest if i in column]
        work += len(rest) // 8 + len(active) * max((_cost(c, i) for c in active), default=0)
        if work > _WORK:
            return True
        pivot = eliminate(active, i)
        quotient, remainder = divmod(sides.get(i, 0), pivot[i]) if pivot else (0, sides.get(i, 0))
        if remainder:
            return False
        subtract(sides, quotient, pivot)
        pivot.clear()
    return True


def whole_rows(A: Any, b: Floats) -> Iterator[tuple[Vector, Fraction] | None]:
    """Each row scaled to coprime whole numbers, with its side; None where there are none."""
    rows = sparse.csr_array(A)
    for first, last, side in zip(rows.indptr[:-1], rows.indptr[1:], b, strict=True):
        pairs = zip(rows.indices[first:last].tolist(), rows.data[first:last].tolist(), strict=True)
        yield _whole({j: entry for j, entry in pairs if entry}, float(side))


def eliminate(vectors: list[Vector], key: int) -> Vector:
    """Euclid's algorithm on the entries at ``key``, in place.

    The vectors keep their lattice, and only the one returned keeps an entry there. It is empty
    if none had one.
    """
    active = [vector for vector in vectors if key in vector]
    while len(active) > 1:
        pivot = min(active, key=lambda vector: (abs(vector[key]), len(vector)))
        for vector in active:
            if vector is not pivot:
                subtract(vector, (2 * vector[key] + pivot[key]) // (2 * pivot[key]), pivot)
        active = [vector for vector in active if key in vector]
    return active[0] if active else {}


def subtract(vector: Vector, multiple: int, other: Vector) -> None:
    for key, entry in other.items():
        if value := vector.get(key, 0) - multiple * entry:
            vector[key] = value
        else:
            vector.pop(key, None)


def _whole(row: dict[int, float], side: float) -> tuple[Vector, Fraction] | None:
    if not row:
        return {}, Fraction(side)
    unit = Fraction(1)
    if not all(entry % 1 == 0 for entry in row.values()):
        least = Fraction(min(map(abs, row.values())))
        multiple = 1
        for entry in set(map(abs, row.values())):
            ratio = Fraction(entry) / least
            simple = ratio.limit_denominator(_DENOMINATOR)
            multiple = math.lcm(multiple, simple.denominator)
            if abs(ratio - simple) > tolerances.VALUE * ratio or multiple > _DENOMINATOR:
                return None
        unit = least / multiple
    whole = {j: round(entry if unit == 1 else Fraction(entry) / unit) for j, entry in row.items()}
    common = math.gcd(*whole.values())
    scaled = Fraction(side) / (unit * common)
    if abs(scaled) > _LARGEST or any(abs(entry) > _LARGEST * common for entry in whole.values()):
        return None
    return {j: entry // common for j, entry in whole.items()}, scaled


def _excusable(side: Fraction) -> float:
    return tolerances.WHOLE_SIDE + 4 * tolerances.INTEGER_ROW * abs(float(side))


def _cost(vector: Vector, key: int) -> int:
    """The work of eliminating with a vector: its entries times the rounds of Euclid's algorithm."""
    return len(vector) * (1 + vector[key].bit_length() // 2)
