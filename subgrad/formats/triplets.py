"""The layout that Biq Mac, rudy and OR-Library files share: ``n m``, then m lines ``i j value``."""

from array import array

import numpy as np
from scipy import sparse

from subgrad.formats import limits
from subgrad.formats.records import Records
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem, build_problem


def read_triangle(records: Records) -> sparse.coo_array:
    """One block, as the upper triangle of a symmetric matrix. Listed zeros are kept."""
    size, count = records.take("a header of two numbers, 'n m'", 2)
    n, m = records.count(size, "n"), records.count(count, "m")
    limits.check(n, limits.QUADRATIC_VARIABLES, "variables", records.where)
    if m > len(records):
        raise records.error(
            f"the header announces {m} entries, but the file ends after {len(records)}"
        )
    keys, lines, values = array("q"), array("q"), array("d")
    for _ in range(m):
        row, column, value = records.take("an entry of three numbers, 'i j value'", 3)
        i, j = records.index(row, n), records.index(column, n)
        keys.append(i * n + j if i < j else j * n + i)
        lines.append(records.line)
        values.append(records.number(value))

    places = np.asarray(keys)
    order = np.argsort(places, kind="stable")
    repeats = np.flatnonzero(np.diff(places[order]) == 0)
    if len(repeats):
        first, again = order[repeats[0] : repeats[0] + 2]
        records.line = lines[again]
        raise records.error(
            f"this pair is on line {lines[first]} too; list each pair once, in either order"
        )
    return sparse.coo_array((np.asarray(values), np.divmod(places, max(n, 1))), shape=(n, n))


def expect_end(records: Records) -> None:
    if records.peek():
        raise records.error("the file goes on after the last entry that its header announces")


def binary_form(triangle: sparse.coo_array, sense: str) -> Problem:
    """x'Mx over binaries, for the symmetric M with this triangle."""
    twice = 2 * (triangle + sparse.triu(triangle, 1).T)
    return build_problem(Quadratic(twice), sense=sense, bounds=(0, 1))
