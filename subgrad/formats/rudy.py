"""Graphs as rudy writes them: maximise the cut, given each edge once."""

from subgrad.formats.records import Records
from subgrad.formats.triplets import expect_end, read_triangle
from subgrad.model.graph import cut_problem
from subgrad.model.problem import Problem


def read_rudy(records: Records, *, guessed: bool) -> Problem:
    """``guessed`` says that neither the caller nor the extension named the format."""
    edges = read_triangle(records)
    expect_end(records)
    if guessed and (edges.rows == edges.columns).any():
        raise ValueError(
            f"{records.name} has diagonal entries but not the extension .sparse; say what it is "
            "with --format sparse (minimise x'Qx) or --format rudy (maximise the cut)"
        )
    return cut_problem(edges.matrix())
