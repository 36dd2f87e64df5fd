"""QAPLIB files: n, then the n-by-n matrices F and D, in lines of any length."""

import numpy as np

from subgrad.formats import limits
from subgrad.formats.records import Records
from subgrad.model.logic import AllDifferent
from subgrad.model.objectives import AssignmentCost
from subgrad.model.problem import Problem, build_problem

#: The most items.
_LARGEST = 2000


def is_qaplib(records: Records) -> bool:
    """Whether a line with n is followed by exactly 2 n^2 numbers."""
    first = records.peek()
    if len(first) != 1 or not (first[0].isascii() and first[0].isdigit()) or len(first[0]) > 4:
        return False
    n = int(first[0])
    return n > 1 and sum(len(records.peek(k)) for k in range(1, len(records))) == 2 * n * n


def read_qaplib(records: Records) -> Problem:
    """Minimises the sum of F[i, j] D[x_i, x_j] over the permutations x of 0 to n - 1."""
    n = records.count(records.take("n, alone on its line", 1)[0], "n")
    if n == 0:
        raise records.error("n must be at least 1")
    limits.check(n, _LARGEST, "items", records.where)
    numbers: list[float] = []
    while len(records) or len(numbers) < 2 * n * n:
        what = f"entry {len(numbers) + 1:,} of the {2 * n * n:,} of two {n} by {n} matrices"
        numbers += map(records.number, records.take(what))
        if len(numbers) > 2 * n * n:
            raise records.error(f"the file goes on after two {n} by {n} matrices")
    F, D = np.reshape(numbers, (2, n, n))
    if not n * n * float(np.abs(F).max()) * float(np.abs(D).max()) < 1e280:
        raise ValueError(f"{records.name}: the entries are too large: their products overflow")
    return build_problem(AssignmentCost(F, D), bounds=(0, n - 1), constraints=AllDifferent())
