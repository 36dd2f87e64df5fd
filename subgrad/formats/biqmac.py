"""Biq Mac ``.sparse`` files: minimise x'Qx over binaries, given one triangle of a symmetric Q."""

from subgrad.formats.records import Records
from subgrad.formats.triplets import binary_form, expect_end, read_triangle
from subgrad.model.problem import Problem


def read_sparse(records: Records) -> Problem:
    triangle = read_triangle(records)
    expect_end(records)
    return binary_form(triangle, "min")
