"""Closest-vector problems as CSV or text tables: A with b as its last column, or A and b apart."""

from array import array
from itertools import pairwise

import numpy as np

from subgrad.formats import limits
from subgrad.formats.records import Records
from subgrad.model.arrays import Floats

_INDEX_NAMES = ("", "index", "id", "row", "no", "no.", "unnamed: 0")
_TARGET_NAMES = ("b", "y", "target")


def read_table(records: Records, target: Records | None, *, guessed: bool) -> tuple[Floats, Floats]:
    """A and b. ``guessed`` says that the caller did not name the format."""
    table, lines = _cells(records)
    if target is not None:
        b = _cells(target)[0]
        if 1 not in b.shape or b.size != len(table):
            raise ValueError(
                f"{target.name} must be one row or column of {len(table)} numbers, one for each "
                f"row of {records.name}, but is {b.shape[0]} by {b.shape[1]}"
            )
        return table, b.ravel()

    rows, columns = table.shape
    if columns < 2:
        raise records.error("the table needs the columns of A, then b as its last column")
    names = [name.lower() for name in records.header]
    if len(names) == columns and names[0] in _TARGET_NAMES and names[-1] not in _TARGET_NAMES:
        raise ValueError(
            f"{records.name}: the header starts with {names[0]!r}, but b must be the last column"
        )
    if guessed:
        gaps = [after for before, after in pairwise(lines) if after > before + 1]
        if rows == columns + 1 and gaps == lines[-1:]:
            raise records.error(
                "this row stands apart, and may be b; put b in the last column or in a second "
                "file, or confirm the table with --format table"
            )
        if _like_edges(table):
            raise ValueError(
                f"{records.name} looks like a list of edges without its header 'n m'; add the "
                "header, or confirm the table with --format table"
            )
    return table[:, :-1], table[:, -1]


def _cells(records: Records) -> tuple[Floats, list[int]]:
    """The numbers, without a column of row labels, and the line of each row."""
    first = records.peek()
    width, top, header = len(first), records.line, records.header
    limits.check(width, limits.QUADRATIC_VARIABLES + 1, "columns", records.where)
    limits.check(width * len(records), limits.ENTRIES, "cells", records.name)
    if not header and width > 2 and first == [str(j) for j in range(width)]:
        raise records.error(
            "this row may be numbers or column labels; delete it, or put a header row above it"
        )
    labelled = len(header) == width > 1 and header[0].lower() in _INDEX_NAMES
    values, lines = array("d"), []
    for fields in records:
        if len(fields) != width:
            raise records.error(f"this row has {len(fields)} cells, but line {top} has {width}")
        values.extend(map(records.number, fields[labelled:]))
        lines.append(records.line)
    return np.asarray(values).reshape(len(lines), -1), lines


def _like_edges(table: Floats) -> bool:
    if table.shape[1] != 3 or len(table) < 5:
        return False
    ends = table[:, :2]
    vertices = np.unique(ends)
    numbered = np.array_equal(vertices, np.arange(1, len(vertices) + 1))
    return bool(numbered and (ends[:, 0] != ends[:, 1]).all())
