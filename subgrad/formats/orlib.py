"""OR-Library ``bqp`` files: a count, then that many problems. Each maximises x'Qx over binaries."""

from subgrad.formats.records import Records
from subgrad.formats.triplets import binary_form, expect_end, read_triangle
from subgrad.model.problem import Problem


def read_orlib(records: Records, index: int) -> Problem:
    count = records.count(records.take("the number of problems", 1)[0], "the number of problems")
    if index >= count:
        raise records.error(
            f"index is {index}, but the file holds {count} problems, counted from 0"
        )
    # All blocks are read, because a wrong count in one shifts those after it.
    for position in range(count):
        triangle = read_triangle(records)
        if position == index:
            chosen = triangle
    expect_end(records)
    return binary_form(chosen, "max")
