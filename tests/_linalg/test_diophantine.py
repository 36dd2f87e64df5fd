import itertools
import math

import numpy as np
import pytest
from scipy import sparse

from subgrad._linalg.diophantine import has_integer_solution


@pytest.mark.parametrize(
    ("A", "b", "solvable"),
    [
        ([[6, -4]], [1], False),
        ([[6, -4]], [2], True),
        ([[0.6, -0.4]], [0.1], False),
        ([[6e-9, -4e-9]], [1e-9], False),
        ([[0.1, 0.2]], [0.3], True),
        ([[1, 1], [1, -1]], [1, 0], False),
        ([[1, 1], [2, 2]], [1, 4], False),
        ([[0, 0]], [1e-9], False),
        ([[0, 0]], [0], True),
        ([[1, 1]], [1 + 1e-13], True),
        ([[1, math.pi]], [0.5], True),
        ([[1e15 + 2, -1e15]], [1], True),
    ],
)
def test_cases(A, b, solvable):
    assert has_integer_solution(np.array(A, float), np.array(b, float)) is solvable
    assert has_integer_solution(sparse.csr_array(np.array(A, float)), np.array(b)) is solvable


def divisor(M, size):
    rows, columns = (itertools.combinations(range(count), size) for count in M.shape)
    minors = (np.linalg.det(M[np.ix_(i, j)]) for i, j in itertools.product(rows, columns))
    return math.gcd(*(round(minor) for minor in minors))


def test_agrees_with_the_greatest_divisor_of_the_minors():
    rng = np.random.default_rng(0)
    for _ in range(300):
        A = rng.integers(-4, 5, rng.integers(1, 5, 2)).astype(float)
        b = rng.integers(-6, 7, len(A)).astype(float)
        joined = np.column_stack([A, b])
        rank = np.linalg.matrix_rank(joined)
        expected = rank == 0 or divisor(A, rank) == divisor(joined, rank)
        scale = rng.choice([1, 0.1, 1 / 3, 1e-9, 1e7], len(A))
        assert has_integer_solution(A * scale[:, None], b * scale) == expected


def test_a_large_system_is_given_up_rather_than_refused():
    rng = np.random.default_rng(0)
    A = rng.integers(-99, 100, (100, 150)).astype(float)
    assert has_integer_solution(A, A @ rng.integers(-5, 6, 150))
