"""Closest-vector problems as CSV or text tables: A with b as its last column, or A and b apart."""

import re

import numpy as np

from subgrad._base.arrays import Floats
from subgrad.formats import limits
from subgrad.formats.records import Records

_INDEX_NAMES = ("", "index", "id", "row", "no", "no.", "unnamed: 0")
_TARGET_NAMES = ("b", "y", "target")


def read_table(
    records: Records, second: tuple[str, str] | None, *, guessed: bool
) -> tuple[Floats, Floats]:
    """A and b. ``second`` is the text and the name of a file of b.

    ``guessed`` says that the caller did not name the format.
    """
    table, lines = _cells(records)
    if second is not None:
        target = Records(*second)
        # One column shows no separator. Unless commas part the cells of A, they mark decimals.
        column = len(target) == len(table) > 1 and len(target.header) < 2
        if column and target.separator == "," != records.separator:
            target = Records(*second, ";")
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
        if records.ends_in_empty_cells and len(names) != columns:
            raise records.error(
                "the last cell is empty, so b may be missing; if b is the last column that has "
                "numbers, confirm that with --format table"
            )
        if rows == columns + 1 and np.flatnonzero(np.diff(lines) > 1).tolist() == [rows - 2]:
            raise records.error(
                "this row stands apart, and may be b; put b in the last column or in a second "
                "file, or confirm the table with --format table"
            )
        if other := _resemblance(table, names):
            raise ValueError(
                f"{records.name} looks like {other}; if it is A with b as its last column, "
                "confirm that with --format table"
            )
    return table[:, :-1], table[:, -1]


def _cells(records: Records) -> tuple[Floats, np.ndarray]:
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
    table, lines = records.block(len(records), f"{width} cells, as on line {top}", width, labelled)
    # A header, unlike a title, is split into cells or ends in the target's name.
    named = len(header) > 1 and (records.header_in_cells or header[-1].lower() in _TARGET_NAMES)
    counter = table[0, 0] in (0, 1) and len(table) > 1 and (np.diff(table[:, 0]) == 1).all()
    # R, and pandas with tabs, leave the column of row numbers without a name.
    unnamed = counter and 0 < len(header) == width - 1
    if unnamed and named:
        return table[:, 1:], lines
    if unnamed or (named and width - 1 <= len(header) != width):
        records.line = top
        raise records.error(f"this row has {width} cells, but the header names {len(header)}")
    return table, lines


def _resemblance(table: Floats, names: list[str]) -> str:
    """What else a table with this header is likely to be."""
    rows, columns = table.shape
    if names and all(re.fullmatch(r"a_?\d+", name) for name in names):
        return "A without b, which may come in a second file"
    if columns == 2 and (rows == 1 or table[0, 1] == rows - 1 > 1) and not (table % 1).any():
        return "a header 'n m' that lacks its entries 'i j value'"
    if columns <= 3 and rows >= 5:
        ends = table[:, :2]
        vertices = np.unique(ends)
        numbered = vertices[0] in (0, 1) and (np.diff(vertices) == 1).all()
        if numbered and (ends[:, 0] != ends[:, 1]).all():
            return "a list of edges without its header 'n m'"
    if rows == columns > 2 and np.array_equal(table, table.T):
        return "a symmetric matrix, which has to be listed as 'n m' and entries 'i j value'"
    return ""
