"""Biq Mac, rudy and OR-Library files, which share a layout: ``n m``, then m lines ``i j value``."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from subgrad._base.arrays import Floats
from subgrad.formats import limits
from subgrad.formats.records import Records
from subgrad.model.graph import cut_problem
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem, build_problem

_LARGEST = 1e300


@dataclass
class Triangle:
    """The entries of a symmetric matrix of order ``n``, each pair once, counted from 0."""

    n: int
    rows: np.ndarray
    columns: np.ndarray
    values: Floats

    def matrix(self) -> sparse.csr_array:
        mirrored = self.rows != self.columns
        rows = np.append(self.rows, self.columns[mirrored])
        columns = np.append(self.columns, self.rows[mirrored])
        values = np.append(self.values, self.values[mirrored])
        return sparse.csr_array((values, (rows, columns)), shape=(self.n, self.n))


def read_sparse(records: Records) -> Problem:
    """Biq Mac ``.sparse``: minimise x'Qx over binaries, given one triangle of a symmetric Q."""
    triangle = _read_triangle(records)
    _expect_end(records)
    return _binary_form(triangle, "min")


def read_rudy(records: Records, *, guessed: bool) -> Problem:
    """A graph as rudy writes it: maximise the cut, given each edge once.

    ``guessed`` says that neither the caller nor the extension named the format.
    """
    edges = _read_triangle(records)
    _expect_end(records)
    if guessed and (edges.rows == edges.columns).any():
        raise ValueError(
            f"{records.name} has diagonal entries but not the extension .sparse; say what it is "
            "with --format sparse (minimise x'Qx) or --format rudy (maximise the cut)"
        )
    return cut_problem(edges.matrix())


def read_orlib(records: Records, index: int) -> Problem:
    """OR-Library ``bqp``: a count, then that many problems. Each maximises x'Qx over binaries."""
    count = records.count(records.take("the number of problems", 1)[0], "the number of problems")
    if index >= count:
        raise records.error(
            f"index is {index}, but the file holds {count} problems, counted from 0"
        )
    # All blocks are read, because a wrong count in one shifts those after it.
    for position in range(count):
        triangle = _read_triangle(records)
        if position == index:
            chosen = triangle
    _expect_end(records)
    return _binary_form(chosen, "max")


def _read_triangle(records: Records) -> Triangle:
    size, count = records.take("a header of two numbers, 'n m'", 2)
    n, m = records.count(size, "n"), records.count(count, "m")
    limits.check(n, limits.VARIABLES, "variables", records.where)
    if 0 < m < len(records):
        records.skip_titles()
    if m > len(records):
        raise records.error(
            f"the header announces {m} entries, but the file ends after {len(records)}"
        )
    table, lines = records.block(m, "an entry of three numbers, 'i j value'", 3)
    ends = table[:, :2]
    wrong = (ends < 1) | (ends > n) | (ends != np.rint(ends))
    if wrong.any():
        records.line = lines[wrong.any(axis=1).argmax()]
        raise records.error(f"the index {ends[wrong][0]:.15g} is not one of 1 to {n}")
    for row in np.flatnonzero(np.abs(table[:, 2]) > _LARGEST)[:1]:
        records.line = lines[row]
        raise records.error(f"{table[row, 2]:g} is too large: sums of it overflow")
    i, j = ends.T.astype(np.int64) - 1

    pairs = np.minimum(i, j) * n + np.maximum(i, j)
    order = np.argsort(pairs, kind="stable")
    for repeat in np.flatnonzero(np.diff(pairs[order]) == 0)[:1]:
        first, records.line = lines[order[repeat : repeat + 2]]
        raise records.error(
            f"this pair is on line {first} too; list each pair once, in either order"
        )
    return Triangle(n, i.astype(np.int32), j.astype(np.int32), table[:, 2])


def _expect_end(records: Records) -> None:
    if records.peek():
        raise records.error("the file goes on after the last entry that its header announces")


def _binary_form(triangle: Triangle, sense: str) -> Problem:
    """x'Mx over binaries, for the symmetric M with this triangle."""
    return build_problem(Quadratic(2 * triangle.matrix()), sense=sense, bounds=(0, 1))
